//! Find. Each row of the pattern is sought in the whole of the argument as one list, and the marks are combined at the
//! rows' offsets. A short row is compared a vector at a time; a long one is found in linear time by Knuth, Morris and
//! Pratt's algorithm.

use bytemuck::cast_slice;
use rasher_kernels::order::{self as kernels, Key};
use rasher_kernels::structure::bits;
use rasher_value::error::{Result, bail};
use rasher_value::format::describe;
use rasher_value::{Array, Elem, Value, heap};

use super::cells::{Shape, advance, joined, product};
use super::keys::{Cells, Keys, check_length, keys, with_key};
use super::transpose::{strided, strides};

/// Up to this length, comparing vectors beats a step for each element even if everything matches.
const MAX_COMPARED: usize = 64;

pub fn find(w: Value, x: Value) -> Result<Value> {
    let (w, x) = (w.into_array(), x.into_array());
    let Some(frame) = x.rank().checked_sub(w.rank()) else {
        bail!("𝕨⍷𝕩: 𝕩 must have rank {} or more for this 𝕨, but it is {}", w.rank(), describe(x.as_value()));
    };
    // A long pattern needs a table.
    heap::check_available(w.shape().last().map_or(0, |&row| row.min(w.count()) * size_of::<usize>()))?;
    if (w.rank(), x.rank(), w.elem()) == (1, 1, x.elem())
        && Keys::are_elements(x.elem())
        && let (Some(spare), 1..) = (x.count().checked_sub(w.count()), w.count())
    {
        let (pattern, text) = (w.bytes(), x.bytes());
        let search = |out: &mut [u64]| with_key!(x.elem().size(), K => find_list::<K>(out, cast_slice(pattern), cast_slice(text)));
        return Ok(Array::build_bits(&[spare + 1], search)?.into());
    }
    let mut shape = joined([x.shape()]);
    shape[frame..].iter_mut().zip(w.shape()).for_each(|(length, &size)| *length = (*length + 1).saturating_sub(size));
    if w.count() == 0 || product(&shape) == 0 {
        return Ok(Array::build_bits(&shape, |out| out.fill(u64::MAX))?.into());
    }
    // A wider pattern is narrowed if it can be, and otherwise holds something that the argument cannot.
    let w = match w.elem().join(x.elem()) {
        elem if elem == x.elem() || elem == Elem::Boxed => w,
        _ if w.narrowest().join(x.elem()) == x.elem() => w.converted(x.elem())?,
        _ => return Ok(Array::zeroed(Elem::Bit, &shape)?.into()),
    };
    if (w.elem(), x.elem(), w.rank(), x.rank()) == (Elem::Bit, Elem::Bit, 1, 1) && w.count() <= MAX_COMPARED {
        return Ok(
            Array::build_bits(&shape, |out| bits::find(out, w.bits().words[0], w.count(), x.bits().words))?.into()
        );
    }
    if w.elem().join(x.elem()) == Elem::Boxed {
        check_length("𝕨⍷𝕩", w.count() + x.count())?;
    }
    let [pattern, text] = keys([Cells::new(&w, w.rank()), Cells::new(&x, x.rank())])?;
    let (outer, row) = w.shape().split_last().map_or((&[][..], 1), |(&row, outer)| (outer, row));
    let find_row = |start: usize| {
        Array::build_bits(
            &[x.count() + 1 - row],
            |out| with_key!(text.width, K => find_list(out, &pattern.slice::<K>()[start..start + row], text.slice::<K>())),
        )
    };
    let mut marks = find_row(0)?;
    if x.rank() == 1 {
        return Ok(marks.into());
    }
    let (strides, mut index) = (strides(x.shape()), Shape::from_elem(0, outer.len()));
    for start in (row..w.count()).step_by(row) {
        rasher_kernels::interrupt::checkpoint();
        advance(&mut index, outer);
        let offset = index.iter().zip(&strides[frame..]).map(|(position, stride)| position * stride).sum();
        bits::and_shifted(marks.words_mut(), find_row(start)?.bits().words, offset);
    }
    Ok(strided(&marks, &shape, &strides)?.into())
}

fn find_list<K: Key>(out: &mut [u64], pattern: &[K], text: &[K]) {
    if pattern.len() <= MAX_COMPARED {
        return kernels::find(out, pattern, text);
    }
    // `borders[n]` is the length of the longest proper prefix that also ends the first `n` of the pattern.
    let extend = |borders: &[usize], mut matched: usize, key: K| {
        while matched > 0 && pattern.get(matched) != Some(&key) {
            matched = borders[matched];
        }
        matched + usize::from(pattern[matched] == key)
    };
    let mut borders = vec![0; pattern.len() + 1];
    for length in 1..pattern.len() {
        borders[length + 1] = extend(&borders, borders[length], pattern[length]);
    }
    out.fill(0);
    let mut matched = 0;
    for (index, &key) in text.iter().enumerate() {
        matched = extend(&borders, matched, key);
        if matched == pattern.len() {
            let start = index + 1 - matched;
            out[start / 64] |= 1 << (start % 64);
        }
    }
}
