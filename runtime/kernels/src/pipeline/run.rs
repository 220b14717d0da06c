//! Running a schedule over a range of positions.

use std::cell::RefCell;
use std::marker::PhantomData;
use std::ops::Range;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Mutex, PoisonError};

use super::map::{bytes, bytes_mut};
use super::schedule::{Action, Home, Input, repeated};
use super::{Arg, Id, Map, Op, Schedule};
use crate::arith::wrapping::{self, Bytes};
use crate::arith::{Operand, apply};
use crate::{Column, ColumnMut, Type, convert, dispatch, interrupt, parallel};

/// Smaller tiles would stay in the first-level cache, but lose as much to the calls for each.
const TILE_BYTES: usize = 16 << 10;
/// Threads take this many tiles at a time, and look for an interrupt between them.
const TILES_PER_PART: usize = 4;

/// The padding keeps tiles from falling on the same cache sets.
#[derive(Clone)]
#[repr(C, align(64))]
struct Tile([u8; TILE_BYTES + 320]);

/// What a thread needs to run a tile.
#[derive(Default)]
struct Scratch {
    tiles: Vec<Tile>,
    /// Where each step's values are.
    data: Vec<*const u8>,
    words: Vec<u64>,
}

thread_local! {
    static SCRATCH: RefCell<Scratch> = RefCell::default();
}

/// A list that a pipeline reads or writes.
pub struct Buffer<'a> {
    kind: Type,
    data: *mut u8,
    /// The positions that its elements stand for.
    positions: Range<usize>,
    is_exclusive: bool,
    borrow: PhantomData<&'a mut [u8]>,
}

// SAFETY: threads write only their own positions of a buffer, and never gather from one that is written.
unsafe impl Sync for Buffer<'_> {}

impl<'a> Buffer<'a> {
    pub fn shared(Column { kind, data, len, .. }: Column<'a>) -> Buffer<'a> {
        Buffer { kind, data: data.cast_mut(), positions: 0..len, is_exclusive: false, borrow: PhantomData }
    }

    /// A buffer that can be stored to, for the positions from `origin` on. That is a multiple of 64.
    pub fn exclusive(ColumnMut { kind, data, len, .. }: ColumnMut<'a>, origin: usize) -> Buffer<'a> {
        assert!(origin.is_multiple_of(64));
        Buffer { kind, data, positions: origin..origin + len, is_exclusive: true, borrow: PhantomData }
    }

    fn at(&self, position: usize) -> *mut u8 {
        self.data.wrapping_add((position - self.positions.start) * self.kind.width() / 8)
    }
}

/// Why a run did not finish, and the positions that it left undone.
pub struct Stopped {
    /// The step with a result that did not fit its type. Without one, the run was interrupted.
    pub step: Option<Id>,
    pub pending: Vec<Range<usize>>,
}

impl Schedule {
    /// Runs the steps for some positions, in tiles of at most `tile_limit` elements, which is a multiple of 64. So
    /// is the start of each range, unless an earlier run of like steps stopped there.
    pub fn run(
        &self,
        buffers: &mut [Buffer],
        ranges: &[Range<usize>],
        tile_limit: usize,
        threads: usize,
    ) -> Result<(), Stopped> {
        let buffers = &*buffers;
        assert!(tile_limit.is_multiple_of(64) && ranges.windows(2).all(|pair| pair[0].end <= pair[1].start));
        ranges.iter().for_each(|range| self.check(buffers, range));
        let widest = self.steps.iter().map(|step| step.kind.width()).max().unwrap_or(1);
        let tile = (TILE_BYTES * 8 / widest).min(tile_limit);
        let split = |range: &Range<usize>| {
            let end = range.end;
            range.clone().step_by(tile * TILES_PER_PART).map(move |start| start..end.min(start + tile * TILES_PER_PART))
        };
        let parts: Vec<Range<usize>> = ranges.iter().flat_map(split).collect();
        let (stops, stopped) = (AtomicBool::new(false), Mutex::new(Stopped { step: None, pending: Vec::new() }));
        parallel::for_each(threads, parts.len(), &|part| {
            let Range { start, end } = parts[part];
            let outcome = match stops.load(Ordering::Relaxed) || interrupt::is_raised() {
                true => Err((None, start)),
                false => SCRATCH.with_borrow_mut(|scratch| self.run_part(scratch, buffers, start..end, tile)),
            };
            if let Err((step, position)) = outcome {
                stops.store(true, Ordering::Relaxed);
                let mut stopped = stopped.lock().unwrap_or_else(PoisonError::into_inner);
                stopped.step = stopped.step.or(step);
                stopped.pending.push(position..end);
            }
        });
        let mut stopped = stopped.into_inner().unwrap_or_else(PoisonError::into_inner);
        stopped.pending.sort_by_key(|range| range.start);
        stopped.pending.dedup_by(|next, last| (last.end == next.start).then(|| last.end = next.end).is_some());
        if stopped.pending.is_empty() { Ok(()) } else { Err(stopped) }
    }

    /// Everything that the unsafe code below relies on.
    fn check(&self, buffers: &[Buffer], range: &Range<usize>) {
        let covers = |buffer: &Buffer, kind| {
            buffer.kind == kind && buffer.positions.start <= range.start && range.end <= buffer.positions.end
        };
        assert!(range.start.is_multiple_of(64) || self.steps.iter().all(|step| step.kind != Type::Bit));
        for step in &self.steps {
            match step.op {
                Op::Read(buffer) => assert!(covers(&buffers[buffer], step.kind)),
                Op::Gather(buffer, _) => assert!(!buffers[buffer].is_exclusive && buffers[buffer].kind == step.kind),
                _ => {}
            }
        }
        for (index, &(id, buffer)) in self.stores.iter().enumerate() {
            assert!(buffers[buffer].is_exclusive && covers(&buffers[buffer], self.steps[id.0].kind));
            assert!(self.stores[..index].iter().all(|store| store.1 != buffer));
        }
    }

    /// Fails with the step that stopped, and the start of its tile.
    fn run_part(
        &self,
        scratch: &mut Scratch,
        buffers: &[Buffer],
        range: Range<usize>,
        tile: usize,
    ) -> Result<(), (Option<Id>, usize)> {
        if scratch.tiles.len() < self.tiles {
            scratch.tiles.resize(self.tiles, Tile([0; _]));
        }
        scratch.data.resize(self.steps.len(), std::ptr::null());
        let Scratch { tiles, data, words } = scratch;
        let mut pass = Pass { schedule: self, buffers, tiles: tiles.as_mut_ptr(), data, words, position: 0, len: 0 };
        pass.position = range.start;
        while pass.position < range.end {
            let in_row = self.row.map_or(tile, |row| row - pass.position % row);
            pass.len = tile.min(in_row).min(range.end - pass.position);
            pass.run().map_err(|id| (Some(id), pass.position))?;
            pass.position += pass.len;
        }
        Ok(())
    }
}

/// The work on one tile.
struct Pass<'a> {
    schedule: &'a Schedule,
    buffers: &'a [Buffer<'a>],
    tiles: *mut Tile,
    data: &'a mut [*const u8],
    words: &'a mut Vec<u64>,
    position: usize,
    len: usize,
}

impl<'a> Pass<'a> {
    fn run(&mut self) -> Result<(), Id> {
        let schedule = self.schedule;
        for action in &schedule.actions {
            match action {
                &Action::Step(id) => self.step(id)?,
                Action::Formula { code, kind, inputs, outputs } => {
                    self.words.clear();
                    self.words.extend(inputs.iter().map(|input| match *input {
                        Input::Word(word) => word,
                        Input::Step(id) => self.data[id.0].expose_provenance() as u64,
                    }));
                    for &id in outputs {
                        let address = self.output(id).data.expose_provenance();
                        self.words.push(address as u64);
                    }
                    // SAFETY: these are the formula's arguments, all of one type. Homes are apart from their inputs,
                    // or are the very buffer that is read.
                    unsafe { code.run(self.words, kind.bytes(self.len)) }
                }
            }
        }
        for &(id, buffer) in schedule.stores.iter().filter(|store| schedule.homes[store.0.0] != Home::Buffer(store.1)) {
            let values = bytes(self.column(id));
            // SAFETY: the buffer has these positions, in this type, and is not where the values are.
            unsafe { self.buffers[buffer].at(self.position).copy_from_nonoverlapping(values.as_ptr(), values.len()) }
        }
        Ok(())
    }

    /// The values of a step that has run.
    fn column(&self, id: Id) -> Column<'a> {
        // SAFETY: a home is not reused until the last step that reads it has run.
        unsafe { Column::from_raw(self.schedule.steps[id.0].kind, self.data[id.0], self.len) }
    }

    /// Where a step is to write. An input that is there too must be read in place.
    fn output(&mut self, id: Id) -> ColumnMut<'a> {
        let data = match self.schedule.homes[id.0] {
            Home::Tile(tile) => self.tiles.wrapping_add(tile).cast(),
            Home::Buffer(buffer) => self.buffers[buffer].at(self.position),
            Home::Nowhere | Home::Scalar => unreachable!("a step that writes has a home"),
        };
        self.data[id.0] = data;
        // SAFETY: a tile has room for the widest type, and only this thread has these positions of a buffer.
        unsafe { ColumnMut::from_raw(self.schedule.steps[id.0].kind, data, self.len) }
    }

    #[inline(always)]
    fn operand(&self, arg: Arg, out: &ColumnMut) -> Operand<'a> {
        match arg {
            Arg::Number(number) => Operand::Number(number),
            Arg::Step(id) if self.schedule.homes[id.0] == Home::Scalar => {
                // SAFETY: the step points to one element of its source.
                Operand::Number(unsafe { Column::from_raw(self.schedule.steps[id.0].kind, self.data[id.0], 1) }.get(0))
            }
            Arg::Step(id) if self.data[id.0] == out.data => Operand::InPlace,
            Arg::Step(id) => Operand::List(self.column(id)),
        }
    }

    #[inline(always)]
    fn step(&mut self, id: Id) -> Result<(), Id> {
        let (step, position, len) = (&self.schedule.steps[id.0], self.position, self.len);
        match step.op {
            Op::Read(buffer) => self.data[id.0] = self.buffers[buffer].at(position),
            Op::Gather(buffer, map) => {
                let Buffer { kind, data, ref positions, .. } = self.buffers[buffer];
                // SAFETY: the buffer is a shared column.
                let source = unsafe { Column::from_raw(kind, data, positions.len()) };
                match (self.schedule.homes[id.0], map) {
                    (Home::Scalar, Map::Runs(run)) => self.data[id.0] = source.part(position / run, 1).data,
                    (Home::Tile(_), _) if let Some(part) = map.part(source, position, len) => {
                        self.data[id.0] = part.data
                    }
                    _ => map.write(source, position, self.output(id)),
                }
            }
            Op::Count => {
                let (out, first) = (self.output(id).lanes::<i32>(), position as i32);
                dispatch!(for (index, out) in out.iter_mut().enumerate() {
                    *out = first.wrapping_add(index as i32);
                })
            }
            Op::Convert(source) => convert::copy(self.output(id), 0, self.column(source), 0, len),
            Op::Pad(source, map, number) => {
                convert::copy(self.output(id), 0, self.column(source), 0, len);
                map.pad(position, number, self.output(id))
            }
            Op::Apply(kernel, _, ref args) => {
                let out = self.output(id);
                if apply(kernel, self.operand(args[0], &out), self.operand(args[1], &out), out, 0) < len {
                    return Err(id);
                }
            }
            Op::Wrap(operation, args) => {
                let mut out = self.output(id);
                let [w, x] = args.map(|arg| match arg {
                    Arg::Number(number) => Bytes::Repeated(repeated(number, step.kind).into()),
                    Arg::Step(source) if self.data[source.0] == out.data => Bytes::InPlace,
                    Arg::Step(source) => Bytes::List(bytes(self.column(source))),
                });
                wrapping::apply(operation, step.kind.width().div_ceil(8), &w, &x, bytes_mut(&mut out, 0, len));
            }
        }
        Ok(())
    }
}
