//! The Depth modifier, as Each of itself one level down.

use rasher_kernels::interrupt::checkpoint;
use rasher_value::error::Result;
use rasher_value::{Array, Derived, Prim, Value, stack};

use super::each::each;
use super::rank::levels;
use crate::Vm;

pub fn depth(vm: &mut Vm, f: &Value, g: &Value, w: Option<Value>, x: Value) -> Result<Value> {
    let depths = levels("⚇", &vm.call(g, w.clone(), x.clone())?, w.is_some())?;
    let (into_w, into_x) =
        stack::interruptible(|| Ok((w.as_ref().is_some_and(|w| descends(w, depths[0])), descends(&x, depths[1]))))?;
    if !into_w && !into_x {
        return vm.call(f, w, x);
    }
    let mapped = |value: Value, descends: bool| if descends { value } else { Array::unit(value).into() };
    each(vm, &one_deeper(f, depths), w.map(|w| mapped(w, into_w)), mapped(x, into_x))
}

/// Whether Depth maps over an argument for which it has this number.
pub(crate) fn descends(x: &Value, depth: i64) -> bool {
    let is_deeper = |elements: &[Value]| {
        checkpoint();
        stack::deepen(|| elements.iter().any(|x| descends(x, depth - 1)))
    };
    x.as_array().is_some_and(|x| depth <= 0 || depth < i64::MAX && x.try_slice().is_some_and(is_deeper))
}

/// The function that `f⚇depths` maps over elements.
pub(crate) fn one_deeper(f: &Value, depths: [i64; 2]) -> Value {
    let next = depths.map(|depth| match depth {
        -1 => i64::MAX,
        _ => depth + i64::from(depth < 0),
    });
    if next == [i64::MAX; 2] {
        return f.clone();
    }
    Derived::modifier2(f.clone(), Prim::Depth, Array::list(&mut next.map(Value::from)).into())
}
