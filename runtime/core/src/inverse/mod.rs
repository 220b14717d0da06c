//! Undo and Under.

mod edit;
mod positions;
mod primitives;
mod trace;
mod under;
mod undo;

pub use edit::Edit;
pub use under::{is_update, plan_under, under};
pub use undo::undo;
