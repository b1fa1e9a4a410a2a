//! How much a capsule may unpack to. It may come from anybody, and a few kilobytes of zstd can stand for gigabytes.
//! `docs/archive.md` states these limits, and the writer keeps to them.

/// The plain bytes of one frame, and of all headings together.
pub(super) const FRAME_BYTES: usize = 32 << 20;
/// The plain bytes, and the cells, of one device in one epoch.
pub(super) const EPOCH_BYTES: usize = 4 << 20;
pub(super) const EPOCH_CELLS: usize = 1 << 18;
/// The memory of one frame's epochs.
pub(super) const FRAME_MEMORY: usize = 64 << 20;
/// All frames together may have these plain bytes, and so many more for each of their own.
pub(super) const FREE_PLAIN_BYTES: usize = 256 << 20;
pub(super) const EXPANSION: usize = 100;
/// The same for the memory in which a reader keeps the epochs.
pub(super) const FREE_MEMORY: usize = 48 << 20;
pub(super) const MEMORY_PER_BYTE: usize = 4;

/// Unlike damage, which costs only its frame, this refuses the whole capsule.
#[derive(Debug)]
pub(super) struct TooLarge(pub &'static str);

impl std::fmt::Display for TooLarge {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(
            formatter,
            "{} is past the limit for one file; export a shorter time, fewer devices or larger extents, or copy the archive's folder",
            self.0
        )
    }
}

impl std::error::Error for TooLarge {}
