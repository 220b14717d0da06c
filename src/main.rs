//! The `bqn` command.

use std::process::ExitCode;
use std::rc::Rc;

use clap::{Arg, ArgAction, ArgMatches, Command};
use rasher_core::error::{Cause, Error, Result};
use rasher_core::program::Program;
use rasher_core::source::Source;
use rasher_core::vm::Vm;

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

fn run(vm: &mut Vm, matches: &ArgMatches) -> Result<()> {
    let evaluate = |vm: &mut Vm, label: &str, text: &str| {
        let source = Rc::new(Source { label: label.into(), text: text.into() });
        let system = &mut |_: &mut Vm, name: &str| Err(Error::new(format_args!("Unknown system value •{name}")));
        vm.evaluate(Program { source, system, scope: None, redefine: false, primitives: None })
    };
    for (code, prints) in snippets(matches) {
        let result = evaluate(vm, if prints { "(-p)" } else { "(-e)" }, code)?;
        if prints {
            println!("{}", rasher_core::format::display(&result)?);
        }
    }
    if let Some(path) = matches.get_one::<String>("script") {
        evaluate(vm, path, &std::fs::read_to_string(path).map_err(Error::new)?)?;
    }
    Ok(())
}

fn main() -> ExitCode {
    let matches = command().get_matches();
    Vm::new().enter(|vm| match run(vm, &matches) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => match *error.cause() {
            Cause::Exit(status) => ExitCode::from(status as u8),
            _ => {
                eprint!("{}", error.report());
                ExitCode::FAILURE
            }
        },
    })
}
