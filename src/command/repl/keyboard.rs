//! The standard BQN keyboard: the glyph that each key gives after the prefix.

/// Each row of keys, and under it what they give. A key with no glyph gives itself.
pub const ROWS: [(&str, &str); 9] = [
    ("`1234567890-=", "˜˘¨⁼⌜´˝7∞¯•÷×"),
    ("~!@#$%^&*()_+", "¬⎉⚇⍟◶⊘⎊⍎⍕⟨⟩√⋆"),
    ("qwertyuiop[]", "⌽𝕨∊↑∧y⊔⊏⊐π←→"),
    ("QWERTYUIOP{}", "↙𝕎⍷𝕣⍋YU⊑⊒⍳⊣⊢"),
    ("asdfghjkl;'", "⍉𝕤↕𝕗𝕘⊸∘○⟜⋄↩"),
    ("ASDFGHJKL:\"", "↖𝕊D𝔽𝔾«J⌾»·˙"),
    ("zxcvbnm,./", "⥊𝕩↓∨⌊n≡∾≍≠"),
    ("ZXCVBNM<>?", "⋈𝕏C⍒⌈N≢≤≥⇐"),
    (" ", "‿"),
];

fn pairs() -> impl Iterator<Item = (char, char)> {
    ROWS.into_iter().flat_map(|(keys, glyphs)| keys.chars().zip(glyphs.chars())).filter(|(key, glyph)| key != glyph)
}

pub fn glyph(key: char) -> Option<char> {
    pairs().find(|&(own, _)| own == key).map(|(_, glyph)| glyph)
}

pub fn key(glyph: char) -> Option<char> {
    pairs().find(|&(_, own)| own == glyph).map(|(key, _)| key)
}

/// The layout, for people to read.
pub fn chart() -> String {
    let row = |(keys, glyphs): (&str, &str)| {
        let cell = |(key, glyph)| match key {
            ' ' => format!("space {glyph}"),
            _ if key == glyph => "   ".into(),
            _ => format!("{key} {glyph}"),
        };
        keys.chars().zip(glyphs.chars()).map(cell).collect::<Vec<_>>().join("   ")
    };
    ROWS.map(row).join("\n")
}
