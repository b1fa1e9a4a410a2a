//! Notices bytes where a trace should have counts of sectors. The text itself does not tell them apart.

/// Real counts that are all multiples of 512 do occur. But requests then never start just where earlier ones
/// would end if those counts were bytes.
#[derive(Default)]
pub(super) struct SectorCounts {
    has_other_counts: bool,
    /// Where the last few requests would end.
    ends: [u64; 16],
    seen: usize,
    has_continuations: bool,
}

impl SectorCounts {
    pub fn note(&mut self, sector: u64, count: u64) {
        self.has_other_counts |= !count.is_multiple_of(512);
        if self.has_other_counts || count == 0 {
            return;
        }
        self.has_continuations |= sector > 0 && self.ends.contains(&sector);
        self.ends[self.seen % self.ends.len()] = sector.saturating_add(count / 512);
        self.seen += 1;
    }

    pub fn look_like_bytes(&self) -> bool {
        self.has_continuations && !self.has_other_counts
    }
}
