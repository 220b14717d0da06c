//! The `bqn` command.

mod allocator;
mod arguments;
mod interrupt;
mod perf_map;
mod profile;
mod repl;
mod signals;
mod units;

use std::io::{ErrorKind, Write};
use std::num::NonZeroUsize;
use std::path::PathBuf;
use std::process::ExitCode;

use clap::ArgMatches;
use rasher::internal::{Cause, CommandOptions, Error, Result, Session, display, failure};
use rasher::{Bqn, JitMode};
use rasher_value::bail;

use crate::profile::{Profiler, flame};

/// The flags that take code, each with the `•name` of that code.
const SNIPPETS: [(&str, &str); 3] = [("execute", "(-e)"), ("print", "(-p)"), ("output", "(-o)")];

/// The code given with those flags, in order, each with its name.
fn snippets(matches: &ArgMatches) -> Vec<(&str, &str)> {
    let of = |(flag, name)| {
        let indices = matches.indices_of(flag).into_iter().flatten();
        indices.zip(matches.get_many::<String>(flag).into_iter().flatten()).map(move |(at, code)| (at, (name, &**code)))
    };
    let mut snippets: Vec<_> = SNIPPETS.into_iter().flat_map(of).collect();
    snippets.sort();
    snippets.into_iter().map(|(_, snippet)| snippet).collect()
}

fn run_snippet(session: &mut Session, name: &str, code: &str) -> Result<()> {
    let result = session.evaluate(name, code)?;
    let text = match name {
        "(-p)" => session.enter(|_| display(&result))?,
        "(-o)" => match result.as_array().filter(|array| array.rank() == 1).and_then(|list| list.to_text()) {
            Some(text) => text,
            None => bail!("-o: The result must be a string, but is {}", rasher_value::format::describe(&result)),
        },
        _ => return Ok(()),
    };
    session.print_line(&text)
}

/// Runs the code and the script that the arguments give.
fn run_programs(session: &mut Session, matches: &ArgMatches) -> Result<()> {
    snippets(matches).into_iter().try_for_each(|(name, code)| run_snippet(session, name, code))?;
    let words: Vec<&String> = matches.get_many("file").or(matches.get_many("script")).into_iter().flatten().collect();
    match words.split_first() {
        Some((path, args)) if *path == "-" => session.run_input(args).map(drop),
        Some((path, args)) => session.run_file(path, args).map(drop),
        None => Ok(()),
    }
}

/// As `run_programs`. The profile is reported however they end, even by a signal.
fn profile_programs(session: &mut Session, matches: &ArgMatches) -> Result<()> {
    let graph = matches.get_one::<PathBuf>("flame-graph");
    graph.into_iter().try_for_each(|path| flame::check_destination(path))?;
    interrupt::allow_time_for_profile();
    let profiler = Profiler::start(session, profile::DEFAULT_RATE)?;
    let result = run_programs(session, matches);
    let profile = profiler.finish(session);
    let flushed = session.flush();
    warn(&profile.report(&result));
    let drawn = graph.map_or(Ok(()), |path| flame::write(&profile, path));
    result.and(flushed).and(drawn)
}

fn run(session: &mut Session, matches: &ArgMatches) -> Result<()> {
    let has_program = ["execute", "print", "output", "file", "script"].iter().any(|id| matches.contains_id(id));
    match matches.get_flag("profile") || matches.contains_id("flame-graph") {
        true if !has_program => {
            bail!("There is no program to profile: give a script or code, or use )profile in the REPL")
        }
        true => profile_programs(session, matches)?,
        false => run_programs(session, matches)?,
    }
    let is_silent = matches.get_flag("silent");
    if !has_program || is_silent || matches.get_flag("repl") { repl::run(session, is_silent) } else { Ok(()) }
}

/// Reports why a run stopped, and gives the status to exit with.
fn report(error: Error) -> u8 {
    let (text, status) = match *error.cause() {
        Cause::Exit(status) => return status as u8,
        Cause::Interrupted => (interrupt::report(&error), interrupt::STATUS),
        _ => (error.report(), 1),
    };
    warn(&text);
    status
}

fn warn(text: &str) {
    // There is nowhere left to report a failure of standard error.
    let _ = std::io::stderr().write_all(text.as_bytes());
}

fn choice<'a>(matches: &'a ArgMatches, name: &str) -> &'a str {
    matches.get_one::<String>(name).map_or("", String::as_str)
}

fn start(matches: &ArgMatches) -> Result<Session> {
    match choice(matches, "simd") {
        "portable" => rasher_kernels::set_limit(rasher_kernels::Simd::Portable),
        "avx2" => rasher_kernels::set_limit(rasher_kernels::Simd::Avx2),
        _ => {}
    }
    let jit = match choice(matches, "jit") {
        _ if matches.get_flag("disable-jit") => JitMode::Off,
        "off" => JitMode::Off,
        "always" => JitMode::Always,
        _ => JitMode::Auto,
    };
    let number = |name| matches.get_one(name).copied().map(NonZeroUsize::get);
    let bytes = |name| number(name).map(|megabytes| megabytes.saturating_mul(1 << 20));
    let memory = bytes("memory").unwrap_or(usize::MAX);
    let options = CommandOptions {
        owns_streams: true,
        stack_limit: bytes("stack"),
        keeps_jit_stats: matches.get_flag("jit-stats"),
        jit_dump: matches.get_flag("jit-dump").then_some(warn),
        perf_map: matches.get_flag("perf-map").then(perf_map::open).transpose()?,
    };
    Session::start(Bqn::builder().jit(jit).threads(number("threads").unwrap_or(0)).memory_limit(memory), options)
}

fn main() -> ExitCode {
    let matches = arguments::command().get_matches();
    if let Some(what) = matches.get_one::<String>("generate") {
        return match arguments::generate(what) {
            Err(error) if error.kind() != ErrorKind::BrokenPipe => report(failure("write output", error)).into(),
            _ => ExitCode::SUCCESS,
        };
    }
    signals::install();
    allocator::install();
    rasher_value::stack::enter(|| {
        let mut session = match start(&matches) {
            Ok(session) => session,
            Err(error) => return report(error).into(),
        };
        interrupt::install(session.trigger());
        let result = run(&mut session, &matches);
        let flushed = session.flush();
        if matches.get_flag("jit-stats") {
            warn(&session.jit_report());
        }
        let statuses = [result, flushed].map(|result| result.map_or_else(report, |()| 0));
        interrupt::finish();
        rasher_value::heap::abandon();
        ExitCode::from(match statuses.into_iter().find(|&status| status != 0) {
            None if session.terminal().has_lost_output() => report(Error::new("Some output could not be written")),
            status => status.unwrap_or(0),
        })
    })
}
