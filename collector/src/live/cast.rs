//! Lets the probe read kernel memory with plain loads, on kernels that have `bpf_rdonly_cast`.
//!
//! The loader cannot link a call to a function of the kernel, so the object has a placeholder for it, which is
//! replaced here.

use blkheat_probe::files::CAST_PLACEHOLDER;

use super::btf::{Btf, TypeKind};

const CALL: u8 = 0x85;
/// The register fields of a call say whether its number is that of a helper or of a function in BTF.
const OF_A_HELPER: u8 = 0x00;
const OF_A_KERNEL_FUNCTION: u8 = 0x20;

/// Two numbers from the running kernel's BTF.
#[derive(Clone, Copy)]
pub(super) struct Cast {
    function: u32,
    /// A structure that begins with a plain word.
    pub word_type: u32,
}

/// One instruction, on a little-endian machine.
fn call(kind: u8, number: u32) -> u64 {
    u64::from(CALL) | u64::from(kind) << 8 | u64::from(number) << 32
}

impl Cast {
    pub fn find(btf: &Btf<'_>) -> Option<Self> {
        Some(Self {
            function: btf.number_of(TypeKind::Function, "bpf_rdonly_cast")?,
            word_type: btf.number_of(TypeKind::Record, "timespec64")?,
        })
    }

    /// The object with the cast for each placeholder. It is in words, since the loader needs it aligned.
    pub fn linked_into(self, object: &[u8]) -> Vec<u64> {
        let mut words = vec![0; object.len().div_ceil(size_of::<u64>())];
        bytemuck::cast_slice_mut(&mut words)[..object.len()].copy_from_slice(object);
        for word in words.iter_mut().filter(|word| **word == call(OF_A_HELPER, CAST_PLACEHOLDER)) {
            *word = call(OF_A_KERNEL_FUNCTION, self.function);
        }
        words
    }
}
