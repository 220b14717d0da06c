//! Finding where a run spends its time, by looking at it now and then.
//!
//! While a `Vm` has a sampler, running code keeps a *mark* up to date: one word that says where it is. A call saves
//! its caller's mark in an `Activation`, so the marks of all the calls in progress form a list, which a timer's signal
//! handler copies. The interpreter has separate instances of its loop that set marks, and the JIT compiles stores of
//! them. Code that is not being sampled has neither.

mod tree;

use std::cell::{Cell, RefCell, UnsafeCell};
use std::collections::BTreeMap;
use std::rc::Rc;
use std::sync::atomic::{Ordering, compiler_fence};

use foldhash::HashMap;
use tree::Tree;

use crate::Role;
use crate::block::{Block, Instruction, Routine};
use crate::error::Place;
use crate::source::Source;
use crate::value::{Value, Variable};

/// A sample has this many of the innermost calls.
const MAX_DEPTH: usize = 256;

/// What a line was doing.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Tier {
    Interpreted,
    Compiled,
    /// Within a primitive or a system function, whichever tier called it.
    Kernel,
}

/// The address of an interpreted instruction, or the index of a path through compiled code, with flags in the low
/// bits. Read as a value it is a tiny number, so a variable can hold it.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
#[repr(transparent)]
pub struct Mark(u64);

impl Mark {
    const KERNEL: u64 = 1;
    const COMPILED: u64 = 2;
    const FLAG_BITS: u32 = 2;
    /// Stands for the calls that are too far out to be in a sample.
    const OMITTED: Mark = Mark(u64::MAX);

    #[inline(always)]
    pub(crate) fn of(instruction: &Instruction) -> Mark {
        Mark(std::ptr::from_ref(instruction).addr() as u64)
    }

    #[inline(always)]
    pub fn in_kernel(self) -> Mark {
        Mark(self.0 | Mark::KERNEL)
    }

    pub fn bits(self) -> u64 {
        self.0
    }

    fn tier(self) -> Tier {
        match self.0 {
            bits if bits & Mark::KERNEL != 0 => Tier::Kernel,
            bits if bits & Mark::COMPILED != 0 => Tier::Compiled,
            _ => Tier::Interpreted,
        }
    }
}

/// What tells a site's block from every other, for as long as the site lives.
pub type BlockKey = (usize, Option<usize>);

/// A place in a block's source.
#[derive(Clone)]
pub struct Site {
    pub source: Rc<Source>,
    /// The byte at which the block starts. The top level of a program has none.
    pub block: Option<usize>,
    pub at: usize,
}

impl Site {
    /// Where an instruction is written. Those of a model are nowhere.
    pub fn of(block: &Block, routine: &Routine, pc: usize) -> Option<Site> {
        Some(Site { at: block.place_of(routine, pc)?.start, ..Site::of_block(block)? })
    }

    pub fn of_block(block: &Block) -> Option<Site> {
        let Place { source, start, end } = block.place()?;
        let is_program = block.role() == Role::Subject && end - start == source.text.len();
        Some(Site { source, block: (!is_program).then_some(start), at: start })
    }

    pub fn block_key(&self) -> BlockKey {
        (Rc::as_ptr(&self.source).addr(), self.block)
    }
}

/// The samples that found the same calls in progress.
pub struct Stack {
    /// Outermost first. It is empty if no BQN code was running.
    pub sites: Vec<Site>,
    /// Whether there were calls further out.
    pub is_cut: bool,
    pub tier: Tier,
    pub samples: u64,
}

/// All that a sampler found. Reasons are in the compiler's words.
pub struct Recording {
    pub stacks: Vec<Stack>,
    /// The blocks that the compiler last declined, each with why.
    pub refusals: Vec<(Site, &'static str)>,
    /// Where compiled code was left, why, and how often.
    pub exits: Vec<(Site, &'static str, u64)>,
}

/// A call in progress. It lives on the native stack.
struct Activation {
    caller: *const Activation,
    caller_mark: Mark,
    was_sampled: Cell<bool>,
}

/// Where the current mark is kept.
#[derive(Clone, Copy)]
pub(crate) struct Marker(*mut Mark);

impl Marker {
    /// For code that sets no marks.
    pub const UNUSED: Marker = Marker(std::ptr::null_mut());

    /// # Safety
    /// The marker must be that of a sampler that is alive.
    #[inline(always)]
    pub unsafe fn set(self, mark: Mark) {
        // SAFETY: the caller's promise. The write is volatile because only a signal handler may read it.
        unsafe { self.0.write_volatile(mark) }
    }
}

pub struct Sampler {
    /// Holds the current mark. It is a variable because compiled code can store to one.
    mark: Variable,
    innermost: Cell<*const Activation>,
    /// Only `sample` touches it, until `finish`.
    tree: UnsafeCell<Tree>,
    /// The blocks that samples refer to, with a routine of each, by the address of that routine's code.
    routines: RefCell<BTreeMap<usize, (Value, usize)>>,
    /// The inlined calls that each compiled mark stands for.
    paths: RefCell<Vec<Vec<Site>>>,
    refusals: RefCell<HashMap<BlockKey, (Site, &'static str)>>,
    exits: RefCell<Vec<(Site, &'static str, u64)>>,
}

impl Default for Sampler {
    fn default() -> Sampler {
        let (tree, routines, paths, refusals, exits) = Default::default();
        let (mark, innermost) = (Variable::new(0.0.into()), Cell::new(std::ptr::null()));
        Sampler { mark, innermost, tree, routines, paths, refusals, exits }
    }
}

impl Sampler {
    /// What compiled code stores its marks to.
    pub fn variable(&self) -> &Variable {
        &self.mark
    }

    #[inline(always)]
    pub(crate) fn marker(&self) -> Marker {
        Marker(self.mark.as_value().fields_address().cast_mut().cast())
    }

    #[inline(always)]
    fn mark(&self) -> Mark {
        // SAFETY: the variable is alive, and has one word.
        unsafe { self.marker().0.read_volatile() }
    }

    /// Runs a call of `block`, which may change the mark.
    #[inline(always)]
    pub(crate) fn within<T>(&self, block: &Value, body: impl FnOnce() -> T) -> T {
        /// Ends the activation even if a host's panic passes through.
        struct Linked<'a>(&'a Sampler, &'a Activation, &'a Value);
        impl Drop for Linked<'_> {
            #[inline(always)]
            fn drop(&mut self) {
                let Linked(sampler, activation, block) = *self;
                // SAFETY: the sampler is borrowed.
                unsafe { sampler.marker().set(activation.caller_mark) };
                compiler_fence(Ordering::SeqCst);
                sampler.innermost.set(activation.caller);
                compiler_fence(Ordering::SeqCst);
                if activation.was_sampled.get() {
                    sampler.keep(block);
                }
            }
        }
        let activation =
            Activation { caller: self.innermost.get(), caller_mark: self.mark(), was_sampled: false.into() };
        compiler_fence(Ordering::SeqCst);
        self.innermost.set(&raw const activation);
        compiler_fence(Ordering::SeqCst);
        let _linked = Linked(self, &activation, block);
        body()
    }

    /// Keeps a block alive, so that the addresses of its instructions stay theirs.
    #[cold]
    fn keep(&self, block: &Value) {
        for (index, routine) in block.as_block().iter().flat_map(|block| block.routines.iter().enumerate()) {
            self.routines.borrow_mut().entry(routine.code.as_ptr().addr()).or_insert_with(|| (block.clone(), index));
        }
    }

    /// The mark for compiled code that stands for these calls, outermost first.
    pub fn compiled_mark(&self, path: Vec<Site>) -> Mark {
        let mut paths = self.paths.borrow_mut();
        paths.push(path);
        Mark((paths.len() as u64 - 1) << Mark::FLAG_BITS | Mark::COMPILED)
    }

    /// Hears why a block is left to the interpreter, or that it no longer is.
    pub fn note_refusal(&self, block: Site, reason: Option<&'static str>) {
        match reason {
            Some(reason) => self.refusals.borrow_mut().insert(block.block_key(), (block, reason)),
            None => self.refusals.borrow_mut().remove(&block.block_key()),
        };
    }

    /// Makes a counter for `note_exit`.
    pub fn add_exit(&self, site: Site, reason: &'static str) -> usize {
        let mut exits = self.exits.borrow_mut();
        exits.push((site, reason, 0));
        exits.len() - 1
    }

    pub fn note_exit(&self, counter: usize) {
        self.exits.borrow_mut().get_mut(counter).into_iter().for_each(|(.., count)| *count += 1);
    }

    /// Records the calls in progress. It neither allocates nor locks, so a signal handler may call it.
    ///
    /// # Safety
    /// It must run on the sampler's thread, and must not interrupt itself or `finish`.
    pub unsafe fn sample(&self) {
        let (mut marks, mut depth) = ([Mark::OMITTED; MAX_DEPTH + 1], 0);
        let (mut mark, mut next) = (self.mark(), self.innermost.get());
        // SAFETY: an activation is in the list only while it is alive.
        while let Some(activation) = unsafe { next.as_ref() } {
            if depth == MAX_DEPTH {
                depth += 1;
                break;
            }
            activation.was_sampled.set(true);
            (marks[depth], mark, next) = (mark, activation.caller_mark, activation.caller);
            depth += 1;
        }
        // SAFETY: the caller's promise.
        unsafe { &mut *self.tree.get() }.add(&marks[..depth]);
    }

    /// Takes what has been recorded. No run may be in progress, and the calls of `sample` must have ended.
    pub fn finish(&self) -> Recording {
        let (routines, paths) = (self.routines.take(), self.paths.take());
        let instruction = |address: usize| {
            let (start, (block, routine)) = routines.range(..=address).next_back()?;
            let (block, pc) = (block.as_block()?, (address - start) / size_of::<Instruction>());
            Site::of(block, &block.routines[*routine], pc).filter(|_| pc < block.routines[*routine].code.len())
        };
        let stack = |(marks, samples): (Vec<Mark>, u64)| {
            let mut sites = Vec::new();
            for &Mark(bits) in marks.iter().filter(|&&mark| mark != Mark::OMITTED) {
                match bits & Mark::COMPILED {
                    0 => sites.extend(instruction(bits as usize)),
                    _ => sites.extend_from_slice(&paths[(bits >> Mark::FLAG_BITS) as usize]),
                }
            }
            let tier = marks.last().map_or(Tier::Interpreted, |mark| mark.tier());
            Stack { sites, is_cut: marks.first() == Some(&Mark::OMITTED), tier, samples }
        };
        // SAFETY: `sample` does not interrupt this.
        let tree = std::mem::take(unsafe { &mut *self.tree.get() });
        Recording {
            stacks: tree.stacks().map(stack).collect(),
            refusals: self.refusals.take().into_values().collect(),
            exits: self.exits.take().into_iter().filter(|&(.., count)| count > 0).collect(),
        }
    }
}
