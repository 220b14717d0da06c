//! The Rust API. `examples/embedding.rs` has its plain uses, and these are the edges.

use std::cell::{Cell, RefCell};
use std::io::{self, Write};
use std::rc::Rc;
use std::thread;

use rasher::{Bqn, Data, Error, ErrorKind, JitMode, Shaped, SystemValues, Value};
use rasher_value::heap;

const LIMIT: usize = 8 << 20;

fn in_each_mode(test: impl Fn(Bqn)) {
    for mode in [JitMode::Off, JitMode::Auto, JitMode::Always] {
        test(Bqn::builder().jit(mode).build().unwrap());
    }
}

#[track_caller]
fn assert_fails<T: std::fmt::Debug>(result: Result<T, Error>, part: &str) {
    let error = result.unwrap_err();
    assert!(error.kind() == ErrorKind::Failed && error.message().contains(part), "{error:?}");
}

#[derive(Clone, Default)]
struct Capture(Rc<RefCell<Vec<u8>>>);

impl Write for Capture {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0.borrow_mut().write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// Runs a closure when it is dropped.
struct OnDrop<F: FnMut()>(F);

impl<F: FnMut()> Drop for OnDrop<F> {
    fn drop(&mut self) {
        self.0();
    }
}

fn holding(content: impl Sized + 'static) -> Value {
    Value::function(move |_, _, x| {
        let _ = &content;
        Ok(x)
    })
}

/// A function that has another thread interrupt `bqn`.
fn interrupting(bqn: &Bqn) -> Value {
    let interrupter = bqn.interrupter();
    Value::function(move |_, _, x| {
        let interrupter = interrupter.clone();
        thread::spawn(move || interrupter.interrupt());
        Ok(x)
    })
}

#[test]
fn conversions_round_trip_or_say_why_not() {
    let rows = vec![vec!["é".to_string()], vec![], vec!["𝕩".into(), String::new()]];
    assert_eq!(Vec::<Vec<String>>::try_from(Value::from(rows.clone())).unwrap(), rows);
    assert_eq!(i64::try_from(Value::from(i64::MIN)).unwrap(), i64::MIN);
    assert_eq!(u64::try_from(Value::from(1u64 << 63)).unwrap(), 1 << 63);
    assert!(f64::try_from(Value::from(f64::from_bits(u64::MAX))).unwrap().is_nan());
    assert!(matches!(Value::from([true; 65]).data(), Some(Data::Bits([u64::MAX, 1]))));
    let unit = Shaped { shape: vec![], elements: vec!['a'] };
    assert_eq!(Shaped::try_from(Value::try_from(unit.clone()).unwrap()).ok(), Some(unit));

    assert_fails(u8::try_from(Value::from(256)), "fits in u8, but it is 256");
    assert_fails(i64::try_from(Value::from(f64::INFINITY)), "∞");
    assert_fails(Vec::<i32>::try_from(Value::from([1.0, 0.5])), "0.5");
    assert_fails(<[f64; 3]>::try_from(Value::from([1, 2])), "length 3");
    assert_fails(String::try_from(Bqn::new().eval("⟨@+55296⟩").unwrap()), "surrogate");
    assert_fails(Value::try_from(Shaped { shape: vec![2, 3], elements: vec![1] }), "2‿3 needs 6");
    assert_fails(Value::try_from(Shaped { shape: vec![usize::MAX, 0], elements: vec![0; 0] }), "too large");
}

#[test]
fn errors_have_a_place_and_a_trace() {
    let directory = tempfile::tempdir().unwrap();
    let path = directory.path().join("pick.bqn");
    std::fs::write(&path, "Pick ← {𝕩⊑•args}\n{1+Pick 𝕩}").unwrap();
    in_each_mode(|mut bqn| {
        let pick = bqn.eval_file(&path, &["a"]).unwrap();
        assert_eq!(bqn.call1(&pick, 0).unwrap(), "b".into());
        let error = bqn.call1(&pick, 1).unwrap_err();
        let error = thread::spawn(|| error).join().unwrap();
        let places: Vec<_> = error.trace().iter().map(|place| (place.line(), place.column())).collect();
        assert_eq!((places, error.place().unwrap().source()), (vec![(1, 10), (2, 4)], path.to_str().unwrap()));
        assert!(format!("{error:#}").ends_with(":2:\n  {1+Pick 𝕩}\n     ^^^^"), "{error:#}");

        assert_eq!(bqn.eval("•Exit⎊0 3").unwrap_err().kind(), ErrorKind::Exit(3));
        assert_fails(bqn.eval_file(directory.path().join("absent"), &[]), "absent");
        assert_fails(bqn.modify1(&pick, 1), "1-modifier");
    });
}

#[test]
fn errors_and_panics_in_closures_are_caught() {
    in_each_mode(|mut bqn| {
        let caught = bqn.eval("{F←𝕏 ⋄ {𝕊: +´F¨↕1e5}⎊•CurrentError @}").unwrap();
        let late =
            |fail: fn() -> Error| Value::function(move |_, _, x| if x == 99_999.into() { Err(fail()) } else { Ok(x) });
        assert_eq!(bqn.call1(&caught, late(|| Error::new("no"))).unwrap(), "no".into());
        assert_eq!(bqn.call1(&caught, late(|| panic!("oh"))).unwrap(), "A host function panicked: oh".into());
        let message = bqn.call1(&caught, late(|| std::panic::panic_any(OnDrop(|| panic!("again"))))).unwrap();
        assert_eq!(message, "A host function panicked: no message".into());

        // An error from BQN passes through with its value, its trace and its kind.
        let forward = Value::function(|context, f, x| context.call1(&f.unwrap(), x));
        let [value, trace, exit, endless] = bqn
            .eval("Fail←{𝕩!0} ⋄ ⟨{fail 𝕏⎊(•CurrentError⊢) 1‿2}, {fail 𝕏 0}, {•exit 𝕏⎊0 4}, {𝕤 𝕏 𝕩}⟩")
            .unwrap()
            .try_into()
            .unwrap();
        assert_eq!(bqn.call1(&value, &forward).unwrap(), [1, 2].into());
        assert_eq!(bqn.call1(&trace, &forward).unwrap_err().trace().len(), 2);
        assert_eq!(bqn.call1(&exit, &forward).unwrap_err().kind(), ErrorKind::Exit(4));
        assert_fails(bqn.call1(&endless, &forward), "Stack overflow");
    });
}

#[test]
fn a_closures_destructor_cannot_disturb_the_runtime() {
    let mut bqn = Bqn::new();
    let discard = bqn.eval("{𝕊: 1}").unwrap();
    assert_eq!(bqn.call1(&discard, holding(OnDrop(|| panic!("oh")))).unwrap(), 1.into());

    let (outcome, mut other) = (Rc::new(Cell::new(None)), Bqn::new());
    let sink = outcome.clone();
    bqn.call1(&discard, holding(OnDrop(move || sink.set(Some(other.eval("•internal.GC 0")))))).unwrap();
    assert_fails(outcome.take().unwrap(), "destructor");
}

#[test]
fn deep_values_and_calls_need_no_stack_from_the_host() {
    let test = || {
        let mut bqn = Bqn::new();
        let [depth, evaluate, nest] =
            bqn.eval("⟨{0: 0 ; 1+𝕊𝕩-1}, {•BQN (𝕩⥊\"1+\")∾\"1\"}, {{⟨0⟩•HashMap⟨𝕩⟩}⍟𝕩 0}⟩").unwrap().try_into().unwrap();
        assert_eq!(bqn.call1(&depth, 100_000).unwrap(), 100_000.into());
        assert_eq!(bqn.call1(&evaluate, 20_000).unwrap(), 10_001.into());
        assert_eq!(bqn.call1(&depth, 100_000).unwrap(), 100_000.into());
        let (maps, lists) = (bqn.call1(&nest, 20_000).unwrap(), bqn.eval("⋈⍟5e4¨ 0‿0").unwrap());
        drop((bqn, maps));
        let [left, right] = lists.try_into().unwrap();
        assert!(Value::eq(&left, &right));
    };
    thread::Builder::new().stack_size(256 << 10).spawn(test).unwrap().join().unwrap();
}

#[test]
fn another_thread_interrupts_a_run() {
    in_each_mode(|mut bqn| {
        assert!(!bqn.interrupter().interrupt());
        for code in
            ["{𝕏 0 ⋄ {𝕩+1}•_while_ 1⎊0 0}", "{𝕏 0 ⋄ •Delay 1e3}", "{F←𝕏 ⋄ {F 0 ⋄ ⊢•_while_ 1 𝕩}•_maxTime_ 1e3⎊0 0}"]
        {
            let endless = bqn.eval(code).unwrap();
            assert_eq!(bqn.call1(&endless, interrupting(&bqn)).unwrap_err().kind(), ErrorKind::Interrupted);
            assert_eq!(bqn.eval("{𝕩+1}⍟1e3 0").unwrap(), 1000.into());
        }
    });
}

#[test]
fn an_interrupt_stops_only_its_own_instance() {
    let (mut outer, inner) = (Bqn::new(), RefCell::new(Bqn::new()));
    let nested = Value::function(move |_, _, _| {
        let inner = &mut *inner.borrow_mut();
        assert!(!inner.interrupter().interrupt());
        let endless = inner.eval("{𝕏 0 ⋄ ⊢•_while_ 1 0}")?;
        Ok((inner.call1(&endless, interrupting(inner)).unwrap_err().kind() == ErrorKind::Interrupted).into())
    });
    let sum = outer.eval("{+´𝕏¨↕3}").unwrap();
    assert_eq!(outer.call1(&sum, nested).unwrap(), 3.into());
}

#[test]
fn a_compiled_function_outlives_its_instance() {
    let output = Capture::default();
    let mut first = Bqn::builder().jit(JitMode::Always).output(output.clone()).build().unwrap();
    let count = first.eval("{n←𝕩 ⋄ 𝕎 0 ⋄ •Show {𝕩+1}•_while_{𝕩<n} 0}").unwrap();
    first.call2(&count, 0, 100).unwrap();
    drop(first);
    in_each_mode(|mut other| {
        assert_eq!(other.call2(&count, 0, 200).unwrap(), 200.into());
        let stopped = other.call2(&count, interrupting(&other), f64::INFINITY);
        assert_eq!(stopped.unwrap_err().kind(), ErrorKind::Interrupted);
    });
    assert_eq!(output.0.take(), b"100\n200\n200\n200\n");
}

#[test]
fn dropping_an_instance_frees_everything() {
    in_each_mode(|mut bqn| {
        let witness = Rc::new(());
        let cyclic = bqn.eval("{h←𝕩 ⋄ F←{𝕩=0 ? H 0 ; F 𝕩-1} ⋄ F↩F ⋄ m←⟨⟩•HashMap⟨⟩ ⋄ f m.Set m ⋄ +´F¨2e4⥊9}").unwrap();
        bqn.call1(&cyclic, holding(witness.clone())).unwrap();
        drop((cyclic, bqn));
        // Compiled code belongs to blocks, which are objects.
        assert_eq!((Rc::strong_count(&witness), heap::held_bytes()), (1, 0));
    });
}

#[test]
fn threads_have_their_own_instances_and_settings() {
    let run = |count| {
        let mut bqn = Bqn::builder().threads(count).build().unwrap();
        let (sum, limit) = (bqn.eval("{+´𝕏¨↕1e4}").unwrap(), |_| rasher_kernels::threads::limit().into());
        usize::try_from(bqn.call1(&sum, Value::function(move |_, _, x| Ok(limit(x)))).unwrap()).unwrap()
    };
    let threads = [1, 5, 7].map(|count| thread::spawn(move || run(count)));
    assert_eq!(threads.map(|thread| thread.join().unwrap()), [10_000, 50_000, 70_000]);
}

#[test]
fn going_past_the_memory_limit_is_an_error() {
    let greedy = [
        "0.5+↕1e9",
        "⋈⍟1e9 0",
        "↕500‿500",
        "{𝕩∾⟨0.5+↕1e3⟩}⍟1e9 ⟨⟩",
        "∾˜⍟99 \"𝕩\"",
        "{a←𝕩 ⋄ {𝕊: a↩𝕩}}⍟1e9 0",
        "•Fmt 1e6⥊1‿0",
        "•BQN '\"'∾(2e6⥊\"←\")∾'\"'",
        "•file.Name 2e6⥊\"←\"",
    ];
    for mode in [JitMode::Off, JitMode::Auto] {
        let mut bqn = Bqn::builder().jit(mode).memory_limit(LIMIT).build().unwrap();
        for code in greedy {
            let message = bqn.eval(&format!("{{𝕊: •Type {code}}}⎊•CurrentError @")).unwrap().to_string();
            assert!(message.contains("Out of memory") && message.contains("limit"), "{code} gave {message}");
            assert!(heap::held_bytes() < LIMIT / 8, "{code} left {} bytes", heap::held_bytes());
        }
        assert_fails(bqn.eval("{1+𝕊𝕩} 0"), "Stack overflow");
        assert_fails(bqn.eval("a←0 ⋄ {𝕊: {𝕊: a⋈↩}•_while_ 1⎊0 @}•_while_ 1 @"), "kept growing");
        assert!(heap::held_bytes() < LIMIT / 8);

        let call = bqn.eval("{≠𝕏@}").unwrap();
        assert_fails(bqn.call1(&call, Value::function(|_, _, _| Ok("x".repeat(2 * LIMIT).into()))), "limit");
        // Garbage does not count, even in cycles.
        assert_eq!(bqn.eval("+´{a←𝕩+0.5+↕1e4 ⋄ F←{𝕊: f‿a} ⋄ F↩F ⋄ ≠a}¨↕1e3").unwrap(), 1e7.into());
    }
    assert_eq!(Bqn::new().eval("≠0.5+↕4e6").unwrap(), 4e6.into());
}

#[test]
fn system_values_and_output_are_the_hosts_choice() {
    let (output, errors) = (Capture::default(), Capture::default());
    let builder = Bqn::builder().system_values(SystemValues::Safe).allow("•Out").allow("err");
    let mut bqn = builder.output(output.clone()).error_output(errors.clone()).build().unwrap();
    bqn.eval("•Out •Fmt 1‿2 ⋄ •Err \"e\"").unwrap();
    assert_eq!((output.0.take(), errors.0.take()), ("⟨ 1 2 ⟩\n".into(), "e\n".into()));
    for code in ["•SH", "•BQN \"•file\"", "•ReBQN{system⇐⟨\"FChars\"⟩}", "(•ReBQN{system⇐\"all\"}){𝔽} \"•Exit\""]
    {
        assert_fails(bqn.eval(code), "not available");
    }
    assert_fails(Bqn::builder().system_values(SystemValues::None).build().unwrap().eval("•Type"), "not available");
    assert_fails(Bqn::builder().allow("•Ot").build(), "the nearest is •Out");
    assert_fails(Bqn::builder().output(io::Cursor::new([0; 2])).build().unwrap().eval("•Show 100"), "write output");
}

#[test]
fn a_run_leaves_nothing_in_buffers() {
    let (directory, output) = (tempfile::tempdir().unwrap(), Capture::default());
    let mut bqn = Bqn::builder().output(io::BufWriter::new(output.clone())).build().unwrap();
    let (open, path) =
        (bqn.eval("{f←\"write\" •file.Open 𝕩 ⋄ {f.WriteChars •Out 𝕩}}").unwrap(), directory.path().join("log"));
    let log = bqn.call1(&open, path.to_str().unwrap()).unwrap();
    bqn.call1(&log, "one").unwrap();
    assert_eq!((std::fs::read(path).unwrap(), output.0.take()), ("one".into(), "one\n".into()));
}

#[test]
fn an_instance_can_be_dropped_as_its_thread_ends() {
    thread_local!(static KEPT: RefCell<Option<(Value, Bqn)>> = const { RefCell::new(None) });
    let (sender, receiver) = std::sync::mpsc::channel();
    let test = move || {
        // Its destructor is registered first, so it runs after those of the runtime.
        KEPT.set(None);
        let mut bqn = Bqn::builder().jit(JitMode::Always).build().unwrap();
        let make = bqn.eval("{h⇐𝕩 ⋄ F⇐{𝕊: f‿h} ⋄ F↩F ⋄ s⇐+´{𝕩+1}¨∧1e5⥊3‿1}").unwrap();
        let space = bqn.call1(&make, holding(OnDrop(move || sender.send("freed").unwrap()))).unwrap();
        KEPT.set(Some((space, bqn)));
    };
    thread::spawn(test).join().unwrap();
    assert_eq!(receiver.try_recv(), Ok("freed"));
}

#[test]
#[cfg(target_os = "linux")]
fn a_file_that_is_dropped_unwritten_fails_only_its_own_run() {
    let mut bqn = Bqn::new();
    assert_fails(bqn.eval("(\"write\" •file.Open \"/dev/full\").WriteChars \"a\""), "No space");
    assert_eq!(bqn.eval("1").unwrap(), 1.into());
}

#[test]
fn a_closure_runs_on_the_stack_of_its_host() {
    fn position() -> usize {
        let marker = 0u8;
        std::ptr::from_ref(std::hint::black_box(&marker)).addr()
    }
    let (mut bqn, host) = (Bqn::new(), position());
    let depth = Value::function(move |_, _, _| Ok((host.wrapping_sub(position()) as f64).into()));
    let deep = bqn.eval("{𝕩=0 ? 𝕎 0 ; ⊑⟨𝕨𝕊𝕩-1, 0⟩}").unwrap();
    let depth = f64::try_from(bqn.call2(&deep, depth, 100_000).unwrap()).unwrap();
    assert!(depth < 65536.0, "{depth}");
}
