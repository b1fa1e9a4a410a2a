//! Remembers requests and bios between their start and their completion.
//!
//! This is a set-associative array, since an insert and a delete in a hash map would cost more than all
//! the rest of the probe. Other CPUs and user space look at the same memory, so entries are only ever
//! copied in and out through raw pointers. No reference to one exists.

use aya_ebpf::Global;
use aya_ebpf::btf_maps::Array;
use aya_ebpf::macros::btf_map;

use crate::atomics::claim_slot;
use crate::counting::hash;
use crate::layout::MAPPABLE;
use crate::layout::in_flight::{Entry, WAYS};

/// The keys share one cache line, so a search reads only that. A key of zero marks a free place.
#[repr(C)]
struct Ways {
    keys: [u64; WAYS],
    entries: [Entry; WAYS],
}

/// The loader sets the length, to `BUCKET_MASK + 1`.
#[btf_map]
static IN_FLIGHT: Array<Ways, 1, MAPPABLE> = Array::new();

#[unsafe(no_mangle)]
static BUCKET_MASK: Global<u32> = Global::new(0);

/// The place of one request or bio. Only the CPU that is handling that request writes to it.
#[derive(Clone, Copy)]
pub struct Place {
    key: *mut u64,
    entry: *mut Entry,
}

impl Place {
    #[inline(always)]
    pub fn get(self) -> Entry {
        // SAFETY: a place points into a map value.
        unsafe { self.entry.read_volatile() }
    }

    #[inline(always)]
    pub fn set(self, entry: Entry) {
        // SAFETY: a place points into a map value.
        unsafe { self.entry.write_volatile(entry) }
    }

    /// Frees the place, and returns what it held. Volatile accesses keep the copy before the release.
    #[inline(always)]
    pub fn take(self) -> Entry {
        let entry = self.get();
        // SAFETY: a place points into a map value.
        unsafe { self.key.write_volatile(0) };
        entry
    }

    #[inline(always)]
    fn owner(self) -> u64 {
        // SAFETY: a place points into a map value.
        unsafe { self.key.read_volatile() }
    }
}

#[derive(Clone, Copy)]
pub struct Bucket {
    ways: *mut Ways,
    key: u64,
}

impl Bucket {
    #[inline(always)]
    pub fn of(key: u64) -> Option<Self> {
        // A queue's requests lie side by side. So do their buckets then, on a few pages.
        let number = hash(key >> 16).wrapping_add(key as u32 >> 8);
        let ways = IN_FLIGHT.get_ptr_mut(number & BUCKET_MASK.load())?;
        Some(Self { ways, key })
    }

    #[inline(always)]
    fn place(self, way: usize) -> Place {
        // SAFETY: this only computes addresses within the bucket.
        unsafe {
            Place {
                key: &raw mut (*self.ways).keys[way % WAYS],
                entry: &raw mut (*self.ways).entries[way % WAYS],
            }
        }
    }

    #[inline(always)]
    pub fn find(self) -> Option<Place> {
        (0..WAYS).map(|way| self.place(way)).find(|place| place.owner() == self.key)
    }

    /// The key's place and what it holds, which is blank if the place is new.
    #[inline(always)]
    pub fn claim(self) -> Option<(Place, Entry)> {
        if let Some(place) = self.find() {
            return Some((place, place.get()));
        }
        for way in 0..WAYS {
            let place = self.place(way);
            // SAFETY: the key is in the bucket. Winning the exchange makes the place ours alone.
            if place.owner() == 0 && unsafe { claim_slot(place.key, self.key) } {
                return Some((place, Entry::BLANK));
            }
        }
        None
    }
}
