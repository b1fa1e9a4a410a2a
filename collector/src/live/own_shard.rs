//! The shard of a table in which user space counts what the rings hold.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use blkheat_probe::counting::{Counters, Shard};
use blkheat_probe::layout::{CONFIG_LINES, WORDS, config};
use blkheat_probe::record::Access;

use super::mapping::SharedLine;

pub(super) struct OwnShard<'a> {
    pub lines: &'a [SharedLine],
    /// Where memory is short, the programs count in the same shard.
    pub is_shared: bool,
}

impl OwnShard<'_> {
    pub fn count<'a>(&self, batch: impl Iterator<Item = &'a Access> + Clone) {
        let config = self.config();
        let [first, per_extent, base] =
            [config::FIRST_SECTOR, config::EXTENT_SECTORS, config::CELL_BASE]
                .map(|word| config.get(word));
        // In so short a loop the cells' cache misses overlap. In the one below, each would be waited for.
        for access in batch.clone() {
            let extent = access.transfer.sector.saturating_sub(first) / per_extent.max(1);
            let cell = self.lines.get((base + 2 * extent + u64::from(access.direction())) as usize);
            std::hint::black_box(cell.map(|cell| cell[0].load(Relaxed)));
        }
        for access in batch.filter(|access| access.is_plain() && self.holds(access.transfer.sector))
        {
            self.add_transfer(access.direction(), &access.transfer);
        }
    }
}

#[derive(Clone, Copy)]
pub(super) struct OwnLine<'a> {
    words: &'a SharedLine,
    is_shared: bool,
}

impl OwnLine<'_> {
    fn word(&self, word: usize) -> &AtomicU64 {
        &self.words[word % WORDS]
    }
}

impl Counters for OwnLine<'_> {
    fn get(self, word: usize) -> u64 {
        self.word(word).load(Relaxed)
    }

    fn set(self, word: usize, value: u64) {
        self.word(word).store(value, Relaxed);
    }

    /// A locked addition waits for its line, where plain ones let many lines load at once.
    fn add(self, word: usize, amount: u64) {
        if self.is_shared {
            self.word(word).fetch_add(amount, Relaxed);
        } else {
            self.set(word, self.get(word).wrapping_add(amount));
        }
    }

    fn claim(self, word: usize, key: u64) -> bool {
        self.word(word).compare_exchange(0, key, Relaxed, Relaxed).is_ok()
    }
}

impl<'a> Shard for OwnShard<'a> {
    type Line = OwnLine<'a>;

    fn config(&self) -> OwnLine<'a> {
        OwnLine {
            words: &self.lines[CONFIG_LINES as usize],
            is_shared: false,
        }
    }

    fn line_at(&self, position: u32) -> Option<OwnLine<'a>> {
        self.lines
            .get(position as usize)
            .map(|words| OwnLine { words, is_shared: self.is_shared })
    }
}
