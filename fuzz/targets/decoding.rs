//! Decoding numbers and text agrees with the standard library, and what is decoded can be written back.
#![no_main]

use std::cell::RefCell;

use rasher::{Bqn, Value};

const FUNCTIONS: &str = "⟨•ParseFloat, {•BQN •Repr 𝕩}, •FromUTF8, •ToUTF8⟩";

thread_local! {
    static INSTANCE: RefCell<([Value; 4], Bqn)> = {
        let mut bqn = Bqn::new();
        RefCell::new((bqn.eval(FUNCTIONS).unwrap().try_into().unwrap(), bqn))
    };
}

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let (script, text) = (rasher::internal::decode_script(bytes, "input"), std::str::from_utf8(bytes).ok());
    assert!(script.is_ok() || text.is_none());
    let raw: String = bytes.iter().copied().map(char::from).collect();
    INSTANCE.with_borrow_mut(|([parse, through_source, decode, encode], bqn)| {
        let decoded = bqn.call1(decode, &*raw).ok();
        assert_eq!(decoded.clone().map(|decoded| String::try_from(decoded).unwrap()).as_deref(), text);
        if let Some(decoded) = decoded {
            assert_eq!(String::try_from(bqn.call1(encode, decoded).unwrap()).unwrap(), raw);
        }
        if let Ok(number) = bqn.call1(parse, &*raw) {
            let again = bqn.call1(through_source, &number).unwrap();
            assert_eq!(
                [number, again].map(|number| f64::try_from(number).ok()),
                [raw.replace('¯', "-").parse().ok(); 2]
            );
        }
    });
});
