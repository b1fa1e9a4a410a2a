//! What the programs and user space must agree on to tell who waits, and to time syncs.
//!
//! For each task that may wait for storage, the task iterator writes the names of any functions that user space
//! does not know yet, then a [`Subject`], and then a [`Sleep`]. A name is an address and a line of text.

pub const MOST_FRAMES: usize = 24;
/// The bytes of the buffer through which finished syncs reach user space, each as a [`Subject`].
pub const SYNCS_BYTES: u32 = 512 << 10;
/// More than any system call's number.
pub const MOST_CALLS: usize = 512;

/// How a system call names the file that it works on.
pub mod call {
    /// It has nothing to do with storage. A task that can be interrupted in it is idle.
    pub const OTHER: u32 = 0;
    pub const ON_A_DESCRIPTOR: u32 = 1;
    pub const ON_A_PATH: u32 = 2;
    pub const ON_THE_SECOND_DESCRIPTOR: u32 = 3;
    /// It has an address, and the hooks that time syncs know the file.
    pub const ON_A_MAPPING: u32 = 4;
}

/// The words of the map that both sides write.
pub mod control {
    /// Set by user space while some task may wait for a frozen filesystem that is not its file's.
    pub const SEEKS_FROZEN: u32 = 0;
    pub const LOST_SYNCS: u32 = 1;
    pub const WORDS: usize = 2;
}

macro_rules! in_words {
    ($(#[$about:meta])* pub struct $record:ident { $($(#[$doc:meta])* $field:ident,)+ }) => {
        $(#[$about])*
        #[repr(C)]
        #[derive(Clone, Copy)]
        pub struct $record {
            $($(#[$doc])* pub $field: u64,)+
        }

        impl $record {
            /// Takes one from the front of `bytes`.
            pub fn take(bytes: &mut &[u8]) -> Option<Self> {
                Some(Self { $($field: take_word(bytes)?,)+ })
            }
        }
    };
}

pub fn take_word(bytes: &mut &[u8]) -> Option<u64> {
    let (word, rest) = bytes.split_first_chunk()?;
    *bytes = rest;
    Some(u64::from_ne_bytes(*word))
}

in_words! {
    /// A process, and the file that it waits for. What is not known is zero.
    pub struct Subject {
        pid,
        name_start,
        name_end,
        cgroup,
        /// The file's number, as requests carry it.
        owner,
        /// Device numbers have their major number from bit 20 on.
        filesystem,
        /// The device, if the file is one.
        raw_device,
        /// How long the sync took, or how long the task has slept.
        nanoseconds,
        /// The monotonic clock at the end of that.
        time,
    }
}

in_words! {
    /// It is followed by [`MOST_FRAMES`] addresses, the innermost first.
    pub struct Sleep {
        thread,
        /// How often the task has gone to sleep. While that stays the same, so does the sleep.
        sleeps,
        is_interruptible,
        /// The process whose lock on the file keeps somebody waiting.
        file_lock_holder,
        /// The process that holds the kernel's own lock of the file.
        inode_lock_holder,
        /// A filesystem that is frozen: the file's own if it is.
        frozen,
    }
}
