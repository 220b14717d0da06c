//! A seeded generator of loops over lists of 64-bit words, which are floats with any bits.
//!
//! The words are only moved, or given to `•bit`, so every bit is specified. Those that read as a NaN or as negative
//! zero come late, or are in constants.

use crate::random::Random;

/// The low and high halves of words that are ordinary floats.
const ORDINARY: &[&str] = &["0‿1072693248", "0‿0", "12345‿987654321", "777‿1234567891", "1‿0", "5‿¯1070000000"];
/// Those of negative zero, and of NaNs: with the tag of an object, signalling, and the two that arithmetic gives.
const UNUSUAL: &[&str] =
    &["0‿¯2147483648", "0‿¯2147483648", "¯1‿¯1", "8‿¯65536", "1‿2146435072", "0‿2146959360", "0‿¯524288"];

/// `$w` is a list of `$n` words, `$i` a small integer and `$b` a `•bit` operation.
#[rustfmt::skip]
const LISTS: &[&str] = &[
    "(⌽$w)", "(⌽$w)", "($i⌽$w)", "(»$w)", "(«$w)", "($w»$w)", "($n↑$w∾$w)", "(¯$n↑$w∾$w)", "((1↓$w)∾1↑$w)", "($n↓zeros∾$w)", "($n↑∾´⟨1↓$w,⟨⟩,$w⟩)",
    "($n↑(1+↕$n)∾1↑$w)", "(⌽$n↑⌽(1+↕$n)∾1↑$w)", "($n⥊1↑$w)", "(⥊$w)", "(¯$n↑300⥊$w)", "($n↑⥊⍉2‿40⥊1↑$w)", "(0.5⌾⊑$w)", "(2⌾(¯1⊸⊑)$w)", "(⌽⌾(0‿¯1⊸⊏)$w)", "((⌽↕$n)⊏$w)", "($n↑($n⥊1‿0‿1)/⌽$w)",
    "($w 64•bit._$b $w)", "($w 64•bit._$b $w)", "($w 32‿64•bit._$b $w)", "((1↑$w) 64•bit._$b $w)", "(64•bit._not $w)", "(64•bit._neg $w)",
    "(32‿64•bit._cast ⌽64‿32•bit._cast $w)", "({2|now ? $w ; $w})", "({now<80 ? $w ; $w})", "(k {2|now ? 𝕩 ; 𝕨} {2|now ? $w ; ⟨'a',0⟩})", "((3|now)◶⟨k,m,⊢⟩$w)",
    "(⌽⍟$i $w)", "({⌽k 64•bit._$b 𝕩}⍟3 $w)", "($w {1⌽𝕩}´ ↕3)", "({a←𝕩 ⋄ a ⌽↩ ⋄ kept↩a}$w)", "({t←⟨⟩ ⋄ {t∾↩𝕩 ⋄ 0}˘ 17‿$n⥊𝕩 ⋄ ¯$n↑t}$w)",
    "({t←0 ⋄ {t↩⌽𝕩 ⋄ 0}˘ 17‿$n⥊𝕩 ⋄ t}$w)", "(⊑⌽¨⟨$w,$w⟩)",
];

const DRIVERS: &[&str] = &[
    "{now+↩1 ⋄ Halves 𝕩 Step 𝕩}¨ data",
    "Halves¨ (1⌽data) {now+↩1 ⋄ 𝕨 Step⎊⊢ 𝕩}¨ data",
    "Halves¨ (<⊑data) {now+↩1 ⋄ 𝕨 Step 𝕩}` data",
    "Halves (⊑data) {now+↩1 ⋄ 𝕨 Step 𝕩}´ ⌽data",
    "Halves¨ {{now+↩1 ⋄ 𝕩 Step 𝕩}⍟20 𝕩}¨ ¯12↑data",
];

fn expand(random: &mut Random, template: &str, count: usize, depth: usize) -> String {
    random.fill(template, |random, letter| match letter {
        b'w' if depth == 0 || random.below(4) == 0 => random.one_of(&["x", "x", "x", "w", "w", "k", "m", "kept"]),
        b'w' => {
            let template = random.one_of(LISTS);
            expand(random, &template, count, depth - 1)
        }
        b'n' => count.to_string(),
        b'i' => random.one_of(&["1", "1", "2", "¯1"]),
        _ => random.one_of(&["and", "or", "xor", "add", "sub", "mul"]),
    })
}

/// A list of words, of which about this many in four are unusual.
fn words(random: &mut Random, count: usize, unusual: usize) -> String {
    let word = |_| {
        let words = if random.below(4) < unusual { UNUSUAL } else { ORDINARY };
        random.one_of(words)
    };
    format!("Words {}", (0..count).map(word).collect::<Vec<_>>().join("‿"))
}

pub fn generate(seed: u64) -> String {
    let random = &mut Random::new(seed);
    let count = [1, 2, 2, 3, 4, 9][random.below(6)];
    let mut lists = |lists, unusual| (0..lists).map(|_| words(random, count, unusual)).collect::<Vec<_>>().join(",");
    let (k, m, early, late) = (lists(1, 0), lists(1, 3), lists(3, 0), lists(6, 2));
    let (template, depth) = (random.one_of(LISTS), random.below(3));
    let (step, driver) = (expand(random, &template, count, depth), random.one_of(DRIVERS));
    format!(
        "Words ← 32‿64•bit._cast ⋄ Halves ← 64‿32•bit._cast ⋄ now ← 0 ⋄ zeros ← {count}⥊0\n\
         k ← {k} ⋄ m ← {m} ⋄ kept ← k\n\
         data ← (70⥊⟨{early}⟩) ∾ 24⥊⟨{late}⟩\n\
         Step ← {{w 𝕊 x: {step}}}\n\
         result ← {driver}\n\
         ⟨result, Halves kept, Halves¨ ¯6↑data⟩"
    )
}
