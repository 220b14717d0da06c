//! Child processes, the environment and the platform.

use std::io::{self, PipeWriter, Read, Write};
use std::os::fd::{AsFd, BorrowedFd};
use std::os::unix::process::ExitStatusExt;
use std::process::{Child, Command, ExitStatus, Stdio};
use std::rc::Rc;
use std::time::Duration;

use rasher_system::function::ambivalent;
use rasher_system::{Registry, argument, function, text};
use rasher_value::error::{Result, bail};
use rasher_value::{Array, Value, heap};
use rasher_vm::Vm;
use rustix::event::{PollFd, PollFlags};

use super::time::pause;
use super::{Attempt, World, shutdown, with_descriptors};

pub(super) fn register(registry: &mut Registry, world: &Rc<World>) {
    registry.worldly("•SH", world, |name, world| {
        let world = world.clone();
        ambivalent(name, move |vm, w, x| world.flush().and_then(|()| run(vm, w, &x)))
    });
    registry.worldly("•GetEnv", world, |name, _| ambivalent(name, |_, w, x| environment_variable(w, &x)));
    registry.worldly("•platform", world, |_, _| platform());
}

fn environment_variable(default: Option<Value>, x: &Value) -> Result<Value> {
    let name = argument::string(x, "𝕩")?;
    match (std::env::var_os(&*name).filter(|_| !name.contains('=')), default) {
        (Some(value), _) => decoded(value.as_encoded_bytes(), &name),
        (None, Some(default)) => Ok(default),
        (None, None) => bail!("The environment variable \"{name}\" is not set, and there is no default 𝕨"),
    }
}

fn platform() -> Value {
    use std::env::consts::{ARCH, OS};
    let cpu = function::namespace([("arch", ARCH.replace('_', "-").as_str().into())], []);
    let bqn = function::namespace([("impl", "Rasher".into()), ("implVersion", env!("CARGO_PKG_VERSION").into())], []);
    function::namespace([("os", OS.into()), ("environment", "native".into()), ("cpu", cpu), ("bqn", bqn)], [])
}

fn decoded(bytes: &[u8], what: &str) -> Result<Value> {
    text::string(text::decode_utf8(bytes).or_else(|error| bail!("{what} is {error}"))?)
}

/// `•SH`
fn run(vm: &mut Vm, w: Option<Value>, x: &Value) -> Result<Value> {
    let options = w.as_ref().map(|w| argument::namespace(w, "𝕨")).transpose()?;
    let option = |name| argument::option(options?, name);
    let is_raw = option("raw").map_or(Ok(false), |raw| argument::boolean(&raw, "𝕨.raw"))?;
    let input = match option("stdin") {
        Some(input) if is_raw => argument::bytes(&input, "𝕨.stdin")?.into_owned(),
        Some(input) => argument::string(&input, "𝕨.stdin")?.into_owned().into_bytes(),
        None => Vec::new(),
    };
    let words = argument::strings(x, "𝕩")?;
    let Some((program, args)) = words.split_first() else { bail!("𝕩 must name a command, but it is empty") };

    // The command keeps the reading end of the input open, so no write raises `SIGPIPE`, which would end a C host.
    let (reader, stdin) = with_descriptors(io::pipe).on_file("run", program)?;
    let mut command = Command::new(program);
    command.args(args).stdin(reader).stdout(Stdio::piped()).stderr(Stdio::piped());
    let mut child = with_descriptors(|| command.spawn()).on_file("run", program)?;
    let (status, [out, err]) = communicate(vm, &mut child, stdin, &input).inspect_err(|_| stop(&mut child))?;

    let code = status.code().or(status.signal().map(|signal| 128 + signal)).unwrap_or(-1);
    let value = |bytes: &[u8], what| if is_raw { Ok(Array::from_slice(bytes)?.into()) } else { decoded(bytes, what) };
    Ok(Array::list(&mut [code.into(), value(&out, "Standard output")?, value(&err, "Standard error")?]).into())
}

/// Ends a child and leaves no zombie, unless it has taken on a user that cannot be signalled. If a signal is ending
/// this process, the child only gets the same one.
fn stop(child: &mut Child) {
    // Ctrl-C has reached the child too, which may have its own tidying to do.
    if shutdown::signal() == Some(libc::SIGINT) {
        return;
    }
    if let Some(signal) = shutdown::signal()
        && matches!(child.try_wait(), Ok(None))
    {
        // SAFETY: it has no preconditions.
        unsafe { libc::kill(child.id() as libc::pid_t, signal) };
        return;
    }
    // If something else has reaped it, its number may be another process's by now.
    if matches!(child.try_wait(), Ok(None)) && child.kill().is_ok() {
        let _ = child.wait();
    }
}

/// Feeds a child its input and gathers its output and errors until it exits. No pipe is ever waited on alone, so
/// none can stall the others by being full.
fn communicate(
    vm: &mut Vm,
    child: &mut Child,
    stdin: PipeWriter,
    mut input: &[u8],
) -> Result<(ExitStatus, [Vec<u8>; 2])> {
    const ACTION: &str = "communicate with the process";
    let (mut stdin, mut stdout, mut stderr) = (Some(stdin), child.stdout.take(), child.stderr.take());
    let [mut out, mut err] = [Vec::new(), Vec::new()];
    for pipe in [descriptor(&stdin), descriptor(&stdout), descriptor(&stderr)].into_iter().flatten() {
        rustix::io::ioctl_fionbio(pipe, true).attempt(ACTION)?;
    }
    // Nearly always the outputs close because the child is exiting, so the first wait for that is short.
    let mut patience = Duration::from_micros(10);
    loop {
        feed(&mut stdin, &mut input).attempt(ACTION)?;
        drain(&mut stdout, &mut out).and_then(|()| drain(&mut stderr, &mut err)).attempt(ACTION)?;
        heap::check_available((out.len() + err.len()) * size_of::<u32>())?;
        vm.poll()?;
        let is_silent = stdout.is_none() && stderr.is_none();
        if is_silent {
            if let Some(status) = child.try_wait().attempt("wait for the process")? {
                return Ok((status, [out, err]));
            }
            patience = patience.saturating_mul(2);
        }
        let pipes = [descriptor(&stdin), descriptor(&stdout), descriptor(&stderr)];
        let events = pipes.into_iter().zip([PollFlags::OUT, PollFlags::IN, PollFlags::IN]);
        let mut events: Vec<_> =
            events.filter_map(|(pipe, flags)| Some(PollFd::from_borrowed_fd(pipe?, flags))).collect();
        pause(&mut events, if is_silent { patience } else { Duration::MAX }).attempt(ACTION)?;
    }
}

fn descriptor(pipe: &Option<impl AsFd>) -> Option<BorrowedFd<'_>> {
    pipe.as_ref().map(AsFd::as_fd)
}

/// Writes what the pipe has room for, and closes it when there is no more.
fn feed(pipe: &mut Option<impl Write>, input: &mut &[u8]) -> io::Result<()> {
    match pipe.as_mut().map_or(Ok(0), |pipe| pipe.write(input)) {
        Ok(written) => *input = &input[written..],
        Err(error) if error.kind() == io::ErrorKind::WouldBlock => {}
        Err(error) => return Err(error),
    }
    pipe.take_if(|_| input.is_empty());
    Ok(())
}

/// Reads some of what the pipe holds, and closes it at its end.
fn drain(pipe: &mut Option<impl Read>, output: &mut Vec<u8>) -> io::Result<()> {
    /// Stopping after this much keeps an endless writer from holding off an interrupt.
    const BURST: usize = 1 << 20;
    match pipe.as_mut().map_or(Ok(0), |pipe| pipe.take(BURST as u64).read_to_end(output)) {
        Ok(read) => drop(pipe.take_if(|_| read < BURST)),
        Err(error) if error.kind() == io::ErrorKind::WouldBlock => {}
        Err(error) => return Err(error),
    }
    Ok(())
}
