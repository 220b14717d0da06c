//! A block of bytecode, linked and ready to run.
use crate::Role;
use crate::value::Value;
pub struct Block(Role);
impl Block {
    pub fn role(&self) -> Role {
        self.0
    }
    pub fn capture_count(&self) -> usize {
        0
    }
    /// The block's source text, braces included.
    pub fn text(&self) -> &str {
        ""
    }
    pub(crate) fn trace(&self, _visit: &mut dyn FnMut(&Value)) {}
    pub(crate) fn clear(&self) {}
}
