//! The `bqn` command.

mod arguments;

use std::io::Write;
use std::num::NonZeroUsize;
use std::process::ExitCode;

use clap::ArgMatches;
use rasher::internal::{Cause, CommandOptions, Error, Result, Session, display};
use rasher::{Bqn, JitMode};

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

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

fn start(matches: &ArgMatches) -> Result<Session> {
    match choice(matches, "simd") {
        "portable" => rasher_kernels::set_limit(rasher_kernels::Simd::Portable),
        "avx2" => rasher_kernels::set_limit(rasher_kernels::Simd::Avx2),
        _ => {}
    }
    let jit = match choice(matches, "jit") {
        "off" => JitMode::Off,
        "always" => JitMode::Always,
        _ => JitMode::Auto,
    };
    let threads = matches.get_one("threads").copied().map_or(0, NonZeroUsize::get);
    let options = CommandOptions {
        owns_streams: true,
        keeps_jit_stats: matches.get_flag("jit-stats"),
        jit_dump: matches.get_flag("jit-dump").then_some(warn),
    };
    Session::start(Bqn::builder().jit(jit).threads(threads), options)
}

fn main() -> ExitCode {
    let matches = arguments::command().get_matches();
    if let Some(what) = matches.get_one::<String>("generate") {
        let failure = |error| report(Error::new(format_args!("Cannot write output: {error}")));
        return arguments::generate(what).map_or_else(failure, |()| 0).into();
    }
    rasher_core::stack::enter(|| {
        let mut session = match start(&matches) {
            Ok(session) => session,
            Err(error) => return report(error).into(),
        };
        let result = run(&mut session, &matches);
        let flushed = session.flush();
        if matches.get_flag("jit-stats") {
            warn(&session.jit_report());
        }
        let statuses = [result, flushed].map(|result| result.map_or_else(report, |()| 0));
        ExitCode::from(statuses.into_iter().find(|&status| status != 0).unwrap_or(0))
    })
}
