//! The command's flags, and the documents that are generated from them.

use std::io::{self, Write};
use std::num::NonZeroUsize;

use clap::{Arg, ArgAction, Command, ValueHint, value_parser};
use clap_complete::Shell;

pub fn command() -> Command {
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
            Arg::new("threads")
                .long("threads")
                .value_name("N")
                .value_parser(value_parser!(NonZeroUsize))
                .help("Use at most N threads for array operations [default: the cores available]"),
        )
        .arg(
            Arg::new("generate")
                .long("generate")
                .value_name("WHAT")
                .value_parser(["man", "bash", "fish", "zsh"])
                .exclusive(true)
                .help("Print the man page, or completions for a shell"),
        )
        .arg(
            Arg::new("script")
                .value_names(["FILE", "ARGS"])
                .num_args(1..)
                .trailing_var_arg(true)
                .value_hint(ValueHint::FilePath)
                .help("A script to run, and its •args"),
        )
}

/// The man page, or the completions for the shell of this name.
pub fn generate(what: &str) -> io::Result<()> {
    let mut text = Vec::new();
    match what.parse::<Shell>() {
        Ok(shell) => clap_complete::generate(shell, &mut command(), "bqn", &mut text),
        Err(_) => clap_mangen::Man::new(command()).render(&mut text)?,
    }
    io::stdout().write_all(&text)
}
