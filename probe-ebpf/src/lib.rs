//! The built eBPF object, and the layouts and the counting that it shares with user space.
//!
//! The programs' source is in `programs/`; `cargo xtask build-ebpf` rebuilds the object.
#![no_std]
#![doc(hidden)]

pub mod counting;
pub mod files;
pub mod layout;
pub mod pace;
pub mod record;
pub mod snoop;
pub mod waits;

use blkheat_model::{scales, vote};

#[repr(C, align(8))]
struct Aligned<Bytes: ?Sized>(Bytes);

// The ELF parser reads headers in place, so the bytes must be aligned.
static ALIGNED: &Aligned<[u8]> = &Aligned(*include_bytes!(env!("BLKHEAT_PROBE_OBJECT")));

pub fn object() -> &'static [u8] {
    &ALIGNED.0
}
