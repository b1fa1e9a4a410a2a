//! Each disk's slot, which says how closely it is examined. `pace` describes it.

use aya_ebpf::btf_maps::Array;
use aya_ebpf::helpers::generated::bpf_get_prandom_u32;
use aya_ebpf::macros::btf_map;

use crate::layout::{Line, MAPPABLE};
use crate::pace::{Pace, SLOTS, Weight, slot};
use crate::record::Access;

#[btf_map]
static DISK_SLOTS: Array<Line, { SLOTS as usize }, MAPPABLE> = Array::new();

#[derive(Clone, Copy)]
pub struct Slot(*mut u64);

impl Slot {
    #[inline(always)]
    pub fn of(disk: u64) -> Option<Self> {
        let found = Self(DISK_SLOTS.get_ptr_mut(disk as u32 % SLOTS)?.cast());
        (found.word(slot::DISK) == disk).then_some(found)
    }

    #[inline(always)]
    fn word(self, word: usize) -> u64 {
        // SAFETY: every word of a slot is within its line.
        unsafe { self.0.add(word).read_volatile() }
    }

    #[inline(always)]
    pub fn pace(self, is_write: bool) -> Pace {
        let (of_reads, of_writes) = (self.word(slot::PACES), self.word(slot::PACES + 1));
        Pace::unpack(if is_write { of_writes } else { of_reads })
    }

    /// The weight of something that has finished. Only plain reads and writes are ever passed over.
    #[inline(always)]
    pub fn weigh(self, access: &Access) -> Weight {
        let pace = self.pace(access.direction() != 0);
        // An unknown time is the greatest number, and so counts as slow.
        if !access.is_plain() || access.carries_flush || access.transfer.latency >= pace.slow_ns {
            return Weight::ONE;
        }
        // A hash of the time would not do. Another recorder's program shifts the time by how long it takes over this file.
        // SAFETY: the helper takes no arguments.
        pace.weigh(access.transfer.bytes, unsafe { bpf_get_prandom_u32() })
    }
}
