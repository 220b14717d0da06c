//! Index maps: reading a list in another arrangement without building that.

use crate::structure::Stride;
use crate::{Column, ColumnMut, Type, convert, structure};

/// Shorter runs are written many at a time.
const LONG_RUN: usize = 128;

static ZEROS: [u8; 4096] = [0; _];

/// What lies past the ends of a row.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Edge {
    Zeros,
    /// The row again.
    Wraps,
}

/// Which element of a source goes at each position. No length is zero.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Map {
    /// Each element this many times.
    Runs(usize),
    /// All of the elements, over and over.
    Cycle,
    /// From each row of `source` elements, `length` of them from `offset` on.
    Rows { length: usize, source: usize, offset: isize, edge: Edge },
    /// Each row of this length backward. The source is not bits.
    Backward(usize),
    /// The cells of this length, last first.
    CellsBackward(usize),
}

/// Where a stretch of positions comes from.
enum Stretch {
    /// From this element up.
    Rising(usize),
    /// From this element down.
    Falling(usize),
    Constant(f64),
}

impl Map {
    /// The stretch that starts at a position, and its length.
    #[inline]
    fn stretch(self, source: Column, position: usize) -> (Stretch, usize) {
        let split = |length: usize| (position / length, position % length);
        match self {
            Map::Runs(run) => (Stretch::Constant(source.get(position / run)), run - position % run),
            Map::Cycle => (Stretch::Rising(position % source.len), source.len - position % source.len),
            Map::Rows { length, source, offset, edge } => {
                let (row, column) = split(length);
                let index = column as isize + offset;
                let index = if edge == Edge::Wraps { index.rem_euclid(source as isize) } else { index };
                let (stretch, len) = match usize::try_from(index) {
                    Err(_) => (Stretch::Constant(0.0), index.unsigned_abs()),
                    Ok(index) if index >= source => (Stretch::Constant(0.0), length),
                    Ok(index) => (Stretch::Rising(row * source + index), source - index),
                };
                (stretch, len.min(length - column))
            }
            Map::Backward(length) => {
                let (row, column) = split(length);
                (Stretch::Falling(row * length + length - 1 - column), length - column)
            }
            Map::CellsBackward(length) => {
                let (cell, within) = split(length);
                (Stretch::Rising(source.len - (cell + 1) * length + within), length - within)
            }
        }
    }

    /// The elements from a position on, if they lie in the source just as they are wanted.
    pub(super) fn part(self, source: Column<'_>, position: usize, len: usize) -> Option<Column<'_>> {
        match self.stretch(source, position) {
            (Stretch::Rising(index), available) if available >= len => {
                (source.kind != Type::Bit || index.is_multiple_of(64)).then(|| source.part(index, len))
            }
            _ => None,
        }
    }

    /// Writes whole rows of `length` elements, which come from rows of `stride`, a stretch of columns at a time.
    fn write_rows(self, source: Column, position: usize, [length, stride]: [usize; 2], out: &mut [u8]) {
        let (mut column, width) = (0, source.kind.width() / 8);
        while column < length {
            let (stretch, len) = self.stretch(source, position + column);
            let (x, from) = match stretch {
                Stretch::Rising(index) => (bytes(source), Stride::new(index, stride).scaled(width)),
                _ => (&ZEROS[..], Stride::new(0, 0)),
            };
            let rows = out.len() / (length * width);
            structure::copy_rows(out, Stride::new(column, length).scaled(width), x, from, len * width, rows);
            column += len;
        }
    }

    /// Writes the elements from a position on to `out`, which has the source's type.
    pub(super) fn write(self, source: Column, position: usize, mut out: ColumnMut) {
        let (mut done, width) = (0, source.kind.width() / 8);
        while done < out.len {
            let left = out.len - done;
            if let Map::Runs(run @ ..LONG_RUN) = self
                && (position + done).is_multiple_of(run)
                && left >= run
                && source.kind != Type::Bit
            {
                let (elements, len) = (source.part((position + done) / run, left / run), left / run * run);
                structure::repeat(bytes_mut(&mut out, done, len), bytes(elements), width, run);
                done += len;
                continue;
            }
            if let Map::Rows { length, source: stride, .. } = self
                && left >= 2 * length
                && (position + done).is_multiple_of(length)
                && source.kind != Type::Bit
                && length * width <= ZEROS.len()
            {
                let rows = left / length;
                self.write_rows(source, position + done, [length, stride], bytes_mut(&mut out, done, rows * length));
                done += rows * length;
                continue;
            }
            let (stretch, len) = self.stretch(source, position + done);
            let len = len.min(left);
            match stretch {
                Stretch::Rising(index) if source.kind == Type::Bit => {
                    crate::bits::copy(reborrow(&mut out).words(), done, source.words(), index, len)
                }
                Stretch::Rising(index) => {
                    crate::copy_bytes(bytes_mut(&mut out, done, len), bytes(source.part(index, len)))
                }
                Stretch::Falling(index) => structure::reverse(
                    bytes_mut(&mut out, done, len),
                    bytes(source.part(index + 1 - len, len)),
                    width,
                    len,
                ),
                Stretch::Constant(0.0) if source.kind != Type::Bit && !matches!(self, Map::Runs(_)) => {
                    bytes_mut(&mut out, done, len).fill(0)
                }
                Stretch::Constant(number) => fill(&mut out, done, len, number),
            }
            done += len;
        }
    }

    /// Writes a number to each place that has no source, in `out`, which has the elements from a position on.
    pub(super) fn pad(self, position: usize, number: f64, mut out: ColumnMut) {
        let Map::Rows { length, source, offset, edge: Edge::Zeros } = self else { return };
        let column = |index: isize| (index - offset).clamp(0, length as isize) as usize;
        let (gaps, end) = ([0..column(0), column(source as isize)..length], position + out.len);
        for row in (position / length * length..end).step_by(length) {
            for gap in &gaps {
                let (from, to) = ((row + gap.start).max(position), (row + gap.end).min(end));
                if from < to {
                    fill(&mut out, from - position, to - from, number);
                }
            }
        }
    }
}

fn fill(out: &mut ColumnMut, start: usize, len: usize, number: f64) {
    if out.kind == Type::Bit {
        return crate::bits::fill(reborrow(out).words(), start, len, number != 0.0);
    }
    let data = bytes_mut(out, start, len).as_mut_ptr();
    // SAFETY: it is a part of `out`, which is borrowed for the call.
    convert::fill(unsafe { ColumnMut::from_raw(out.kind, data, len) }, number)
}

fn reborrow<'a>(column: &'a mut ColumnMut) -> ColumnMut<'a> {
    // SAFETY: the original cannot be used while the result lives.
    unsafe { ColumnMut::from_raw(column.kind, column.data, column.len) }
}

pub(super) fn bytes(column: Column<'_>) -> &[u8] {
    // SAFETY: a column holds this many plain bytes.
    unsafe { std::slice::from_raw_parts(column.data, column.kind.bytes(column.len)) }
}

/// The bytes of `len` elements from `start` on. Bits must start at a word.
pub(super) fn bytes_mut<'a>(column: &'a mut ColumnMut, start: usize, len: usize) -> &'a mut [u8] {
    // SAFETY: as in `bytes`, and the column is exclusive.
    let all = unsafe { std::slice::from_raw_parts_mut(column.data, column.kind.bytes(column.len)) };
    &mut all[column.kind.bytes(start)..][..column.kind.bytes(len)]
}
