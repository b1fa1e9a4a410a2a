//! Reads kernel memory by address, for pointers whose type the verifier cannot know.
//!
//! A read that fails gives zero, and so does every read that follows from a zero. A chain of reads therefore
//! needs one check only, at its end.

use aya_ebpf::Global;
use aya_ebpf::btf_maps::Array;
use aya_ebpf::helpers::bpf_probe_read_kernel;
use aya_ebpf::macros::btf_map;

use crate::files::{ABSENT, CAST_PLACEHOLDER, Fact, Facts};

#[btf_map]
static FACTS: Array<Facts, 1> = Array::new();

/// The BTF number of a structure that begins with a plain word, or zero if the kernel cannot cast to it.
#[unsafe(no_mangle)]
static WORD_TYPE: Global<u32> = Global::new(0);

/// Kernel addresses have the top bit, on x86-64 and on arm64.
#[inline(always)]
pub fn is_kernel_address(address: u64) -> bool {
    (address as i64) < 0
}

/// The address in a pointer, as a plain number. The verifier loses track of it in the copy.
#[inline(always)]
pub fn as_number<T>(pointer: *const T) -> u64 {
    // SAFETY: the helper reads a local of that size.
    unsafe { bpf_probe_read_kernel((&raw const pointer).cast::<u64>()) }.unwrap_or(0)
}

/// A cast costs nothing when the program runs, and leaves a single load. The helper is a call and a checked copy.
#[inline(always)]
pub fn read<T: Default>(address: u64) -> T {
    if !is_kernel_address(address) {
        return T::default();
    }
    match WORD_TYPE.load() {
        // SAFETY: the helper survives any address, and every `T` here is a plain integer.
        0 => unsafe { bpf_probe_read_kernel(address as *const T) }.unwrap_or_default(),
        // SAFETY: user space has put the cast in the placeholder's stead. A load through its result that faults
        // yields zero, and no `T` is wider than the word that the verifier sees there.
        word_type => unsafe {
            let cast: extern "C" fn(u64, u32) -> *const T =
                core::mem::transmute(CAST_PLACEHOLDER as usize);
            cast(address, word_type).read_volatile()
        },
    }
}

/// The kernel's memory, with the layout that user space has found for it.
#[derive(Clone, Copy)]
pub struct Memory(*const Facts);

impl Memory {
    #[inline(always)]
    pub fn get() -> Option<Self> {
        FACTS.get_ptr(0).map(Self)
    }

    #[inline(always)]
    pub fn era(self) -> u64 {
        // SAFETY: the pointer is to the map's value. User space may write it, so it is not borrowed.
        unsafe { (*self.0).era }.into()
    }

    #[inline(always)]
    pub fn fact(self, fact: Fact) -> u64 {
        // SAFETY: as above, and there is a value for every fact.
        unsafe { (*self.0).values[fact as usize] }.into()
    }

    #[inline(always)]
    pub fn has(self, fact: Fact) -> bool {
        self.fact(fact) != u64::from(ABSENT)
    }

    /// Whether the bit that `fact` numbers is set.
    #[inline(always)]
    pub fn is_set(self, flags: u64, fact: Fact) -> bool {
        flags >> (self.fact(fact) % 64) & 1 != 0
    }

    #[inline(always)]
    pub fn field<T: Default>(self, object: u64, field: Fact) -> T {
        read(object.wrapping_add(self.fact(field)))
    }

    #[inline(always)]
    pub fn pointer(self, object: u64, field: Fact) -> u64 {
        self.field(object, field)
    }

    /// A pointer from a field that this kernel may lack.
    #[inline(always)]
    pub fn optional(self, object: u64, field: Fact) -> u64 {
        if self.has(field) {
            self.pointer(object, field)
        } else {
            0
        }
    }

    /// The structure that has `member` embedded as `field`, or zero if this kernel has no such structure.
    #[inline(always)]
    pub fn container(self, member: u64, field: Fact) -> u64 {
        if self.has(field) {
            member.wrapping_sub(self.fact(field))
        } else {
            0
        }
    }
}
