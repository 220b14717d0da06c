//! Any text compiles, or gives an error whose place is within it.
#![no_main]

use rasher_frontend::{Access, Options, compile};

/// Random bytes are seldom glyphs, so those beyond ASCII stand for these.
const GLYPHS: &str = "←⇐↩⋄⟨⟩‿·𝕨𝕩𝕗𝕘𝕤𝕎𝕏𝔽𝔾𝕊𝕣•¯π∞×÷⋆√⌊⌈¬∧∨≠≤≥≡≢⊣⊢⥊∾≍⋈↑↓↕«»⌽⍉⍋⍒⊏⊑⊐⊒∊⍷⊔˙˜˘¨⌜⁼´˝∘○⊸⟜⌾⊘◶⎉⚇⍟⎊é";

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let glyphs: Vec<char> = GLYPHS.chars().collect();
    let character = |&byte: &u8| byte.checked_sub(128).map_or(byte.into(), |at| glyphs[usize::from(at) % glyphs.len()]);
    let text = std::str::from_utf8(bytes).map_or_else(|_| bytes.iter().map(character).collect(), String::from);
    let outer = |name: &str| Some((if name < "m" { Access::Modify } else { Access::Read }, name.len() == 1));
    for options in [Options::default(), Options { outer: Some(&outer), ..Options::default() }] {
        if let Err(error) = compile(&text, &options) {
            assert!(text.get(error.span.start as usize..error.span.end as usize).is_some(), "{error:?}");
        }
    }
});
