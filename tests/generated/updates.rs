//! A seeded generator of variables that are changed by passing them to functions.
//!
//! The functions change their argument a little at a time. Between the changes they may read or set the variable, keep
//! what they have so far, or fail.

use crate::random::Random;

#[rustfmt::skip]
const STARTS: &[&str] = &[
    "↕9", "0.5+↕9", "70⥊0‿1‿1", "\"lender\"∾\"abc\"", "↕¨↕9", "9⥊<\"ab\"", "3‿3⥊↕9", "⟨↕9,9⥊0.5,⟨↕9,1⟩⟩", "⋈↕9",
    "⟨⟨↕5,↕5⟩,⟨↕5,↕5⟩⟩", "(↕9)⋈↕9", "⋈˜↕9", "↕¨40⥊3‿9", "32‿64•bit._cast 18⥊¯1‿¯2‿5",
];

const ELEMENTS: &[&str] = &["now", "now", "1", "0", "0.5", "1e5", "'c'", "(<now‿1)", "(now‿2)", "⟨⟩"];

#[rustfmt::skip]
const CHANGES: &[&str] = &[
    "∾⟜$e", "∾⟜$e", "{𝕩∾$e}", "$e⌾($i⊸⊑)", "{$e⌾($i⊸⊑)𝕩}", "1⊸+⌾($i⊸⊑)", "⌽⌾(0‿2⊸⊏)", "⌽⌾(2⊸↑)", "0¨⌾($i⊸⊏)", "$e⌾($i⊑⥊)",
    "$f⌾($i⊸⊑)", "$f⌾($i⊸⊑)", "$f¨", "{p‿q‿r: ⟨$f p,q,$f r⟩; 𝕩}", "{p‿q: ⟨$f q,$f p⟩; 𝕩}", "$f∘$f", "{$f $f 𝕩}", "($f⍟(2|now))",
    "($f⍟2)", "($f⎊⊢)", "{r←$f 𝕩 ⋄ $s ⋄ r}", "{r←$f 𝕩 ⋄ $s ⋄ $f r}", "{$s ⋄ $f 𝕩}", "{r←$f 𝕩 ⋄ Note 𝕩 ⋄ r}", "¯1⊸↓", "⊢",
];

#[rustfmt::skip]
const EFFECTS: &[&str] = &[
    "Note a", "Note b", "Note ≠a", "{𝕊: Note b}⍟(0=7|now) 0", "!0<5|now", "!80≠now", "{𝕊: Note a}⍟(now=75) 0",
    "{𝕊: a↩↕9}⍟(0=11|now) 0", "kept↩𝕩", "{𝕊: kept↩a}⍟(0=3|now) 0", "b $f↩", "a 1⌾⊑↩", "Note box.c",
];

#[rustfmt::skip]
const STATEMENTS: &[&str] = &[
    "a $f↩", "a $f↩", "a↩$f a", "b $f↩", "a‿b $f¨↩", "a {𝕨∾𝕩}↩$e", "Note $f a", "kept↩$f b", "a∾↩$e", "a $e⌾($i⊸⊑)↩",
    "a↩($f a)∾$e", "b↩a", "box.Up ⊑⟨$f⟩", "$s",
];

const PRELUDE: &str = "\
now←0 ⋄ kept←0 ⋄ log←⟨⟩
Copy←{0=≡𝕩 ? 𝕩 ; 1=≡𝕩 ? ⟨≢𝕩,⌽⥊𝕩⟩ ; ⟨≢𝕩,𝕊¨⥊𝕩⟩} ⋄ Note←{log∾↩<Copy 𝕩 ⋄ 0}
";

fn expand(random: &mut Random, choices: &[&str], depth: usize) -> String {
    // The first changes have no others within them.
    let template = random.one_of(if depth == 0 && choices == CHANGES { &CHANGES[..10] } else { choices });
    random.fill(&template, |random, letter| match letter {
        b'e' => random.one_of(ELEMENTS) + " ",
        b'i' => random.one_of(&["0", "0", "1", "2", "¯1"]) + " ",
        b'f' => format!("({})", expand(random, CHANGES, depth.saturating_sub(1))),
        _ => expand(random, EFFECTS, depth.saturating_sub(1)),
    })
}

pub fn generate(seed: u64) -> String {
    let random = &mut Random::new(seed);
    let [a, b, c] = [(); 3].map(|()| random.one_of(STARTS));
    let statements: Vec<String> = (0..1 + random.below(3))
        .map(|_| format!("{{𝕊: {} ⋄ 0}}⎊{{𝕊: Note 1}} 0", expand(random, STATEMENTS, 3)))
        .collect();
    format!(
        "{PRELUDE}a←{a} ⋄ b←{b} ⋄ box←{{𝕊: c⇐{c} ⋄ Up⇐{{c 𝕏↩ ⋄ 0}}}}@\n\
         Reset←{{𝕊: Note ⟨a,b,box.c⟩ ⋄ a‿b↩⟨{a},{b}⟩ ⋄ box.Up ⊑⟨{{𝕊: {c}}}⟩}}\n\
         {{now↩𝕩 ⋄ {} ⋄ Reset⍟(0=6|𝕩) 0}}¨↕100\n\
         ⟨log, a, b, box.c, kept⟩",
        statements.join(" ⋄ ")
    )
}
