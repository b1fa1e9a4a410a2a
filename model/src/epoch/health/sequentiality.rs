//! Whether requests follow one another on the device.

use serde::{Deserialize, Serialize};

use crate::epoch::Measured;

/// How many reads and writes started where one of the last few ended.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Sequentiality {
    pub examined: u64,
    pub sequential: u64,
}

impl Measured for Sequentiality {
    fn add(&mut self, later: &Self) {
        add_fields!(self, later: examined, sequential);
    }
}

impl Sequentiality {
    pub fn share(&self) -> Option<f64> {
        (self.examined > 0).then(|| self.sequential as f64 / self.examined as f64)
    }
}

/// Remembers where the last few requests of a device ended.
#[derive(Clone)]
pub struct RecentEnds {
    ends: [u64; 8],
    next: usize,
}

impl Default for RecentEnds {
    fn default() -> Self {
        Self { ends: [u64::MAX; 8], next: 0 }
    }
}

impl RecentEnds {
    /// A request that continues a stream takes that stream's place, so that other streams are not pushed out.
    #[inline]
    pub fn count(&mut self, offset: u64, bytes: u64, counts: &mut Sequentiality) {
        // Most requests continue nothing, and that is found out for all ends at once.
        let is_known = self.ends.iter().fold(false, |is_known, &end| is_known | (end == offset));
        let continued = is_known.then(|| self.ends.iter().position(|&end| end == offset)).flatten();
        self.next = (self.next + usize::from(continued.is_none())) % self.ends.len();
        self.ends[continued.unwrap_or(self.next)] = offset.saturating_add(bytes);
        counts.examined += 1;
        counts.sequential += u64::from(continued.is_some());
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn interleaved_streams_are_sequential_and_jumps_are_not() {
        let mut ends = RecentEnds::default();
        let mut counts = Sequentiality::default();
        for step in 0..100 {
            ends.count(step * 10, 10, &mut counts);
            ends.count(5000 + step * 4, 4, &mut counts);
        }
        assert_eq!(counts, Sequentiality { examined: 200, sequential: 198 });
        for step in (0..100).rev() {
            ends.count(9000 + step * 10, 10, &mut counts);
        }
        assert_eq!(counts, Sequentiality { examined: 300, sequential: 198 });
    }
}
