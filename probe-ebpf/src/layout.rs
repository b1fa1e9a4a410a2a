//! What the programs and user space must agree on.
//!
//! Each watched device has one *table*: a memory-mapped array of cache lines.
//!
//! ```text
//! CONFIG_LINES lines      one for each CPU (modulo), saying where that CPU counts
//! common shards           events, latency histograms, tenants
//! cell shards             two lines an extent: reads, then writes
//! ```
//!
//! The programs add to counters atomically and user space swaps them with zero. Nothing can
//! overflow, and an addition lands in exactly one reading.

/// One cache line of counters.
pub type Line = [u64; WORDS];
pub const WORDS: usize = 8;

/// `BPF_F_MMAPABLE`: user space reads the array in place.
pub const MAPPABLE: usize = 1 << 10;
/// With `BPF_F_INNER_MAP`, since tables differ in length.
pub const TABLE_FLAGS: u32 = MAPPABLE as u32 | (1 << 12);
pub const MAX_TABLES: usize = 4096;
/// A disk and its partitions can each be watched: so many *views* of one disk at once.
pub const MAX_VIEWS: u64 = 16;

/// The kernel never reuses a disk's sequence number, unlike its name and device number.
pub const fn table_key(disk_sequence: u64, view: u64) -> u64 {
    disk_sequence * MAX_VIEWS + view
}

pub const CONFIG_LINES: u32 = 64;

pub mod config {
    pub const FIRST_SECTOR: usize = 0;
    pub const SECTORS: usize = 1;
    pub const EXTENT_SECTORS: usize = 2;
    pub const EXTENTS: usize = 3;
    pub const COMMON_BASE: usize = 4;
    pub const CELL_BASE: usize = 5;
    pub const FLAGS: usize = 6;
    /// Added to after counting, so that idle shards need not be scanned.
    pub const DIRTY: usize = 7;
    /// Each has a half of that word.
    pub const DIRTY_EVENTS: u64 = 1;
    pub const DIRTY_CELLS: u64 = 1 << 32;

    /// Another view of the same disk follows this one.
    pub const MORE_VIEWS: u64 = 1;
    /// The driver takes bios and never sees a request.
    pub const TAKES_BIOS: u64 = 2;
    /// The driver reports no completions, so bios count when they are queued.
    pub const NO_COMPLETIONS: u64 = 4;
    /// From this bit on, the flags hold the number of slots for tenants less one. That is a power of two.
    pub const TENANT_MASK_SHIFT: u32 = 32;
}

/// Line numbers within a common shard.
pub mod common {
    pub const EVENTS: u32 = 0;
    /// Two lines (reads, writes) for tenants that found no free slot.
    pub const OTHER_TENANTS: u32 = 1;
    /// Device time of reads and of writes, then queue time of reads and of writes.
    pub const HISTOGRAMS: u32 = 3;
    pub const HISTOGRAM_LINES: u32 = crate::scales::BUCKETS.div_ceil(super::WORDS as u32);
    pub const TENANTS: u32 = HISTOGRAMS + 4 * HISTOGRAM_LINES;
}

pub mod event {
    pub const FLUSHES: usize = 0;
    pub const EMPTY_WRITES: usize = 1;
    pub const DISCARDS: usize = 2;
    pub const DISCARD_BYTES: usize = 3;
    pub const OTHER: usize = 4;
    pub const ERRORS: usize = 5;
    pub const LOST: usize = 6;
    /// Bios whose process found no room in the process map.
    pub const UNNAMED_BIOS: usize = 7;
}

pub mod cell {
    /// One counter a size class. Their sum is the number of requests.
    pub const SIZES: usize = 0;
    pub const BYTES: usize = 4;
    pub const LATENCY: usize = 5;
    pub const UNTIMED: usize = 6;
    /// A majority vote: the leading cgroup in the upper half, its lead in the lower.
    pub const VOTE: usize = 7;
}

pub mod tenant {
    pub const KEY: usize = 0;
    pub const REQUESTS: usize = 1;
    pub const BYTES: usize = 2;
    pub const LATENCY: usize = 3;
    pub const UNTIMED: usize = 4;
    pub const QUEUE: usize = 5;
    pub const UNQUEUED: usize = 6;

    /// The key of a slot that user space is about to free.
    pub const RETIRED: u64 = u64::MAX;

    /// Never zero, which marks a free slot.
    pub const fn key(cgroup: u64, direction: u64) -> u64 {
        (cgroup << 2) | 2 | direction
    }
}

/// Requests and bios between their start and their completion, in buckets of a set-associative array.
pub mod in_flight {
    /// A bucket is so many keys, and then as many entries.
    pub const WAYS: usize = 8;
    pub const ENTRY_WORDS: usize = 4;
    pub const BUCKET_WORDS: usize = WAYS + WAYS * ENTRY_WORDS;

    #[repr(C)]
    #[derive(Clone, Copy)]
    pub struct Entry {
        /// When it was issued, or zero if that was not seen.
        pub started: u64,
        /// A request's end, or a bio's start.
        pub sector: u64,
        /// The bytes of a request that are done, or the size of a bio and perhaps [`Entry::CARRIES_FLUSH`].
        pub bytes: u32,
        pub cgroup: u32,
        /// The disk that owes a completion, or zero.
        pub disk: u64,
    }

    impl Entry {
        pub const BLANK: Self = Self {
            started: 0,
            sector: u64::MAX,
            bytes: 0,
            cgroup: 0,
            disk: 0,
        };
        /// By its completion a bio may have lost that flag. Sizes are whole sectors, so this bit is free.
        pub const CARRIES_FLUSH: u32 = 1;
        /// The word in which user space clears the disk.
        pub const DISK_WORD: usize = 3;

        pub const fn from_words([started, sector, both, disk]: [u64; ENTRY_WORDS]) -> Self {
            Self {
                started,
                sector,
                bytes: both as u32,
                cgroup: (both >> 32) as u32,
                disk,
            }
        }
    }
}

/// Table key, cgroup, process id, and sixteen bytes of name, which changes when the process runs another program.
pub type ProcessKey = [u64; 5];
/// Reads, writes, bytes read and bytes written.
pub type ProcessCounters = [u64; 4];

/// Byte offsets of kernel fields, from the running kernel's BTF. Rust emits no CO-RE relocations.
#[repr(C)]
#[derive(Clone, Copy, Debug)]
pub struct Offsets(pub [u32; FIELD_COUNT]);

macro_rules! kernel_fields {
    ($($name:ident = $path:literal,)*) => {
        #[derive(Clone, Copy)]
        pub enum Field { $($name,)* }
        pub const FIELD_PATHS: &[&str] = &[$($path,)*];
    };
}

kernel_fields! {
    RequestQueue = "request.q",
    RequestFlags = "request.cmd_flags",
    RequestSector = "request.__sector",
    RequestBytes = "request.__data_len",
    RequestBio = "request.bio",

    RequestSegments = "request.nr_phys_segments",
    QueueDisk = "request_queue.disk",
    DiskSequence = "gendisk.diskseq",
    DeviceDisk = "block_device.bd_disk",
    BioDevice = "bio.bi_bdev",
    BioFlags = "bio.bi_opf",
    BioSector = "bio.bi_iter.bi_sector",
    BioBytes = "bio.bi_iter.bi_size",
    BioStatus = "bio.bi_status",
    // A kernel may lack any from here on, and then only loses the measure that needs it.
    RequestPartition = "request.part",
    RequestStart = "request.start_time_ns",
    BioPrivate = "bio.bi_private",
    BioVectors = "bio.bi_io_vec",
    BioPool = "bio.bi_pool",
    PoolPadding = "bio_set.front_pad",
    VectorPage = "bio_vec.bv_page",
    TaskProcess = "task_struct.tgid",
    TaskLeader = "task_struct.group_leader",
    TaskName = "task_struct.comm",
    TaskParent = "task_struct.real_parent",
    BioGroup = "bio.bi_blkg",
    GroupController = "blkcg_gq.blkcg",
    ControllerCgroup = "blkcg.css.cgroup",
    CgroupNode = "cgroup.kn",
    NodeId = "kernfs_node.id",
}

pub const FIELD_COUNT: usize = FIELD_PATHS.len();
/// The fields that each optional measure needs. If a kernel lacks one of a range, all its offsets are zero.
pub mod fields {
    use core::ops::Range;

    use super::{FIELD_COUNT, Field};

    pub const NEEDED: Range<usize> = 0..Field::RequestPartition as usize;
    pub const QUEUE_TIME: Range<usize> = NEEDED.end..Field::BioPrivate as usize;
    pub const FILES: Range<usize> = QUEUE_TIME.end..Field::TaskProcess as usize;
    pub const PROCESSES: Range<usize> = FILES.end..Field::BioGroup as usize;
    /// A kernel that is built without the I/O controller lacks these.
    pub const TENANTS: Range<usize> = PROCESSES.end..FIELD_COUNT;
}
