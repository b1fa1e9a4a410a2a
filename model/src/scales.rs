//! The classes that request sizes fall into, and the buckets of latency histograms.
//!
//! The eBPF programs compile this file too, so it uses nothing but `core`. Archives store these
//! scales, so they never change.

/// The largest request of each size class but the last.
pub const SIZE_CLASS_LIMITS: [u64; 3] = [4 << 10, 16 << 10, 128 << 10];

#[inline(always)]
pub const fn size_class(bytes: u64) -> usize {
    let [small, medium, large] = SIZE_CLASS_LIMITS;
    (bytes > small) as usize + (bytes > medium) as usize + (bytes > large) as usize
}

/// Sixteen buckets to each doubling, from 1 ns to 73 minutes.
pub const BUCKETS: u32 = 624;

#[inline(always)]
pub const fn bucket(nanoseconds: u64) -> u32 {
    let shift = 59 - (nanoseconds | 16).leading_zeros();
    let bucket = shift * 16 + (nanoseconds >> shift) as u32;
    if bucket < BUCKETS {
        bucket
    } else {
        BUCKETS - 1
    }
}

/// The least number of nanoseconds that falls into `bucket`.
pub const fn bucket_floor(bucket: u32) -> u64 {
    if bucket < 16 {
        bucket as u64
    } else {
        (16 + bucket as u64 % 16) << (bucket / 16 - 1)
    }
}
