//! The `bqn` command.

use std::io::Write;
use std::process::ExitCode;

use clap::{Arg, ArgAction, ArgMatches, Command};
use rasher::internal::{Cause, Error, Result, Session, display};

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn command() -> Command {
    let code = |name, short, help| {
        Arg::new(name).short(short).value_name("CODE").help(help).action(ArgAction::Append).allow_hyphen_values(true)
    };
    let flag = |name, help| Arg::new(name).long(name).help(help).action(ArgAction::SetTrue);
    Command::new("bqn")
        .about("Runs BQN programs")
        .version(env!("CARGO_PKG_VERSION"))
        .arg_required_else_help(true)
        .arg(code("execute", 'e', "Run CODE"))
        .arg(code("print", 'p', "Run CODE and print its result"))
        .arg(
            Arg::new("jit")
                .long("jit")
                .value_name("MODE")
                .value_parser(["off", "auto", "always"])
                .default_value("auto")
                .help("Compile nothing, hot code, or everything as early as possible"),
        )
        .arg(flag("jit-stats", "Report what was compiled, and why compiled code was left, on standard error"))
        .arg(flag("jit-dump", "Print the IR and the machine code of each compilation on standard error"))
        .arg(
            Arg::new("simd")
                .long("simd")
                .value_name("SET")
                .value_parser(["avx512", "avx2", "portable"])
                .help("Use no instruction set above SET in the kernels"),
        )
        .arg(
            Arg::new("script")
                .value_names(["FILE", "ARGS"])
                .num_args(1..)
                .trailing_var_arg(true)
                .help("A script to run, and its •args"),
        )
}

/// The code given with `-e` and `-p`, in order, each with whether to print its result.
fn snippets(matches: &ArgMatches) -> Vec<(&str, bool)> {
    let of = |name, prints| {
        let indices = matches.indices_of(name).into_iter().flatten();
        indices
            .zip(matches.get_many::<String>(name).into_iter().flatten())
            .map(move |(at, code)| (at, (&**code, prints)))
    };
    let mut snippets: Vec<_> = of("execute", false).chain(of("print", true)).collect();
    snippets.sort();
    snippets.into_iter().map(|(_, snippet)| snippet).collect()
}

fn run(session: &mut Session, matches: &ArgMatches) -> Result<()> {
    for (code, prints) in snippets(matches) {
        let result = session.evaluate(if prints { "(-p)" } else { "(-e)" }, code)?;
        if prints {
            session.print_line(&display(&result)?)?;
        }
    }
    let words: Vec<String> = matches.get_many("script").into_iter().flatten().cloned().collect();
    if let Some((path, args)) = words.split_first() {
        session.run_file(path, args)?;
    }
    Ok(())
}

/// Reports why a run stopped, and gives the status to exit with.
fn report(error: Error) -> u8 {
    if let Cause::Exit(status) = *error.cause() {
        return status as u8;
    }
    warn(&error.report());
    1
}

fn warn(text: &str) {
    // There is nowhere left to report a failure of standard error.
    let _ = std::io::stderr().write_all(text.as_bytes());
}

fn choice<'a>(matches: &'a ArgMatches, name: &str) -> &'a str {
    matches.get_one::<String>(name).map_or("", String::as_str)
}

/// Gives the session the compiler that the flags ask for. The result reports on its work.
fn start_jit(session: &mut Session, matches: &ArgMatches) -> Box<dyn Fn() -> String> {
    #[cfg(feature = "jit")]
    if choice(matches, "jit") != "off" {
        let jit = std::rc::Rc::new(rasher_jit::Jit::new(rasher_jit::Options {
            is_eager: choice(matches, "jit") == "always",
            waits: choice(matches, "jit") == "always" || matches.get_flag("jit-dump"),
            keeps_stats: matches.get_flag("jit-stats"),
            dump: matches.get_flag("jit-dump").then(|| Box::new(warn) as _),
            ..Default::default()
        }));
        session.vm_mut().set_compiler(jit.clone());
        return Box::new(move || jit.report());
    }
    let _ = (session, matches);
    Box::new(|| "The JIT is off.\n".into())
}

fn main() -> ExitCode {
    let matches = command().get_matches();
    match choice(&matches, "simd") {
        "portable" => rasher_kernels::set_limit(rasher_kernels::Simd::Portable),
        "avx2" => rasher_kernels::set_limit(rasher_kernels::Simd::Avx2),
        _ => {}
    }
    rasher_core::stack::enter(|| {
        let mut session = Session::new();
        let stats = start_jit(&mut session, &matches);
        let result = run(&mut session, &matches);
        let flushed = session.flush();
        if matches.get_flag("jit-stats") {
            warn(&stats());
        }
        let statuses = [result, flushed].map(|result| result.map_or_else(report, |()| 0));
        ExitCode::from(statuses.into_iter().find(|&status| status != 0).unwrap_or(0))
    })
}
