//! Each disk's slot, which says how closely it is examined. `pace` describes it.

use aya_ebpf::btf_maps::Array;
use aya_ebpf::macros::btf_map;

use crate::atomics::add;
use crate::kernel::Request;
use crate::layout::{Line, MAPPABLE};
use crate::names::mix;
use crate::pace::{Pace, SLOTS, Weight, is_sound_stamp, slot};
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

    #[inline(always)]
    pub fn trusts_stamps(self) -> bool {
        self.word(slot::TRUSTS_STAMPS) != 0
    }

    #[inline(always)]
    pub fn queue(self) -> u64 {
        self.word(slot::QUEUE)
    }

    /// The weight of something that has finished at `now`. Only plain reads and writes are ever passed over.
    #[inline(always)]
    pub fn weigh(self, access: &Access, now: u64) -> Weight {
        let pace = self.pace(access.direction() != 0);
        // An unknown time is the greatest number, and so counts as slow.
        if !access.is_plain() || access.carries_flush || access.transfer.latency >= pace.slow_ns {
            return Weight::ONE;
        }
        pace.weigh(access.transfer.bytes, (mix(now, access.transfer.sector << 24) >> 32) as u32)
    }

    #[inline(always)]
    pub fn note_queue(self, request: Request) {
        if self.queue() == 0 {
            // SAFETY: the word is within the line. Every CPU stores the same address.
            unsafe { self.0.add(slot::QUEUE).write_volatile(request.queue() as u64) };
        }
    }

    /// Holds an examined request's stamp against the time at which it was seen to start.
    #[inline(always)]
    pub fn judge_stamp(self, request: Request, started: u64, access: &Access) {
        if !is_sound_stamp(request.stamp(), started, access.transfer.latency) {
            // SAFETY: the word is within the line.
            unsafe { add(self.0.add(slot::BAD_STAMPS), access.weight.get()) };
        }
    }
}
