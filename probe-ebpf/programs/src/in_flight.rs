//! Remembers requests and bios between their start and their completion.
//!
//! This is a set-associative array, since an insert and a delete in a hash map would cost more
//! than all the rest of the probe.

use core::intrinsics::{AtomicOrdering::SeqCst, atomic_cxchg};

use aya_ebpf::Global;
use aya_ebpf::btf_maps::Array;
use aya_ebpf::macros::btf_map;

use crate::counting::hash;
use crate::layout::MAPPABLE;
use crate::layout::in_flight::WAYS;

/// `layout::in_flight` follows the order of these fields.
#[repr(C)]
#[derive(Clone, Copy)]
pub struct Entry {
    /// Zero when free.
    key: u64,
    pub started: u64,
    /// A request's end, or a bio's start.
    pub sector: u64,
    /// The bytes of a request that are done, or the size of a bio.
    pub bytes: u32,
    /// The disk that owes a completion, or zero.
    pub disk: u32,
}

/// The loader sets the length, to `BUCKET_MASK + 1`.
#[btf_map]
static IN_FLIGHT: Array<[Entry; WAYS], 1, MAPPABLE> = Array::new();

#[unsafe(no_mangle)]
static BUCKET_MASK: Global<u32> = Global::new(0);

/// Stores `key` where there was zero, and says whether it did.
///
/// # Safety
/// `slot` must point into a map value.
#[inline(always)]
pub unsafe fn claim_slot(slot: *mut u64, key: u64) -> bool {
    // SAFETY: the caller vouches for the pointer.
    unsafe { atomic_cxchg::<u64, { SeqCst }, { SeqCst }>(slot, 0, key).0 == 0 }
}

#[derive(Clone, Copy)]
pub struct Bucket(*mut Entry);

impl Bucket {
    #[inline(always)]
    pub fn of(key: u64) -> Option<Self> {
        // A queue's requests lie side by side. So do their buckets then, on a few pages.
        let bucket = hash(key >> 16).wrapping_add(key as u32 >> 8);
        IN_FLIGHT.get_ptr_mut(bucket & BUCKET_MASK.load()).map(|ways| Self(ways.cast()))
    }

    #[inline(always)]
    fn find(self, key: u64) -> Option<*mut Entry> {
        // SAFETY: the bucket has WAYS entries.
        (0..WAYS).map(|way| self.0.wrapping_add(way)).find(|&entry| unsafe { (*entry).key } == key)
    }

    #[inline(always)]
    pub fn get(self, key: u64) -> Option<&'static mut Entry> {
        // SAFETY: only the CPU that handles a request touches its entry.
        self.find(key).map(|entry| unsafe { &mut *entry })
    }

    /// The entry of `key`, made blank if it is new.
    #[inline(always)]
    pub fn claim(self, key: u64) -> Option<&'static mut Entry> {
        if let Some(entry) = self.get(key) {
            return Some(entry);
        }
        for way in 0..WAYS {
            let entry = self.0.wrapping_add(way);
            // SAFETY: the entry is in the bucket, and winning the exchange makes it ours alone.
            unsafe {
                if (*entry).key == 0 && claim_slot(&raw mut (*entry).key, key) {
                    ((*entry).sector, (*entry).bytes, (*entry).disk) = (u64::MAX, 0, 0);
                    return Some(&mut *entry);
                }
            }
        }
        None
    }

    /// Frees the entry of `key` and returns what it held.
    #[inline(always)]
    pub fn take(self, key: u64) -> Option<Entry> {
        let entry = self.find(key)?;
        // SAFETY: the entry is ours until its key is cleared; volatile accesses keep the copy before that.
        unsafe {
            let copy = core::ptr::read_volatile(entry);
            core::ptr::write_volatile(&raw mut (*entry).key, 0);
            Some(copy)
        }
    }
}
