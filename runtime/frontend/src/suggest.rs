//! Guessing which name a misspelling stands for.

use crate::canonical_name;

/// Comparing two names takes time in proportion to the product of their lengths.
const MAX_LENGTH: usize = 64;

/// The end of a message about an unknown name: `; did you mean total?`, or nothing if no known name is close.
pub fn suggestion<S: AsRef<str>>(unknown: &str, known: impl IntoIterator<Item = S>) -> String {
    let unknown = canonical_name(unknown);
    let mut nearest: Option<(usize, String)> = None;
    for spelling in known {
        let name = canonical_name(spelling.as_ref());
        let length = name.chars().count().max(unknown.chars().count());
        if length > MAX_LENGTH {
            continue;
        }
        // One slip in three letters is allowed. Any short name would be near any other.
        let distance = strsim::osa_distance(&name, &unknown);
        if (1..=length / 3).contains(&distance) {
            // Ties go by spelling, so the order of the names does not matter.
            let candidate = (distance, spelling.as_ref().to_owned());
            nearest = Some(nearest.unwrap_or(candidate.clone()).min(candidate));
        }
    }
    nearest.map_or(String::new(), |(_, spelling)| format!("; did you mean {spelling}?"))
}
