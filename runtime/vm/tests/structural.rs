//! The fast paths of the structural, search and sort functions against their plain definitions.
//!
//! Boxed storage takes the plain path, so every other way of storing the same argument must give its result. An
//! operand that cannot be recognized does the same for Cells and Rank, and for Under.

use rasher_kernels::for_each_level;
use rasher_kernels::testing::{LENGTHS, Random};
use rasher_primitives as prims;
use rasher_primitives::{compare, hash, major_cell, matches};
use rasher_value::error::Result;
use rasher_value::{Array, Collector, Derived, Elem, Prim, Value, format};
use rasher_vm::Vm;
use rasher_vm::native::{Native, NativeValue};

const ROUNDS: usize = 100;
const MAX_COUNT: usize = 2200;

fn prim(glyph: char) -> Prim {
    Prim::from_glyph(glyph).unwrap()
}

fn build(shape: &[usize], mut element: impl FnMut() -> Value) -> Array {
    let count = shape.iter().product();
    let mut elements = Collector::new(count).unwrap();
    (0..count).for_each(|_| elements.push(element()));
    elements.finish(shape).unwrap().squeeze()
}

fn integers(random: &mut Random, shape: &[usize], low: i64, count: usize) -> Value {
    build(shape, || (low + random.below(count.max(1)) as i64).into()).into()
}

/// Elements that need the given type. They are drawn from few or many values, extreme ones included.
fn array(random: &mut Random, elem: Elem, shape: &[usize]) -> Array {
    let variety = random.pick(&[2, 5, 100]);
    build(shape, || {
        let (step, high) = (random.below(variety) as i64, (1i64 << (elem.width().min(32) - 1)) - 1);
        match elem {
            Elem::Bit => (step % 2).into(),
            Elem::F64 => {
                [f64::NAN, -0.0, 0.0, f64::INFINITY].get(step as usize).copied().unwrap_or(step as f64 / -4.0).into()
            }
            Elem::Boxed => {
                ["", "a", "ab", "b", "abcdefghi", "abcdefghj", "é𝕩"][step as usize % [4, 7][variety % 2]].into()
            }
            _ if elem.is_char() => Value::character((2 * high + 1).min(0x10FFFF) as u32 - step as u32),
            _ => if step % 2 == 0 { high - step } else { step - high - 2 }.into(),
        }
    })
}

/// Short arrays have the most ways, so every small length is likely.
fn length(random: &mut Random) -> usize {
    if random.below(3) == 0 { 1 + random.below(14) } else { random.pick(&LENGTHS) }
}

fn argument(random: &mut Random) -> Array {
    loop {
        let shape: Vec<usize> = (0..random.pick(&[1, 1, 2, 2, 3])).map(|_| length(random)).collect();
        if shape.iter().map(|&length| length.max(1)).product::<usize>() <= MAX_COUNT {
            let elem = random.pick(&Elem::ALL);
            let (x, order) = (array(random, elem, &shape), random.pick(&[Prim::And, Prim::Or]));
            // Searches and sorts have ways of their own for an argument that is in order.
            return if random.below(5) == 0 { prims::monadic(order)(x.into()).unwrap().into_array() } else { x };
        }
    }
}

/// A left argument that is usually valid for cells of this shape.
fn left_argument(random: &mut Random, glyph: char, elem: Elem, shape: &[usize]) -> Value {
    let (length, cell) = shape.split_first().map_or((1, &[][..]), |(&length, cell)| (length, cell));
    let (few, signed) = (random.pick(&[0, 1, 2, 3, 9, 40]), -(length as i64));
    match (glyph, random.below(3)) {
        ('↑' | '↓' | '⌽' | '⊏' | '⊑', 0) => (signed + random.below(2 * length + 1) as i64).into(),
        ('↑' | '↓' | '⌽' | '⊑', _) => integers(random, &[shape.len()], -3, 7),
        ('⊏', 2) if few == 3 => integers(random, &[length], 0, 2),
        ('⊏', 2) if few == 9 => integers(random, &[300], signed, 2 * length),
        ('⊔', 0) => integers(random, &[length], 0, 2),
        ('⊐' | '⊒' | '∊' | '∾' | '»' | '«', 1) if few < 3 => array(random, elem, &[1]).get(0),
        ('⥊', 0) => random.pick(&LENGTHS).into(),
        ('⊏', 1) => integers(random, &[few], signed, 2 * length),
        ('⊏', _) => integers(random, &[few, 2], 0, length.min(16)),
        ('/' | '↕', 0) => random.below(5).into(),
        ('/', limit) => integers(random, &[length], 0, 2 * limit),
        ('⊔', _) => integers(random, &[length], -1, few),
        ('⥊', _) => integers(random, &[2], 0, 70),
        ('⍉' | '↕', _) => integers(random, &[shape.len()], 0, shape.len()),
        ('≍' | '≡', _) => array(random, elem, shape).into(),
        ('⍷', _) => array(random, elem, &vec![1 + few % 2; shape.len()]).into(),
        ('⍋' | '⍒', _) => {
            let boundaries = array(random, elem, &[&[few], cell].concat());
            prims::monadic(prim(if glyph == '⍋' { '∧' } else { '∨' }))(boundaries.into()).unwrap()
        }
        (_, 0) => array(random, elem, cell).into(),
        _ => array(random, elem, &[&[few], cell].concat()).into(),
    }
}

/// Like Match, but NaN equals itself.
fn same(a: &Value, b: &Value) -> bool {
    match (a.as_array(), b.as_array()) {
        (Some(a), Some(b)) => a.shape() == b.shape() && a.iter().zip(b.iter()).all(|(a, b)| same(&a, &b)),
        _ => a.bits() == b.bits() || matches(a, b),
    }
}

#[track_caller]
fn assert_agree(found: &Result<Value>, expected: &Result<Value>, f: &Value, x: &Array) {
    let agree = match (found, expected) {
        (Ok(found), Ok(expected)) => same(found, expected),
        _ => found.is_err() == expected.is_err(),
    };
    assert!(agree, "{f:?} on {:?} {}: {found:?}, not {expected:?}", x.elem(), format::shape(x.shape()));
}

/// The same array as a unique copy, a shared one, a wider one, and a view at an odd offset.
fn storages(x: &Array) -> [Array; 4] {
    let mut padded = Array::zeroed(x.elem(), &[x.count() + 1]).unwrap();
    padded.copy_from(1, x, 0, x.count());
    let view = padded.with_fill(x.inherited_fill()).part(1, x.shape()).unwrap();
    let wider = x.elem().join(if x.elem().is_char() { Elem::C32 } else { Elem::F64 });
    [x.copied(x.elem()).unwrap(), x.clone(), x.copied(wider).unwrap(), view]
}

fn each_case(glyphs: &str, mut test: impl FnMut(&mut Vm, &mut Random, char, Array)) {
    let mut vm = Vm::new();
    for_each_level(|level| {
        let random = &mut Random::new(level as u64);
        for glyph in glyphs.chars().cycle().take(ROUNDS * glyphs.chars().count()) {
            let x = argument(random);
            test(&mut vm, random, glyph, x);
        }
    })
}

#[test]
fn storage_does_not_change_monadic_results() {
    each_case("∧∨⥊≍»«⌽⍉⍋⍒⊏⊑⊐⊒∊⍷>", |vm, _, glyph, x| {
        let f = prim(glyph).into();
        let expected = vm.call1(&f, x.copied(Elem::Boxed).unwrap().into());
        storages(&x).into_iter().for_each(|stored| assert_agree(&vm.call1(&f, stored.into()), &expected, &f, &x));
    })
}

#[test]
fn storage_does_not_change_dyadic_results() {
    each_case("≡⥊∾≍↑↓↕»«⌽⍉/⍋⍒⊏⊑⊐⊒∊⍷⊔", |vm, random, glyph, x| {
        let (f, w) = (prim(glyph).into(), left_argument(random, glyph, x.elem(), x.shape()));
        let plain = w.as_array().map_or(w.clone(), |w| w.copied(Elem::Boxed).unwrap().into());
        let expected = vm.call2(&f, plain, x.copied(Elem::Boxed).unwrap().into());
        for stored in storages(&x) {
            let w = w.as_array().map_or(w.clone(), |w| storages(w).into_iter().nth(random.below(4)).unwrap().into());
            assert_agree(&vm.call2(&f, w, stored.into()), &expected, &f, &x);
        }
    })
}

#[test]
fn searches_and_sorts_follow_match_and_the_ordering() {
    each_case("⊐⍋", |vm, _, glyph, x| {
        let cells: Vec<Value> = (0..x.length().min(130)).map(|index| major_cell(&x, index).unwrap().into()).collect();
        let x = Value::from(x.part(0, &[&[cells.len()], x.cell_shape()].concat()).unwrap());
        let mut expected: Vec<usize> = (0..cells.len()).collect();
        if glyph == '⍋' {
            expected.sort_by(|&a, &b| compare(&cells[a], &cells[b]).unwrap());
        } else {
            expected
                .iter_mut()
                .for_each(|at| *at = cells.iter().position(|cell| matches(cell, &cells[*at])).unwrap_or(cells.len()));
        }
        let found = vm.call(&prim(glyph).into(), (glyph == '⊐').then(|| x.clone()), x.clone()).unwrap();
        assert!(matches(&found, &Array::from_naturals(&expected).unwrap().into()), "{glyph} on {x:?}");
        assert_eq!(hash(&x), hash(&x.as_array().unwrap().copied(Elem::Boxed).unwrap().into()));
    })
}

/// A function that no fast path can recognize.
struct Opaque(Value);

impl Native for Opaque {
    fn name(&self) -> String {
        "an opaque function".into()
    }

    fn call(&self, vm: &mut Vm, _: &[&Value], w: Option<Value>, x: Value) -> Result<Value> {
        vm.call(&self.0, w, x)
    }
}

#[test]
fn cells_at_once_agree_with_cells_in_turn() {
    each_case("<=≠∧∨⥊∾≍⋈↑↓↕»«⌽⍉/⊏⊑", |vm, random, glyph, x| {
        let frame = 1 + random.below(x.rank());
        if x.shape()[..frame].contains(&0) {
            return;
        }
        let w = left_argument(random, glyph, x.elem(), &x.shape()[frame..]);
        let other = random.pick(&[Elem::I16, x.elem()]);
        let (f, w) = match random.below(4) {
            0 => (Derived::modifier2(w, Prim::Before, prim(glyph).into()), None),
            1 => (Derived::modifier2(Prim::Rotate.into(), Prim::Atop, prim(glyph).into()), None),
            2 if "∾≍»«".contains(glyph) => (prim(glyph).into(), Some(array(random, other, x.shape()).into())),
            _ => (prim(glyph).into(), None),
        };
        let mut call = |f: Value| {
            vm.call(&Derived::modifier2(f, Prim::Rank, (-(frame as i64)).into()), w.clone(), x.clone().into())
        };
        assert_agree(&call(f.clone()), &call(Value::native(Opaque(f.clone()))), &f, &x);
    })
}

#[test]
fn selections_under_agree_with_tracing() {
    each_case("↑↓/⊏⊑", |vm, random, glyph, x| {
        let g = Derived::modifier2(left_argument(random, glyph, x.elem(), x.shape()), Prim::Before, prim(glyph).into());
        let traced = Derived::modifier2(g.clone(), Prim::Valences, Prim::Right.into());
        let f = random.pick(&[Prim::Rotate.into(), Derived::modifier2(0.5.into(), Prim::Depth, 0.into())]);
        let mut call = |g: &Value, x: Array| vm.call1(&Derived::modifier2(f.clone(), Prim::Under, g.clone()), x.into());
        let (expected, before) = (call(&traced, x.copied(Elem::Boxed).unwrap()), x.copied(x.elem()).unwrap());
        storages(&x).into_iter().for_each(|stored| assert_agree(&call(&g, stored), &expected, &g, &x));
        assert!(same(x.as_value(), before.as_value()));
    })
}

#[test]
fn rearrangements_under_agree_with_tracing() {
    each_case("⥊⌽⍉", |vm, random, glyph, x| {
        let bound = |number: i32, glyph| Derived::modifier2(number.into(), Prim::Before, prim(glyph).into());
        let g = if glyph == '⌽' && random.below(2) == 0 { bound(-3, '⌽') } else { prim(glyph).into() };
        let constant = Derived::modifier1(7.into(), Prim::Each);
        let f =
            random.pick(&[Prim::Span.into(), bound(2, '-'), constant, Prim::Rotate.into(), Prim::ShiftAfter.into()]);
        let mut call = |f: Value, x: Array| vm.call1(&Derived::modifier2(f, Prim::Under, g.clone()), x.into());
        let expected = call(Value::native(Opaque(f.clone())), x.clone());
        storages(&x).into_iter().for_each(|stored| assert_agree(&call(f.clone(), stored), &expected, &f, &x));
    })
}

#[test]
fn counting_indices_undoes_indices() {
    each_case("/", |vm, random, glyph, _| {
        let (count, bound) = (length(random), random.pick(&[2, 4, 16, 17, 300]));
        let indices = integers(random, &[count], 0, bound).into_array();
        let mut expected = vec![0; indices.iter().map(|index| index.as_natural().unwrap() + 1).max().unwrap_or(0)];
        indices.iter().for_each(|index| expected[index.as_natural().unwrap()] += 1);
        let (f, expected) = (Derived::modifier1(prim(glyph).into(), Prim::Undo), Array::from_naturals(&expected));
        let (sorted, expected) =
            (prims::monadic(Prim::And)(indices.clone().into()).unwrap(), expected.map(Value::from));
        for stored in storages(&indices).into_iter().map(Value::from).chain([sorted]) {
            assert_agree(&vm.call1(&f, stored), &expected, &f, &indices);
        }
    })
}

#[test]
fn groups_are_selections_by_key() {
    each_case("⊔", |vm, random, glyph, x| {
        let (bound, dropped) = (random.pick(&[2, 9, 300, 20_000]), random.pick(&[0.0, 0.02, 0.7]));
        let mut keys: Vec<i32> = (0..x.length())
            .map(|_| if random.fraction() < dropped { -1 } else { random.below(bound) as i32 })
            .collect();
        if random.below(3) == 0 {
            keys.sort_unstable();
        }
        let mut members = vec![Vec::new(); keys.iter().max().map_or(0, |&most| (most + 1) as usize)];
        for (at, &key) in keys.iter().enumerate().filter(|&(_, &key)| key >= 0) {
            members[key as usize].push(at);
        }
        let select = |at: &Vec<usize>| prims::dyadic(Prim::Select)(Array::from_naturals(at)?.into(), x.clone().into());
        let expected =
            members.iter().map(select).collect::<Result<Vec<_>>>().and_then(|groups| Array::from_slice(&groups));
        let (f, w) = (prim(glyph).into(), Array::from_slice(&keys).unwrap().squeeze());
        assert_agree(&vm.call2(&f, w.into(), x.clone().into()), &expected.map(Value::from), &f, &x);
    })
}

#[test]
fn pairs_of_elements_agree_with_calls() {
    each_case("⋈≍∾", |vm, random, glyph, x| {
        let elem = random.pick(&[x.elem(), Elem::I8, Elem::Bit]);
        let w = Value::from(array(random, elem, x.shape()));
        let mut call = |f: Value| vm.call2(&Derived::modifier1(f, Prim::Each), w.clone(), x.clone().into());
        let f = Value::from(prim(glyph));
        assert_agree(&call(f.clone()), &call(Value::native(Opaque(f.clone()))), &f, &x);
    })
}
