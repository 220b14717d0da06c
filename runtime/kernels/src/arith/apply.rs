//! Running a kernel on arguments of any type and layout.
//!
//! | Argument | How the kernel reads it |
//! |---|---|
//! | a number, or a list in the kernel's type | directly, in one call |
//! | a list in another type | converted a tile at a time, so it stays in the first-level cache |
//! | long runs of one element, or long repeated cells | a call for each run or cell |
//! | short runs | written out a tile at a time |
//! | one short cell, repeated | written out once, to fill a tile |

use std::mem::MaybeUninit;

use super::Kernel;
use crate::column::{Lane, with_lane};
use crate::stream::Stream;
use crate::{Column, ColumnMut, Type, bits, convert, dispatch, stay_scalar, structure};

/// Two tiles and the lines in flight fit any first-level cache.
const TILE_BYTES: usize = 8192;
/// A run or cell with fewer bytes costs less to write out than to give a call of its own.
const SHORT_BYTES: usize = 1024;
/// Lists of up to this length are converted whole. Tiles for two are less than a page of stack, which needs no probe.
const SHORT_LIST: usize = 192;
const SHORT_TILE: usize = SHORT_LIST * size_of::<f64>() + STEP_BYTES;
/// Runs are written in steps of this many bytes, and may go one step too far.
const STEP_BYTES: usize = 32;
/// How many elements go to the rescue function when a loop stops. It is at least a chunk.
const RESCUED: usize = 16;

/// How an argument's elements are repeated to line up with the result: each `run` times, in cells of `cell`
/// results, and each such cell `copies` times. None is zero, and `run` divides `cell`.
#[derive(Clone, Copy, Debug)]
pub struct Spread {
    pub run: usize,
    pub cell: usize,
    pub copies: usize,
}

impl Spread {
    /// The element for a position in the result, and for how many positions it repeats or, with no runs, counts up.
    #[inline]
    pub fn locate(self, position: usize) -> (usize, usize) {
        let (index, left) = if self.copies == 1 {
            (position, usize::MAX)
        } else {
            let (cells, within) = (position / self.cell, position % self.cell);
            (cells / self.copies * self.cell + within, self.cell - within)
        };
        if self.run == 1 { (index, left) } else { (index / self.run, self.run - index % self.run) }
    }
}

/// An argument. The kernel's type must hold its numbers.
#[derive(Clone, Copy)]
pub enum Operand<'a> {
    Number(f64),
    /// One element for each result.
    List(Column<'a>),
    Spread(Column<'a>, &'a Spread),
    /// What the result's column holds before the call.
    InPlace,
}

/// Writes results to `out` from `start` on, and returns where it stopped: the end, unless a result was not valid.
/// The type of `out` must hold the valid results. If it is bits, `start` must be zero.
#[inline(always)]
pub fn apply(kernel: &Kernel, w: Operand, x: Operand, out: ColumnMut, start: usize) -> usize {
    let (mut w_word, mut x_word) = (0, 0);
    if start == 0
        && out.kind == kernel.result
        && let Some(w) = direct(w, kernel.left, &out, &mut w_word)
        && let Some(x) = direct(x, kernel.right, &out, &mut x_word)
    {
        // SAFETY: the types and lengths were checked, and `out` is exclusive.
        return unsafe { run(kernel, w, x, out.data, out.len) };
    }
    apply_indirectly(kernel, &{ w }, &{ x }, out, start)
}

impl Kernel {
    /// Whether it can read these operands as they are.
    #[inline(always)]
    pub fn takes(&self, w: Operand, x: Operand) -> bool {
        let fits = |operand, kind| match operand {
            Operand::List(list) => list.kind == kind,
            _ => matches!(operand, Operand::Number(_)),
        };
        fits(w, self.left) && fits(x, self.right)
    }
}

/// As `apply`, with nothing left to check.
///
/// # Safety
/// The kernel `takes` the operands. `out` has its result type and may be written: it is apart from each list, or is
/// that very list.
#[inline(always)]
pub unsafe fn apply_over(kernel: &Kernel, w: Operand, x: Operand, out: Column) -> usize {
    #[inline(always)]
    fn stream(operand: Operand, kind: Type, len: usize, word: &mut u64) -> Stream {
        match operand {
            Operand::List(list) if list.len == len => Stream::list(list.data),
            Operand::Number(number) => repeated(number, kind, word),
            _ => unreachable!("an operand is a number, or a list as long as the result"),
        }
    }
    let (mut w_word, mut x_word) = (0, 0);
    let (w, x) = (stream(w, kernel.left, out.len, &mut w_word), stream(x, kernel.right, out.len, &mut x_word));
    // SAFETY: the caller's promise.
    unsafe { run(kernel, w, x, out.data.cast_mut(), out.len) }
}

/// Short arguments in other types or layouts are written out whole, which spares them the work of dividing into pieces.
#[inline(never)]
fn apply_indirectly(kernel: &Kernel, w: &Operand, x: &Operand, out: ColumnMut, start: usize) -> usize {
    let [w_tile, x_tile] = &mut [const { Tile::<SHORT_TILE>::EMPTY }; 2];
    let (mut w_word, mut x_word) = (0, 0);
    if start == 0
        && out.kind == kernel.result
        && out.len <= SHORT_LIST
        && let Some(w) = direct(*w, kernel.left, &out, &mut w_word).or_else(|| converted(w, kernel.left, &out, w_tile))
        && let Some(x) =
            direct(*x, kernel.right, &out, &mut x_word).or_else(|| converted(x, kernel.right, &out, x_tile))
    {
        // SAFETY: the types and lengths were checked, and `out` is exclusive.
        return unsafe { run(kernel, w, x, out.data, out.len) };
    }
    apply_in_pieces(kernel, w, x, out, start)
}

/// The stream for an operand that is written out into a tile, if it is of a kind that can be.
#[inline(always)]
fn converted(operand: &Operand, kind: Type, out: &ColumnMut, tile: &mut Tile<SHORT_TILE>) -> Option<Stream> {
    match *operand {
        Operand::List(mut list) if list.len == out.len => {
            if list.kind == Type::Bit {
                // Bits take whole words, and whole chunks of them are the quickest to unpack.
                list.len = list.len.next_multiple_of(32);
            }
            convert::copy(tile.column(kind, list.len), 0, list, 0, list.len);
        }
        Operand::Spread(list, &Spread { run, copies: 1, .. }) if list.len * run == out.len => {
            write_runs(tile, kind, list, 0, list.len, run);
        }
        Operand::Spread(list, &Spread { run: 1, cell, .. }) if list.len == cell && kind != Type::Bit => {
            write_cycle(tile, kind, list, out.len);
        }
        _ => return None,
    }
    Some(Stream::list(tile.written(kind, out.len).data))
}

/// The stream for an operand that needs no tile. A number is kept in `word`.
#[inline(always)]
fn direct(operand: Operand, kind: Type, out: &ColumnMut, word: &mut u64) -> Option<Stream> {
    match operand {
        Operand::Number(number) => Some(repeated(number, kind, word)),
        Operand::List(list) if list.kind == kind && list.len == out.len => Some(Stream::list(list.data)),
        Operand::InPlace if out.kind == kind => Some(Stream::list(out.data)),
        _ => None,
    }
}

#[inline(always)]
fn repeated(number: f64, kind: Type, word: &mut u64) -> Stream {
    *word = kind.encode(number);
    Stream { data: std::ptr::from_ref(word).cast(), repeats: true }
}

/// # Safety
/// As for `Kernel::run`.
#[inline(always)]
unsafe fn run(kernel: &Kernel, w: Stream, x: Stream, out: *mut u8, len: usize) -> usize {
    // SAFETY: the caller's promise.
    unsafe {
        let done = (kernel.run)(w, x, out, len);
        if done < len && kernel.rescue.is_some() { rescue(kernel, w, x, out, len, done) } else { done }
    }
}

/// # Safety
/// As for `Kernel::run`.
#[cold]
unsafe fn rescue(kernel: &Kernel, w: Stream, x: Stream, out: *mut u8, len: usize, mut done: usize) -> usize {
    let Some(function) = kernel.rescue else { return done };
    while done < len {
        let end = len.min(done + RESCUED);
        // SAFETY: the caller's promise; a kernel with a rescue function has only floats.
        unsafe {
            (done..end).for_each(|index| out.cast::<f64>().add(index).write(function(w.get(index), x.get(index))));
            done = end + (kernel.run)(w.skip(end * 8), x.skip(end * 8), out.add(end * 8), len - end);
        }
    }
    len
}

#[repr(C, align(64))]
struct Tile<const BYTES: usize = { TILE_BYTES + STEP_BYTES }>(MaybeUninit<[u8; BYTES]>);

impl<const BYTES: usize> Tile<BYTES> {
    const EMPTY: Self = Tile(MaybeUninit::uninit());

    #[inline(always)]
    fn column(&mut self, kind: Type, len: usize) -> ColumnMut<'_> {
        assert!(kind.bytes(len) <= BYTES);
        let data = self.0.as_mut_ptr().cast::<u8>();
        // SAFETY: the tile has room. The compiler must assume that the empty assembly wrote it, so its bytes are
        // arbitrary instead of undefined.
        unsafe {
            std::arch::asm!("/* {0} */", in(reg) data, options(nostack, preserves_flags));
            ColumnMut::from_raw(kind, data, len)
        }
    }

    /// The start of the tile, which `column` must have been called for.
    #[inline(always)]
    fn written(&self, kind: Type, len: usize) -> Column<'_> {
        assert!(kind.bytes(len) <= BYTES);
        // SAFETY: the tile has room, and `column` made its bytes defined.
        unsafe { Column::from_raw(kind, self.0.as_ptr().cast(), len) }
    }
}

/// How many elements a tile holds.
#[inline(always)]
fn capacity(kind: Type) -> usize {
    (TILE_BYTES * 8) >> kind.width().trailing_zeros()
}

/// One operand, a piece at a time.
struct Reader<'a> {
    operand: Operand<'a>,
    kind: Type,
    word: u64,
    /// How many elements of the tile are copies of the operand's one cell, or zero.
    cycle: usize,
    tile: &'a mut Tile,
}

impl<'a> Reader<'a> {
    #[inline(always)]
    fn new(operand: &Operand<'a>, kind: Type, len: usize, tile: &'a mut Tile) -> Reader<'a> {
        let mut reader = Reader { operand: *operand, kind, word: 0, cycle: 0, tile };
        if let Operand::Spread(cell, &Spread { run: 1, cell: period, .. }) = *operand
            && cell.len == period
            && kind != Type::Bit
            && 2 * period <= capacity(kind)
        {
            reader.cycle = len.min(capacity(kind) / period * period);
            write_cycle(reader.tile, kind, cell, reader.cycle);
        }
        reader
    }

    /// The stream from a position in the result, and how many elements it has: at least one, and at most `limit`.
    #[inline(always)]
    fn read(&mut self, position: usize, limit: usize, out: &ColumnMut) -> (Stream, usize) {
        let kind = self.kind;
        let (source, index, len) = match self.operand {
            Operand::Number(number) => return (repeated(number, kind, &mut self.word), limit),
            Operand::List(list) => (list, position, limit),
            // SAFETY: the column is used only until the kernel is called.
            Operand::InPlace => (unsafe { Column::from_raw(out.kind, out.data, out.len) }, position, limit),
            Operand::Spread(..) if self.cycle > 0 => {
                let index = position % self.cycle;
                let part = self.tile.written(kind, self.cycle).part(index, limit.min(self.cycle - index));
                return (Stream::list(part.data), part.len);
            }
            Operand::Spread(source, spread) => {
                let (index, left) = spread.locate(position);
                if spread.run == 1 {
                    (source, index, left.min(limit))
                } else if spread.copies == 1 && left == spread.run && left <= limit && kind.bytes(left) < SHORT_BYTES {
                    let runs = limit.min(capacity(kind)) / spread.run;
                    return (write_runs(self.tile, kind, source, index, runs, spread.run), runs * spread.run);
                } else {
                    return (repeated(source.get(index), kind, &mut self.word), left.min(limit));
                }
            }
        };
        if source.kind == kind && (kind != Type::Bit || index.is_multiple_of(64)) {
            return (Stream::list(source.part(index, len).data), len);
        }
        let len = len.min(capacity(kind));
        convert::copy(self.tile.column(kind, len), 0, source, index, len);
        (Stream::list(self.tile.written(kind, len).data), len)
    }
}

/// Fills `len` elements of a tile with copies of a cell.
fn write_cycle<const BYTES: usize>(tile: &mut Tile<BYTES>, kind: Type, cell: Column, len: usize) {
    let first = cell.len.min(len);
    convert::copy(tile.column(kind, len), 0, cell, 0, first);
    structure::cycle(tile.column(Type::U8, kind.bytes(len)).lanes(), kind.bytes(first));
}

/// Fills a tile with `runs` elements from `index` on, each `run` times.
#[inline(never)]
fn write_runs<const BYTES: usize>(
    tile: &mut Tile<BYTES>,
    kind: Type,
    source: Column,
    index: usize,
    runs: usize,
    run: usize,
) -> Stream {
    fn repeat<T: Lane, const STEP: usize>(out: &mut [T], source: &[T], run: usize) {
        assert!(source.len() * run + STEP <= out.len());
        if size_of_val(out) > SHORT_BYTES && crate::Simd::current() == crate::Simd::Avx512 {
            let out = bytemuck::cast_slice_mut(&mut out[..source.len() * run]);
            return structure::repeat(out, bytemuck::cast_slice(source), size_of::<T>(), run);
        }
        dispatch!(for (index, &element) in source.iter().enumerate() {
            let mut at = index * run;
            loop {
                // SAFETY: there is room for a step past the last run.
                unsafe { out.as_mut_ptr().add(at).cast::<[T; STEP]>().write([element; STEP]) };
                stay_scalar();
                at += STEP;
                if at >= (index + 1) * run {
                    break;
                }
            }
        })
    }
    let mut converted = Tile::<BYTES>::EMPTY;
    let elements = if source.kind == kind && kind != Type::Bit {
        source.part(index, runs)
    } else {
        convert::copy(converted.column(kind, runs), 0, source, index, runs);
        converted.written(kind, runs)
    };
    with_lane!(kind, T => {
        const STEP: usize = STEP_BYTES / size_of::<T>();
        repeat::<T, STEP>(tile.column(kind, runs * run + STEP).lanes(), elements.lanes(), run)
    }, Bit => {
        let out = tile.column(kind, runs * run).words();
        (0..runs).for_each(|index| bits::fill(out, index * run, run, elements.get(index) != 0.0));
    });
    Stream::list(tile.written(kind, runs * run).data)
}

#[inline(never)]
fn apply_in_pieces(kernel: &Kernel, w: &Operand, x: &Operand, out: ColumnMut, start: usize) -> usize {
    let [w_tile, x_tile, results] = &mut [const { <Tile>::EMPTY }; 3];
    let mut left = Reader::new(w, kernel.left, out.len, w_tile);
    let mut right = Reader::new(x, kernel.right, out.len, x_tile);
    let in_place = matches!(w, Operand::InPlace) || matches!(x, Operand::InPlace);
    // Whichever argument makes the shorter pieces goes first, so that the other converts no more than is used.
    let right_first = matches!(x, Operand::Spread(..)) && right.cycle == 0;
    let mut position = start;
    while position < out.len {
        let mut limit = out.len - position;
        // Kernels write bits by the word, which would overwrite arguments that are still to be read in place.
        let whole_words = out.kind != Type::Bit || position.is_multiple_of(64) && !in_place;
        let straight = out.kind == kernel.result && whole_words;
        if !straight {
            limit = limit.min(capacity(kernel.result));
        }
        let (w, x, len) = if right_first {
            let (x, len) = right.read(position, limit, &out);
            let (w, len) = left.read(position, len, &out);
            (w, x, len)
        } else {
            let (w, len) = left.read(position, limit, &out);
            let (x, len) = right.read(position, len, &out);
            (w, x, len)
        };
        let target = if straight {
            out.data.wrapping_add(position * out.kind.width() / 8)
        } else {
            results.column(kernel.result, len).data
        };
        // SAFETY: the streams and the target have `len` elements of the kernel's types. A stream that is part of
        // `out` has its type and position.
        let done = unsafe { run(kernel, w, x, target, len) };
        if !straight {
            // SAFETY: `out` is exclusive, and the streams are no longer in use.
            let out = unsafe { ColumnMut::from_raw(out.kind, out.data, out.len) };
            convert::copy(out, position, results.written(kernel.result, done), 0, done);
        }
        position += done;
        if done < len {
            break;
        }
    }
    position
}
