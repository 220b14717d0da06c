//! A tour of the Rust API, after the JavaScript examples in BQN's "Using embedded BQN".

use rasher::{Bqn, Data, Parts, Result, Shaped, Type, Value};

fn main() -> Result<()> {
    let mut bqn = Bqn::new();
    call_bqn(&mut bqn)?;
    call_rust(&mut bqn)?;
    keep_state(&mut bqn)?;
    share_state(&mut bqn)?;
    pass_arrays(&mut bqn)?;
    pass_operations(&mut bqn)?;
    inspect_operations(&mut bqn)
}

/// To compute with a number of the host's, get a function and call it. It is compiled only once.
fn call_bqn(bqn: &mut Bqn) -> Result<()> {
    assert_eq!(u32::try_from(bqn.eval("×´1+↕6")?)?, 720);

    let factorial = bqn.eval("{×´1+↕𝕩}")?;
    for (n, expected) in [(0, 1), (5, 120), (10, 3_628_800)] {
        assert_eq!(u32::try_from(bqn.call1(&factorial, n)?)?, expected);
    }
    Ok(())
}

fn call_rust(bqn: &mut Bqn) -> Result<()> {
    let alert = Value::function(|_, _, x| {
        println!("{}", String::try_from(&x)?);
        Ok(x)
    });
    let with_alphabet = bqn.eval("{𝕏'a'+↕26}")?;
    assert_eq!(bqn.call1(&with_alphabet, alert)?, "abcdefghijklmnopqrstuvwxyz".into());
    Ok(())
}

/// A closure keeps its variables between calls.
fn keep_state(bqn: &mut Bqn) -> Result<()> {
    let push = bqn.eval("i←4⥊0 ⋄ {i+↩𝕩»i}")?;
    assert_eq!(bqn.call1(&push, 3)?, [3, 0, 0, 0].into());
    assert_eq!(bqn.call1(&push, -2)?, [1, 3, 0, 0].into());
    assert_eq!(bqn.call1(&push, 4)?, [5, 4, 3, 0].into());

    let make_push = bqn.eval("{i←4⥊𝕩⋄{i+↩𝕩»i}}")?;
    let (from_one, from_ten) = (bqn.call1(&make_push, 1)?, bqn.call1(&make_push, 10)?);
    assert_eq!(bqn.call1(&from_one, 5)?, [6, 2, 2, 2].into());
    assert_eq!(bqn.call1(&from_ten, 5)?, [15, 20, 20, 20].into());
    Ok(())
}

/// Closures in a list or a namespace can share variables.
fn share_state(bqn: &mut Bqn) -> Result<()> {
    let program = "
        a ← 3‿2⥊↕6
        RotX ← {a↩𝕩⌽˘a}
        RotY ← {a↩𝕩⌽a}
        Flip ← {𝕊:a↩⍉a}
        RotX‿RotY‿Flip
    ";
    let [rotate_x, rotate_y, flip] = bqn.eval(program)?.try_into()?;
    bqn.call1(&rotate_x, 1)?;
    bqn.call1(&rotate_y, 1)?;
    let flipped = Shaped::<u8>::try_from(bqn.call1(&flip, 0)?)?;
    assert_eq!(flipped, Shaped { shape: vec![2, 3], elements: vec![3, 5, 1, 2, 4, 0] });

    let counter = bqn.eval("count⇐0 ⋄ Add⇐{count+↩𝕩}")?;
    bqn.call1(&counter.field("Add").expect("it is exported"), 7)?;
    assert_eq!(counter.field("count"), Some(7.into()));
    Ok(())
}

fn pass_arrays(bqn: &mut Bqn) -> Result<()> {
    // A list takes several values of any type in at once.
    let double = Value::function(|_, _, x| Ok((2.0 * f64::try_from(x)?).into()));
    let unpack = bqn.eval("{f‿n‿c‿s: ⟨F n, c∾s⟩}")?;
    let [number, text]: [Value; 2] = bqn.call1(&unpack, [double, 21.into(), 'B'.into(), "QN".into()])?.try_into()?;
    assert_eq!((number, text.clone()), (42.into(), "BQN".into()));
    assert_eq!(String::try_from(&text)?, "BQN");
    assert_eq!(Vec::<char>::try_from(&text)?, ['B', 'Q', 'N']);
    assert_eq!(text.fill(), Some(' '.into()));

    let table = Value::try_from(Shaped { shape: vec![2, 2], elements: vec![0.5, 1.0, 1.5, 2.0] })?;
    assert_eq!((table.type_of(), table.shape(), table.fill()), (Type::Array, &[2, 2][..], Some(0.into())));
    assert!(matches!(table.data(), Some(Data::F64([0.5, 1.0, 1.5, 2.0]))));
    assert_eq!(table.to_string(), "┌─       \n╵ 0.5 1  \n  1.5 2  \n        ┘");
    Ok(())
}

/// Arguments and operands come in the order in which BQN writes them.
fn pass_operations(bqn: &mut Bqn) -> Result<()> {
    let minus = bqn.eval("-")?;
    assert_eq!(bqn.call2(&minus, 5, 3)?, 2.into());

    let twice = Value::modifier1(|context, f, _, x| {
        let once = context.call1(f, x)?;
        context.call1(f, once)
    });
    let then = Value::modifier2(|context, f, g, _, x| {
        let first = context.call1(f, x)?;
        context.call1(g, first)
    });
    assert_eq!((twice.type_of(), then.type_of()), (Type::Modifier1, Type::Modifier2));
    let program = bqn.eval("{_twice‿_then_: 3⊸× _twice _then_ - 2}")?;
    assert_eq!(bqn.call1(&program, [twice, then])?, (-18).into());

    // A modifier need not give a function.
    let (fold, pair) = (bqn.eval("´")?, bqn.eval("{𝕗‿𝕘}")?);
    let alternating_sum = bqn.modify1(&fold, minus)?;
    assert_eq!(bqn.call1(&alternating_sum, [5, 3, 1])?, 3.into());
    assert_eq!(bqn.modify2(&pair, 1, 2)?, [1, 2].into());
    Ok(())
}

fn inspect_operations(bqn: &mut Bqn) -> Result<()> {
    let mean = bqn.eval("+´÷≠")?;
    let Some(Parts::Fork(sum, divide, _)) = mean.decompose() else { panic!("{mean} is a fork") };
    assert_eq!(divide.glyph(), Some('÷'));
    assert_eq!(sum.decompose(), Some(Parts::Modifier1(bqn.eval("+")?, bqn.eval("´")?)));
    assert_eq!(mean.to_string(), "+´÷≠");
    Ok(())
}
