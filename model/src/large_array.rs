//! Large arrays of doubles, on huge pages where the system has them.
//!
//! The matrices are walked across their rows too. With small pages, much of the time goes to page faults
//! and TLB misses.

use std::ops::{Deref, DerefMut};

use memmap2::{Advice, MmapMut, MmapOptions};

const HUGE_PAGE: usize = 2 << 20;

/// The least length from `length` on that is an odd number of cache lines. Rows so far apart do not evict each other.
pub fn odd_lines(length: usize) -> usize {
    length.next_multiple_of(8) | 8
}

/// A zeroed array that is used as a slice.
pub enum LargeArray {
    Small(Vec<f64>),
    /// Whole huge pages, and the length in use.
    Large(MmapMut, usize),
}

impl LargeArray {
    pub fn zeros(length: usize) -> Self {
        let bytes = length * size_of::<f64>();
        let map = || {
            MmapOptions::new()
                .len(bytes.next_multiple_of(HUGE_PAGE))
                .no_reserve_swap()
                .map_anon()
                .ok()
        };
        let pages = (bytes >= HUGE_PAGE).then(map).flatten();
        // The advice is only a wish.
        for pages in pages.iter() {
            drop(pages.advise(Advice::HugePage));
        }
        pages.map_or_else(|| Self::Small(vec![0.0; length]), |pages| Self::Large(pages, length))
    }
}

impl Deref for LargeArray {
    type Target = [f64];

    #[inline]
    fn deref(&self) -> &[f64] {
        match self {
            Self::Small(values) => values,
            Self::Large(pages, length) => &bytemuck::cast_slice(pages)[..*length],
        }
    }
}

impl DerefMut for LargeArray {
    fn deref_mut(&mut self) -> &mut [f64] {
        match self {
            Self::Small(values) => values,
            Self::Large(pages, length) => &mut bytemuck::cast_slice_mut(pages)[..*length],
        }
    }
}
