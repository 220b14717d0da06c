//! Cycles through system values are freed.

use rasher::internal::Session;
use rasher_value::{cycles, heap};

#[test]
fn dead_maps_do_not_pile_up() {
    let mut session = Session::new();
    // Each map holds under a megabyte, and all of them would hold over 200.
    for _ in 0..250 {
        session.evaluate("test", "m ← ⟨⟩ •HashMap ⟨⟩ ⋄ 0 m.Set 1e5⥊⟨+⟩").unwrap();
        assert!(heap::large_bytes() < 100 << 20);
    }
}

#[test]
fn evaluators_and_maps_are_collected() {
    let mut session = Session::new();
    let mut live_after = |code| {
        session.evaluate("test", code).unwrap();
        cycles::collect();
        cycles::tracked_count()
    };
    for code in [
        "{m←⟨⟩ •HashMap ⟨⟩ ⋄ m m.Set m}",
        r#"{r←•ReBQN{repl⇐"loose",scope⇐"modify"} ⋄ R "F←{𝕊:r‿f}"}"#,
        r#"{r←•ReBQN{primitives⇐⟨'+'‿{𝕊:r}⟩,system⇐⟨"own"‿{𝕊:r}⟩}}"#,
        r#"{e←•scopedEval ⋄ E "c←e" ⋄ d←•eval}"#,
    ] {
        assert_eq!(live_after(code), live_after(code), "{code}");
    }
}
