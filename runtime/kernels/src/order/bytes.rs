//! Searching bytes. A set of them fits a register, so those that are known can be skipped a vector at a time.

use super::blocks::{BLOCK, BLOCK_WORDS, Places};
use super::runs::mark_changes;
use super::scan::equal_to;
use crate::scratch::Scratch;
use crate::structure::batch::in_batches;
use crate::structure::look_up_bits;

/// A shorter list has too few repeats to be worth finding its distinct bytes.
pub const MIN_SKIMMED: usize = 512;

/// Calls `body` with the position where each distinct byte first appears, in order.
pub fn with_first_bytes<R>(bytes: &[u8], body: impl FnOnce(&[u32]) -> R) -> R {
    let mut firsts = Scratch::<u32, 512>::new();
    let firsts = firsts.first(512);
    let count = first_bytes(firsts.try_into().expect("that is the length"), bytes);
    body(&firsts[..count])
}

/// Each byte is written after those that were new, so there is room to spare.
fn first_bytes(firsts: &mut [u32; 512], bytes: &[u8]) -> usize {
    /// With nothing new in sight, this many blocks are tested together.
    const STRIDE: usize = 8;
    /// So many of the first bytes are too often new to be worth skipping.
    const UNSKIPPED: usize = 48;
    let (mut unseen, mut count) = ([1i8; 256], 0);
    let mut start = bytes.len().min(UNSKIPPED);
    in_batches(&bytes[..start], |at, byte| {
        firsts[count % 512] = at as u32;
        count += std::mem::take(&mut unseen[usize::from(byte)]) as usize;
    });
    let (mut places, mut marks) = (Places::new(), Scratch::<u64, { STRIDE * BLOCK_WORDS }>::new());
    while start < bytes.len() && count < 256 {
        let mut set = [0; 4];
        equal_to(&mut set, 1, &unseen, true);
        // Each stretch is a few times all that came before it, or longer if that had few kinds of byte.
        let length = (start * (256 / count).max(2)).min(STRIDE * BLOCK);
        let stretch = &bytes[start..bytes.len().min(start + length)];
        let marks = marks.first(stretch.len().div_ceil(64));
        look_up_bits(marks, &set, stretch);
        if marks.iter().fold(0, |any, word| any | word) == 0 {
            start += stretch.len();
            continue;
        }
        for (marks, block) in marks.chunks_mut(BLOCK_WORDS).zip(stretch.chunks(BLOCK)) {
            // A byte that is the same as the one before is not new.
            let mut changes = [0; BLOCK_WORDS];
            mark_changes::<i8>(&mut changes, bytemuck::cast_slice(&bytes[start - 1..start + block.len()]));
            for (marks, changes) in marks.iter_mut().zip(changes) {
                *marks &= changes;
            }
            in_batches(places.of_ones(marks, block.len()), |_, place| {
                firsts[count % 512] = (start + place as usize) as u32;
                count += std::mem::take(&mut unseen[usize::from(block[place as usize])]) as usize;
            });
            start += block.len();
        }
    }
    count
}

/// A bit for each byte that is in the list.
pub fn byte_set(bytes: &[u8]) -> [u64; 4] {
    let mut seen = [0i8; 256];
    if bytes.len() < MIN_SKIMMED {
        in_batches(bytes, |_, byte| seen[usize::from(byte)] = 1);
    } else {
        with_first_bytes(bytes, |firsts| in_batches(firsts, |_, at| seen[usize::from(bytes[at as usize])] = 1));
    }
    let mut words = [0; 4];
    equal_to(&mut words, 1, &seen, true);
    words
}
