//! Any lines are the types of a foreign function, or give an error. No function is ever found or called.
#![no_main]

use std::cell::RefCell;

use rasher::{Bqn, Value};

const LOAD: &str = r#"{@ •FFI ⟨⊑𝕩, "no such function"⟩ ∾ 1↓𝕩}"#;

thread_local! {
    static INSTANCE: RefCell<(Value, Bqn)> = {
        let mut bqn = Bqn::new();
        RefCell::new((bqn.eval(LOAD).unwrap(), bqn))
    };
}

libfuzzer_sys::fuzz_target!(|text: &str| {
    let text = text.replace('W', "𝕨").replace('X', "𝕩").replace('R', "⥊").replace('.', "·");
    let types: Vec<Value> = text.split('\n').map(Value::from).collect();
    INSTANCE.with_borrow_mut(|(load, bqn)| assert!(bqn.call1(load, types).is_err()));
});
