//! The most recently touched blocks, each with its depth: how many others have been touched since.

use rustc_hash::FxHashMap;

use super::history::History;

/// The `dirty_above` of a block that has not been written.
const CLEAN: u32 = u32::MAX;
/// Moments are counted in words of bits, and words in groups, so a depth takes a few dozen additions.
const WORDS_A_GROUP: usize = 16;

#[derive(Clone, Copy)]
struct Block {
    /// When it was last touched, by the stack's own clock.
    moment: u32,
    /// It is dirty in every cache of more blocks than this: the deepest that it has sunk since it was written.
    dirty_above: u32,
}

/// The moments at which the blocks were last touched.
#[derive(Default)]
struct Moments {
    words: Vec<u64>,
    by_word: Vec<u8>,
    by_group: Vec<u16>,
    next: u32,
}

impl Moments {
    fn add_next(&mut self) -> u32 {
        let moment = self.next;
        let word = moment as usize / 64;
        if word == self.words.len() {
            self.words.push(0);
            self.by_word.push(0);
            self.by_group.resize(word / WORDS_A_GROUP + 1, 0);
        }
        self.words[word] |= 1 << (moment % 64);
        self.by_word[word] += 1;
        self.by_group[word / WORDS_A_GROUP] += 1;
        self.next += 1;
        moment
    }

    fn remove(&mut self, moment: u32) {
        let word = moment as usize / 64;
        self.words[word] &= !(1 << (moment % 64));
        self.by_word[word] -= 1;
        self.by_group[word / WORDS_A_GROUP] -= 1;
    }

    fn count_after(&self, moment: u32) -> u32 {
        let word = moment as usize / 64;
        let group = word / WORDS_A_GROUP;
        let group_end = ((group + 1) * WORDS_A_GROUP).min(self.by_word.len());
        let in_word = (self.words[word] >> (moment % 64) >> 1).count_ones();
        let in_group: u32 =
            self.by_word[word + 1..group_end].iter().map(|&count| u32::from(count)).sum();
        in_word
            + in_group
            + self.by_group[group + 1..].iter().map(|&count| u32::from(count)).sum::<u32>()
    }
}

/// It remembers `depth` blocks at least, and three quarters more at most.
pub(super) struct Stack {
    depth: u32,
    blocks: FxHashMap<u64, Block>,
    moments: Moments,
    /// By moment, where they are kept.
    histories: Option<Vec<History>>,
    /// Whether a block that it does not know may have been touched all the same.
    pub has_forgotten: bool,
}

impl Stack {
    pub fn new(depth: u32, keeps_histories: bool) -> Self {
        Self {
            depth,
            blocks: FxHashMap::default(),
            moments: Moments::default(),
            histories: keeps_histories.then(Vec::new),
            has_forgotten: false,
        }
    }

    pub fn blocks(&self) -> usize {
        self.blocks.len()
    }

    /// That of the block which was touched last.
    #[inline]
    pub fn top_history(&mut self) -> Option<&mut History> {
        self.histories.as_mut()?.last_mut()
    }

    /// Puts a block on top, and returns the depth that it had. `sunk` is told of the depths through
    /// which any dirty block has sunk since it was last told.
    #[inline]
    pub fn touch(
        &mut self,
        number: u64,
        is_write: bool,
        mut sunk: impl FnMut(u32, u32),
    ) -> Option<u32> {
        // With a depth that is a power of two, this is just what the table holds before it doubles.
        if self.moments.next == self.depth / 4 * 7 {
            self.forget_deepest(&mut sunk);
        }
        let mut found = None;
        let block = self.blocks.entry(number).and_modify(|block| {
            let depth = self.moments.count_after(block.moment);
            self.moments.remove(block.moment);
            block.sink_to(depth, &mut sunk);
            found = Some(depth);
        });
        let block = block.or_insert(Block { moment: 0, dirty_above: CLEAN });
        if let Some(histories) = &mut self.histories {
            histories.push(found.map_or(History::NEW, |_| histories[block.moment as usize]));
        }
        block.moment = self.moments.add_next();
        if is_write {
            block.dirty_above = 0;
        }
        found
    }

    /// Tells how far the dirty blocks have sunk without being touched.
    pub fn tell_sinking(&mut self, mut sunk: impl FnMut(u32, u32)) {
        for block in self.blocks.values_mut().filter(|block| block.dirty_above != CLEAN) {
            block.sink_to(self.moments.count_after(block.moment), &mut sunk);
        }
    }

    /// Keeps the `depth` highest blocks, and starts the clock again.
    #[cold]
    fn forget_deepest(&mut self, mut sunk: impl FnMut(u32, u32)) {
        let count = self.depth.min(self.blocks.len() as u32);
        self.has_forgotten |= self.blocks.len() > count as usize;
        let mut kept = Vec::with_capacity(count as usize);
        let earlier = self
            .histories
            .as_mut()
            .map(|histories| std::mem::replace(histories, vec![History::NEW; count as usize]));
        for (number, mut block) in self.blocks.drain() {
            let depth = self.moments.count_after(block.moment);
            if depth < count {
                let moment = count - 1 - depth;
                if let (Some(histories), Some(earlier)) = (&mut self.histories, &earlier) {
                    histories[moment as usize] = earlier[block.moment as usize];
                }
                kept.push((number, Block { moment, ..block }));
            } else {
                block.sink_to(depth, &mut sunk);
            }
        }
        self.blocks.extend(kept);
        self.moments = Moments::default();
        for _ in 0..count {
            self.moments.add_next();
        }
    }
}

impl Block {
    #[inline]
    fn sink_to(&mut self, depth: u32, mut sunk: impl FnMut(u32, u32)) {
        if self.dirty_above < depth {
            sunk(self.dirty_above, depth);
            self.dirty_above = depth;
        }
    }
}
