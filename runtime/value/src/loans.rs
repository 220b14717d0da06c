//! Changing an array in place while a variable still holds it.
//!
//! In `a F↩`, the variable keeps its array until `F` returns, because `F` may read it or fail. So the array has two
//! references, and each small change that `F` made would copy all of it. But nearly always nothing looks, and the old
//! contents are dropped a moment later. So such a variable *lends* its array:
//!
//! ```text
//! a ← 1‿2‿3 ⋄ a {9⌾(1⊸⊑)𝕩∾4}↩      variable    array        journal
//! before                            the array   1 2 3
//! after ∾                           nothing     1 2 3 4      length was 3
//! after ⌾                           nothing     1 9 3 4      length was 3; element 1 was 2
//! after ↩                           the array   1 9 3 4
//! ```
//!
//! A read that finds nothing in the variable *recalls* the loan: it undoes the journal, on a copy if the array is still
//! in use. That is the copy that was put off, so a loan never costs much more than doing without. It is right at any
//! time, whether or not an update is under way, which is why nothing has to mark the start of one or clean up after an
//! error. The array may also lie a level or two down, in short lists that only the variable can reach.
//!
//! The front end gives the class `Variable::LENDER` to the variables for which this may pay. Nothing may assume that
//! one of those is set, or use its contents across a change to any array without holding a reference.

use std::cell::{Cell, RefCell};
use std::mem::ManuallyDrop;

use smallvec::SmallVec;

use crate::collect::granted;
use crate::heap::Header;
use crate::{Array, Elem, Fill, Value, Variable, layout};

/// Only the variables that were last given a large array are known, so that finding a holder takes little time.
const MAX_LOANS: usize = 8;
/// Copying a smaller array takes no longer than keeping a journal. Boxed elements count for more, as they are counted.
const MIN_BYTES: usize = 2048;
const BYTES_PER_VALUE: usize = 32;
/// A journal that has an entry for each this many bytes of the array has cost as much as a copy.
const BYTES_PER_ENTRY: usize = 512;
/// A change to more than one part in this many of an array might as well copy it.
const MAX_SHARE: usize = 8;
/// Arrays are sought within lists up to this long, and this deep.
pub const MAX_SEARCHED: usize = 32;
const MAX_DEPTH: usize = 2;

/// The positions that lead from a variable's contents to an array, innermost first.
type Path = SmallVec<[u8; MAX_DEPTH]>;

/// What an array was before one change.
struct Entry {
    path: Path,
    length: usize,
    fill: Fill,
    /// The start and the count of each run of elements that was written, and those elements.
    runs: SmallVec<[(usize, usize); 1]>,
    elements: Option<Array>,
}

struct Loan {
    /// It takes its loan out of the table when it dies.
    variable: *mut Header,
    /// What the variable held, with changes. Nothing while the variable still holds it.
    contents: Value,
    journal: Vec<Entry>,
}

thread_local! {
    // It has no destructor, because variables in other thread-locals may be freed after it.
    static LOANS: RefCell<ManuallyDrop<[Option<Loan>; MAX_LOANS]>> =
        const { RefCell::new(ManuallyDrop::new([const { None }; _])) };
    static COUNT: Cell<usize> = const { Cell::new(0) };
    /// How many times larger than they are arrays are taken to be.
    static SCALE: Cell<usize> = const { Cell::new(1) };
    /// The place in the table that is next given up, when none is free.
    static VICTIM: Cell<usize> = const { Cell::new(0) };
}

impl Loan {
    fn variable(&self) -> ManuallyDrop<Variable> {
        // SAFETY: a variable in the table is alive, and the result is not dropped.
        ManuallyDrop::new(unsafe { Variable::from_object(self.variable) })
    }

    fn is_out(&self) -> bool {
        !self.contents.is_nothing()
    }

    /// The reference at the end of a path in a loan that is out.
    fn holder(&mut self, path: &Path) -> &mut Value {
        path.iter().rev().fold(&mut self.contents, |list, &position| {
            let list = list.as_array_mut().expect("paths lead through lists");
            granted(|| list.make_writable(Elem::Boxed));
            &mut list.slice_mut()[usize::from(position)]
        })
    }

    fn recall(mut self) {
        if !self.is_out() || self.variable().peek() != layout::NOTHING {
            return;
        }
        while let Some(Entry { path, length, fill, runs, elements }) = self.journal.pop() {
            let array = self.holder(&path).as_array_mut().expect("entries are for arrays");
            granted(|| array.make_writable(array.elem()));
            array.set_length(length);
            let mut from = 0;
            for (start, count) in runs {
                array.copy_from(start, elements.as_ref().expect("runs have elements"), from, count);
                from += count;
            }
            array.set_fill(fill);
        }
        self.variable().replace(self.contents.take());
    }
}

/// Takes a variable's loan out of the table.
fn remove(variable: *mut Header) -> Option<Loan> {
    let is_own = |loan: &&mut Option<Loan>| loan.as_ref().is_some_and(|loan| loan.variable == variable);
    let loan = LOANS.with_borrow_mut(|loans| loans.iter_mut().find(is_own)?.take())?;
    COUNT.set(COUNT.get() - 1);
    Some(loan)
}

/// Hears that a lender has died.
#[cold]
pub(crate) fn forget(variable: *mut Header) {
    drop(remove(variable));
}

/// Gives a variable that holds nothing its contents back, if it has lent them.
#[cold]
pub(crate) fn recall(variable: &Variable) {
    if let Some(loan) = remove(variable.as_value().pointer()) {
        loan.recall();
    }
}

/// Gives every variable its contents back, so that the cycle collector can see them.
pub(crate) fn recall_all() {
    for place in 0..MAX_LOANS {
        if let Some(loan) = LOANS.with_borrow_mut(|loans| loans[place].take_if(|loan| loan.is_out())) {
            COUNT.set(COUNT.get() - 1);
            loan.recall();
        }
    }
}

#[cold]
pub(crate) fn is_out(variable: &Variable) -> bool {
    let pointer = variable.as_value().pointer();
    LOANS.with_borrow(|loans| loans.iter().flatten().any(|loan| loan.variable == pointer && loan.is_out()))
}

/// Stores in a lender, which ends any loan and may allow another.
#[inline(never)]
pub(crate) fn store(variable: &Variable, value: Value) {
    let pointer = variable.as_value().pointer();
    let (ended, is_worth) = (if COUNT.get() > 0 { remove(pointer) } else { None }, holds_large(&value, MAX_DEPTH));
    let old = variable.replace(value);
    if is_worth {
        let loan = Loan { variable: pointer, contents: Value::NOTHING, journal: Vec::new() };
        let evicted = LOANS.with_borrow_mut(|loans| {
            let next_victim = || VICTIM.replace((VICTIM.get() + 1) % MAX_LOANS);
            let place = loans.iter().position(Option::is_none).unwrap_or_else(next_victim);
            loans[place].replace(loan)
        });
        match evicted {
            Some(evicted) => evicted.recall(),
            None => COUNT.set(COUNT.get() + 1),
        }
    }
    drop((ended, old));
}

/// Has this thread lend even the smallest arrays, or not, for tests.
pub fn set_eager(is_eager: bool) {
    SCALE.set(if is_eager { MIN_BYTES } else { 1 });
}

fn cost_to_copy(array: &Array) -> usize {
    let bytes =
        if array.elem() == Elem::Boxed { array.count() * BYTES_PER_VALUE } else { array.elem().bytes(array.count()) };
    bytes.saturating_mul(SCALE.get())
}

fn short_list(value: &Value) -> Option<&[Value]> {
    value.as_array()?.try_slice().filter(|values| values.len() <= MAX_SEARCHED)
}

fn holds_large(value: &Value, depth: usize) -> bool {
    match short_list(value) {
        Some(values) if depth > 0 && values.iter().any(|value| value.is_array() && holds_large(value, depth - 1)) => {
            true
        }
        _ => value.as_array().is_some_and(|array| cost_to_copy(array) >= MIN_BYTES),
    }
}

/// The path to an object, through lists that nothing else refers to.
fn find(within: &Value, bits: u64, depth: usize) -> Option<Path> {
    if within.bits() == bits {
        return Some(Path::new());
    }
    let values = short_list(within).filter(|_| depth > 0 && within.as_array().is_some_and(Array::is_unique))?;
    values.iter().zip(0..).find_map(|(value, position)| {
        let mut path = find(value, bits, depth - 1)?;
        path.push(position);
        Some(path)
    })
}

/// The loan whose contents hold the other reference to an array that has two, and where they hold it.
fn lender(loans: &[Option<Loan>], array: &Value) -> Option<(usize, Path)> {
    loans.iter().enumerate().find_map(|(place, loan)| {
        let loan = loan.as_ref()?;
        // SAFETY: the variable keeps its contents alive, and they are not dropped.
        let held = ManuallyDrop::new(unsafe { Value::from_bits(loan.variable().peek()) });
        Some((place, find(if loan.is_out() { &loan.contents } else { &held }, array.bits(), MAX_DEPTH)?))
    })
}

/// Whether a value is an array with one other reference, at a time when that could be a lender's.
#[inline(always)]
pub fn may_be_lent(value: &Value) -> bool {
    let has_one_other = |header: &Header| header.references.get() == 2 && !header.is_view;
    value.is_array() && value.header().is_some_and(has_one_other) && COUNT.get() > 0
}

/// Replaces a short list that is lent by a copy, before a loop over it. Its elements can then be changed in place.
#[inline(always)]
pub fn detach(list: &mut Value) {
    #[cold]
    fn copy_if_lent(list: &mut Value) {
        if short_list(list).is_some()
            && LOANS.with_borrow(|loans| lender(&**loans, list).is_some())
            && let Some(Ok(copy)) = list.as_array().map(|list| list.copied(Elem::Boxed))
        {
            *list = copy.into();
        }
    }
    if may_be_lent(list) {
        copy_if_lent(list);
    }
}

/// A description of a change: the type of the new elements, and the start and count of each run that they replace.
/// Any other elements must stay as they are, but more may be added after them.
pub type Change = (Elem, SmallVec<[(usize, usize); 1]>);

/// Runs `edit`, which may find `target` unique though a variable has lent it. It must leave an array that differs only
/// as `describe` says, run no BQN code, and not unwind.
#[inline(always)]
pub fn edit<R>(
    target: &mut Value,
    describe: impl FnOnce(&Array) -> Option<Change>,
    edit: impl FnOnce(&mut Value) -> R,
) -> R {
    let released = match target.as_array() {
        Some(array) if may_be_lent(target) && cost_to_copy(array) >= MIN_BYTES => {
            describe(array).and_then(|change| release(array, change))
        }
        _ => None,
    };
    let outcome = edit(target);
    if let Some((place, path)) = released {
        reinstate(place, &path, target);
    }
    outcome
}

/// Enters a change in the journal, and has the lender let go of the array.
#[inline(never)]
fn release(array: &Array, (elem, runs): Change) -> Option<(usize, Path)> {
    let total = runs.iter().map(|&(_, count)| count).sum();
    // Boxing would lose the bits of a NaN.
    let is_boxing = array.elem() != Elem::Boxed && array.elem().join(elem) == Elem::Boxed;
    if is_boxing || total > array.count().saturating_mul(SCALE.get()) / MAX_SHARE || array.rank() == 0 {
        return None;
    }
    let (place, path) = LOANS.with_borrow(|loans| {
        let has_room = |loan: &Loan| loan.journal.len() < cost_to_copy(array) / BYTES_PER_ENTRY;
        lender(&**loans, array.as_value()).filter(|(place, _)| loans[*place].as_ref().is_some_and(has_room))
    })?;
    let mut elements = if runs.is_empty() { None } else { Some(Array::new(array.elem(), &[total]).ok()?) };
    let mut to = 0;
    for &(start, count) in &runs {
        elements.as_mut()?.copy_from(to, array, start, count);
        to += count;
    }
    let entry = Entry { path: path.clone(), length: array.length(), fill: array.inherited_fill(), runs, elements };
    LOANS.with_borrow_mut(|loans| {
        let loan = loans[place].as_mut()?;
        if !loan.is_out() {
            loan.contents = loan.variable().replace(Value::NOTHING);
        }
        loan.journal.push(entry);
        // A number keeps the loan out, even if the array was all of the contents.
        *loan.holder(&path) = 0.into();
        Some((place, path))
    })
}

#[inline(never)]
fn reinstate(place: usize, path: &Path, array: &Value) {
    LOANS.with_borrow_mut(|loans| {
        if let Some(loan) = &mut loans[place] {
            *loan.holder(path) = array.clone();
        }
    });
}
