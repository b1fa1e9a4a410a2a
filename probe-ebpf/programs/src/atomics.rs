//! Changes words that other CPUs and user space change too.

use core::intrinsics::AtomicOrdering::{Relaxed, SeqCst};
use core::intrinsics::{atomic_cxchg, atomic_xadd};

use aya_ebpf::Global;

/// Adds to a counter that other CPUs and user space also change.
///
/// # Safety
/// `counter` must point into a map value.
#[inline(always)]
pub unsafe fn add(counter: *mut u64, amount: u64) {
    // SAFETY: the caller vouches for the pointer.
    unsafe { atomic_xadd::<u64, u64, { Relaxed }>(counter, amount) };
}

/// The verifier removes the branch that this rules out, so the kernel need not be able to compile it.
#[unsafe(no_mangle)]
static CAN_EXCHANGE: Global<u32> = Global::new(0);

/// Stores `key` where there was zero, and says whether it did.
///
/// # Safety
/// `slot` must point into a map value.
#[inline(always)]
pub unsafe fn claim_slot(slot: *mut u64, key: u64) -> bool {
    if CAN_EXCHANGE.load() != 0 {
        // SAFETY: the caller vouches for the pointer.
        return unsafe { atomic_cxchg::<u64, { SeqCst }, { SeqCst }>(slot, 0, key).0 == 0 };
    }
    // Every kernel can add. Whoever then finds more than its own key there was not alone, and takes it out again.
    // SAFETY: as above.
    unsafe {
        add(slot, key);
        let is_alone = slot.read_volatile() == key;
        if !is_alone {
            add(slot, key.wrapping_neg());
        }
        is_alone
    }
}
