//! What errors say about common slips.

use rasher::Bqn;

#[track_caller]
fn says(code: &str, expected: &str) {
    assert_eq!(Bqn::new().eval(code).unwrap_err().message(), expected);
}

#[test]
fn text_that_is_not_a_number_is_shown_with_nothing_hidden() {
    for (argument, got) in [
        (r#""""#, "an empty string"),
        (r#""12"∾@+13"#, r#""12"∾@+13, which has a carriage return"#),
        (r#""1"∾(@+160)∾"000""#, r#""1"∾(@+160)∾"000""#),
        (r#""¯1""#, r#""¯1", which has ¯ in place of -"#),
        (r#"(60⥊"1")∾@+10"#, r#"a string of length 61 that starts "111111111111111111111111", which has a line feed"#),
    ] {
        let expected = format!("•ParseFloat: 𝕩 must be a number written like -12.5e3, but it is {got}");
        says(&format!("•ParseFloat {argument}"), &expected);
    }
}

#[test]
fn a_missing_bracket_is_called_that_where_it_opens() {
    for (code, bracket) in [
        ("a←1\nb←(a+2\nc←(b×3)\nc", ')'),
        ("F←{\n(𝕩+1\n}\nF 2", ')'),
        ("a←1\n{(a+1}", ')'),
        ("F←{\n⟨𝕩,\n1}", '⟩'),
        ("a←1\n(a[1,2)", ']'),
    ] {
        let error = Bqn::new().eval(code).unwrap_err();
        assert_eq!((error.message(), error.place().unwrap().line()), (&*format!("Missing {bracket}"), 2), "{code}");
    }
    says("(1+\n2)", "Parentheses can hold only one expression, which a line break, ⋄ or comma ends");
    says("⟨1)⟩", "Unmatched )");
}

#[test]
fn a_number_from_another_language_is_given_its_spelling() {
    for (written, spelling) in
        [("1e-3", "1e¯3"), ("2.5E+10", "2.5E10"), (".5", "0.5"), ("¯.5", "¯0.5"), (".5e-1", "0.5e¯1"), ("5.", "5")]
    {
        says(&format!("1+{written}"), &format!("{written} is not a valid number: write {spelling}"));
    }
    says("1e-x", "1e- is not a valid number");
    says("0x10", "0x10 is not a valid number");
}

#[test]
fn a_misspelt_variable_gets_a_suggestion() {
    says("rowTotal←1 ⋄ {𝕩+rowtotla} 2", "Undefined name rowtotla; did you mean rowTotal?");
    says("count←1 ⋄ cont↩2", "Undefined name cont; did you mean count?");
    says("count←1 ⋄ cont⇐", "Cannot export cont: it is not defined in this scope; did you mean count?");
    says(r#"•Eval "count←1" ⋄ cont"#, "Undefined name cont; did you mean count?");
    says(r#"count←1 ⋄ •Eval "cont""#, "Undefined name cont; did you mean count?");
    says("a←1 ⋄ b", "Undefined name b");
    says("{count←1} ⋄ cont", "Undefined name cont");
}

#[test]
fn a_misspelt_field_gets_a_suggestion() {
    says("{width⇐1}.widht", "The namespace has no field widht; did you mean width?");
    says("⟨widht⟩←{width⇐1}", "The namespace has no field widht; did you mean width?");
    says("•file.Exits 1", "The namespace has no field exits; did you mean exists?");
    says(r#"{width⇐1} •ns.Get "widht""#, r#"•ns.Get: 𝕨 has no field named "widht"; did you mean width?"#);
    says("{width⇐1}.colour", "The namespace has no field colour");
}

#[test]
fn a_system_function_is_named_once() {
    says("•Repr {a⇐1}", "•Repr: 𝕩 must be made of data and primitives, but it contains a namespace");
}
