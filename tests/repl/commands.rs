//! The commands, through a pipe.

use rasher_value::Prim;

use crate::common::{Directory, Outcome};

fn piped(flags: &str, input: impl AsRef<[u8]>) -> Outcome {
    let directory = Directory::new();
    directory.write("input", input);
    directory.shell(&format!("$BQN {flags} < input"))
}

/// Standard output and standard error, in order.
fn transcript(input: &str) -> String {
    piped("-s 2>&1", input).output()
}

#[test]
fn the_prompt_is_three_spaces_unless_silent() {
    assert_eq!(piped("", "1+1\n\n# nothing\n3").output(), "   2\n         3\n   \n");
    assert_eq!(piped("-s", "\u{FEFF}1+1\r\n•GetLine@\r\ntext\r\n").output(), "2\n\"text\"\n");
    assert_eq!(piped("-e a←4 -r", "a").output(), "   4\n   \n");
}

#[test]
fn errors_do_not_end_the_repl_but_exits_do() {
    let outcome = piped("-s", b"!0\n\xFF\n1\n)off\n2");
    assert_eq!((outcome.status, &*outcome.stdout, outcome.stderr.matches("Error: ").count()), (Some(0), "1\n", 2));
    assert_eq!(piped("-s", "•Exit 3\n1").status, Some(3));
}

#[test]
fn a_new_definition_reaches_compiled_code() {
    let input = ")r F←{𝕩+1} ⋄ Sum←{+´F¨↕𝕩}\nSum 1e6\n)r F←{𝕩×2}\nSum 1e6\n)r F←-\nSum 1e6";
    for mode in ["auto", "always"] {
        assert_eq!(piped(&format!("--jit {mode} -s"), input).output(), "500000500000\n999999000000\n¯499999500000\n");
    }
}

#[test]
fn variables_are_listed_and_erased() {
    let text = transcript(")r a←1 ⋄ F←{a+𝕩} ⋄ _m←˜\n)vars\n)erase a _m\n)vars\nF 1\na");
    assert!(text.starts_with("a, F, _m\nF\n2\nError: Undefined name a"), "{text}");
}

#[test]
fn erasing_and_collecting_give_memory_back() {
    let text = piped("-M 500 -s", ")r a←{c←𝕩 ⋄ F←{𝕊: f‿c}⋄ F↩F} 0.5+↕1e7\n)mem\n)erase a\n)gc\n)mem").output();
    let sizes: Vec<&str> = text.lines().map(|line| line.strip_suffix(", of the 500 MiB allowed").unwrap()).collect();
    let megabytes = |size: &str| size.strip_suffix(" MiB").map_or(0.0, |size| size[12..].parse().unwrap());
    assert!(megabytes(sizes[0]) > 70.0 && megabytes(sizes[1]) < 5.0, "{text}");
}

#[test]
fn time_runs_code_as_often_as_it_is_told() {
    let text = transcript(")t n←0\n)time:1000 n+↩1 # counts\nn\n)t:2 n+↩1\nn");
    let starts: Vec<&str> = text.lines().skip(1).map(|line| line.split(' ').next().unwrap()).collect();
    assert_eq!(starts, ["steady:", "warm-up:", "1000", "steady:", "warm-up:", "1002"], "{text}");
    assert!(text.contains("for one run") && text.contains("over 1 run)"), "{text}");
}

#[test]
fn every_glyph_has_help_with_examples_that_run() {
    let glyphs = Prim::ALL.map(Prim::glyph).into_iter().chain("←⇐↩⋄‿⟨[{·:;?𝕩𝕨𝕗𝕘𝕤𝕣•¯∞π@#".chars());
    let text = piped("-s", glyphs.clone().map(|glyph| format!(")help {glyph}\n")).collect::<String>()).output();
    let headings: Vec<&str> = text.lines().filter(|line| line.contains(" is ")).collect();
    assert_eq!(headings.len(), glyphs.clone().count());
    for (heading, glyph) in headings.into_iter().zip(glyphs) {
        assert!(heading.starts_with(glyph) && (glyph.is_ascii() || heading.contains("typed \\")), "{heading}");
    }
    assert_eq!(transcript(")help group"), transcript(")help ⊔"));
}

#[test]
fn a_tilde_is_expanded_once() {
    let directory = Directory::new();
    directory.write("a b", "•Show 1");
    assert_eq!(directory.shell(r"printf '%s' ')ex ~/a\ b' | HOME=. $BQN -s").output(), "1\n");
    let outcome = directory.shell("echo ')ex ~/a' | HOME='~' $BQN -s");
    assert!(outcome.status == Some(0) && outcome.stderr.contains("\"~/a\": No such file"), "{outcome:?}");
}

#[test]
fn a_diagram_puts_each_statement_on_one_line() {
    let expected = "{ ⋄ 𝕩?1;2 }\n    ─        predicate\n───────────  function block\nn.a\n─━━  field of a namespace\n";
    assert_eq!(transcript(r#")escaped ")e { # note\n  𝕩?1;2 }\nn.a""#), expected);
}

#[test]
fn a_bad_command_says_what_is_wrong() {
    let long = format!(")e {}1", "-".repeat(100_000));
    for (input, cause) in [
        (")nonsense", "Unknown command )nonsense"),
        (")", "Unknown command"),
        (")ex", "needs an argument"),
        (")ex absent.bqn", "\"absent.bqn\": No such file"),
        (")t:0 1", "\"0\" is not a positive integer"),
        (")t:é 1", "\"é\" is not a positive integer"),
        (")r:2 1", "cannot be followed by :2"),
        (")vars x", "takes no argument"),
        (")erase x", "no variable x"),
        (")escaped 1", "double quotes"),
        (")escaped \"1\\", "double quotes"),
        (")escaped \"1\"2\"", "must be written \\\""),
        (")e 1+(", "Missing )"),
        (&long, "100001 characters long"),
        (")profile@1e9 1", "at most 20000"),
        (")profile )profile 1", "already"),
        (")flame a.svg", "no profile"),
        (")theme pink", "dark, light or none"),
        (")kb ab", "one character"),
        (")help nonsense", "nonsense is no glyph"),
    ] {
        let error = piped("-s", input).stderr;
        assert!(error.starts_with("Error: ") && error.lines().next().unwrap().contains(cause), "{cause}: {error}");
    }
}
