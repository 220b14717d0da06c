//! The choices behind a generated program.

pub struct Random(u64);

impl Random {
    pub fn new(seed: u64) -> Random {
        Random(seed.wrapping_mul(0x9E37_79B9_7F4A_7C15))
    }

    pub fn below(&mut self, bound: usize) -> usize {
        self.0 = self.0.wrapping_mul(6364136223846793005).wrapping_add(1442695040888963407);
        (self.0 >> 33) as usize % bound
    }

    pub fn one_of(&mut self, choices: &[&str]) -> String {
        choices[self.below(choices.len())].into()
    }

    /// A template with each `$` and the letter after it replaced by what `hole` gives for that letter.
    pub fn fill(&mut self, template: &str, mut hole: impl FnMut(&mut Random, u8) -> String) -> String {
        let mut pieces = template.split('$');
        let mut text = pieces.next().unwrap().to_string();
        for piece in pieces {
            text += &format!("{}{}", hole(self, piece.as_bytes()[0]), &piece[1..]);
        }
        text
    }
}
