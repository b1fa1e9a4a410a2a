//! What the programs and user space must agree on to name files.
//!
//! Each read and write carries the number of its *owner*: one of the constants in [`owner`], or a hash that
//! stands for a file. The first time that the programs meet a file in an *era*, they send its name as a
//! [`NameNote`]. User space starts a new era whenever it wants to forget old names.

pub const OWNER_BITS: u32 = 38;

/// The number of a helper that no kernel has. User space turns each call of it into one of the kernel's
/// `bpf_rdonly_cast`, and where there is no such function, the verifier never reaches those calls.
pub const CAST_PLACEHOLDER: u32 = 0x0ca5_7ca5;

pub mod owner {
    /// Files are turned off.
    pub const NOT_SOUGHT: u64 = 0;
    pub const UNKNOWN: u64 = 1;
    pub const METADATA: u64 = 2;
    pub const JOURNAL: u64 = 3;
    pub const SWAP: u64 = 4;
    pub const RAW: u64 = 5;
    /// The number of every file has this bit.
    pub const FILE_BIT: u64 = 1 << (super::OWNER_BITS - 1);
}

/// The bytes of the buffer through which notes reach user space.
pub const NOTES_BYTES: u32 = 2 << 20;
/// For so many files, the process that last dirtied each is remembered.
pub const DIRTIER_SLOTS: u32 = 1 << 15;
pub const MOST_PATH_BYTES: usize = 4096;
pub const MOST_NAME_BYTES: usize = 256;

/// The path follows this: its parts from the file up to the filesystem's root, each ended by a zero.
/// A shorter note says nothing, and only wakes the collector.
#[repr(C)]
#[derive(Clone, Copy)]
pub struct NameNote {
    pub owner: u64,
    pub inode: u64,
    pub generation: u32,
    /// The filesystem's device number, with the major number from bit 20 on.
    pub filesystem: u32,
    pub mode: u16,
    pub is_unlinked: u16,
    /// Whether the path reaches the root.
    pub is_whole: u32,
}

/// What the running kernel's BTF says of each [`Fact`], and the era.
///
/// These are in a map and not in constants, because a module such as btrfs may be loaded later.
#[repr(C)]
#[derive(Clone, Copy, PartialEq)]
pub struct Facts {
    pub era: u32,
    pub values: [u32; FACT_PATHS.len()],
}

/// [`Facts`] as user space writes them into their map.
pub type FactWords = [u32; 1 + FACT_PATHS.len()];

impl Facts {
    pub fn words(&self) -> FactWords {
        let mut words = [self.era; 1 + FACT_PATHS.len()];
        words[1..].copy_from_slice(&self.values);
        words
    }
}

/// The value of a fact that this kernel does not have.
pub const ABSENT: u32 = u32::MAX;

macro_rules! kernel_facts {
    ($($name:ident = $paths:literal,)*) => {
        /// The offset of a field, the value of an enumerator, or the size of a structure.
        #[derive(Clone, Copy)]
        pub enum Fact { $($name,)* }
        /// Where a kernel has renamed something, its names are separated by blanks.
        pub const FACT_PATHS: &[&str] = &[$($paths,)*];
    };
}

kernel_facts! {
BioNext = "bio.bi_next",
BioDevice = "bio.bi_bdev",
BioFlags = "bio.bi_opf",
BioBytes = "bio.bi_iter.bi_size",
BioPrivate = "bio.bi_private",
BioVectors = "bio.bi_io_vec",
BioOwnVectors = "bio.bi_max_vecs",
BioPool = "bio.bi_pool",
PoolPadding = "bio_set.front_pad",
VectorPage = "bio_vec.bv_page",
PageFlags = "page.flags",
PageHead = "page.compound_head page.compound_info",
PageMapping = "page.mapping",
LockedBit = "pageflags.PG_locked",
WritebackBit = "pageflags.PG_writeback",
ReservedBit = "pageflags.PG_reserved",
SwapBackedBit = "pageflags.PG_swapbacked",
MetadataBit = "req_flag_bits.__REQ_META",
IdleBit = "req_flag_bits.__REQ_IDLE",
MappingHost = "address_space.host",
InodeMapping = "inode.i_mapping",
InodeMode = "inode.i_mode",
InodeNumber = "inode.i_ino",
InodeGeneration = "inode.i_generation",
InodeLinks = "inode.i_nlink",
InodeFilesystem = "inode.i_sb",
InodeNames = "inode.i_dentry",
FilesystemDevice = "super_block.s_dev",
EntryAlias = "dentry.d_u.d_alias dentry.d_alias",
EntryParent = "dentry.d_parent",
EntryHash = "dentry.d_name.hash_len dentry.__d_name.hash_len",
EntryName = "dentry.d_name.name dentry.__d_name.name",
CallFile = "kiocb.ki_filp",
InodePages = "inode.i_data",
FileMapping = "file.f_mapping",
DeviceDisk = "block_device.bd_disk",
DeviceHolder = "block_device.bd_holder",
DiskDevice = "gendisk.part0",
// A kernel may lack any from here on, and then only loses the case that needs it.
DirectCall = "iomap_dio.iocb",
SmallDirectBio = "iomap_dio_simple.bio",
RawBio = "blkdev_dio.bio",
PagePrivate = "page.private",
BufferPage = "buffer_head.b_page",
BufferSibling = "buffer_head.b_this_page",
BufferData = "buffer_head.b_data",
BufferDevice = "buffer_head.b_bdev",
BtrfsBio = "btrfs_bio.bio",
BtrfsBioInode = "btrfs_bio.inode",
BtrfsBioPrivate = "btrfs_bio.private",
BtrfsInode = "btrfs_inode.vfs_inode",
BtrfsDirectInode = "btrfs_dio_private.inode",
MapperClone = "dm_target_io.clone",
MapperWork = "dm_target_io.io",
MapperOriginal = "dm_io.orig_bio",
BufferedClient = "dm_buffer.c",
BufferedDevice = "dm_bufio_client.bdev",
CryptOriginal = "dm_crypt_io.base_bio",
MirrorOriginal = "r1bio.master_bio",
Raid10Original = "r10bio.master_bio",
ArrayOriginal = "md_io_clone.orig_bio md_io_acct.orig_bio",
// Waits and syncs need all from here to `LAST_FACT_OF_WAITS`.
TaskState = "task_struct.__state",
TaskFlags = "task_struct.flags",
TaskThread = "task_struct.pid",
TaskProcess = "task_struct.tgid",
TaskLeader = "task_struct.group_leader",
TaskName = "task_struct.comm",
TaskSleeps = "task_struct.nvcsw",
TaskFiles = "task_struct.files",
FilesTable = "files_struct.fdt",
TableLength = "fdtable.max_fds",
TableFiles = "fdtable.fd",
FileInode = "file.f_inode",
InodeDevice = "inode.i_rdev",
EntryInode = "dentry.d_inode",
CallNumber = "pt_regs.orig_ax pt_regs.syscallno",
CallArgument = "pt_regs.di pt_regs.orig_x0",
FirstRegister = "pt_regs.di pt_regs.regs",
// On arm64 user space adds a word to this, since the registers are an array there.
SecondRegister = "pt_regs.si pt_regs.regs",
TaskWalk = "task_struct.nameidata",
WalkEntry = "nameidata.path.dentry",
TaskFolders = "task_struct.fs",
RootEntry = "fs_struct.root.dentry",
EntryFilesystem = "dentry.d_sb",
FilesystemRoot = "super_block.s_root",
FilesystemList = "super_block.s_list",
FilesystemFrozen = "super_block.s_writers.frozen",
TaskCgroups = "task_struct.cgroups",
SetControllers = "css_set.subsys",
IoController = "cgroup_subsys_id.io_cgrp_id",
ControllerCgroup = "cgroup_subsys_state.cgroup",
CgroupNode = "cgroup.kn",
NodeId = "kernfs_node.id",
TaskLastRan = "task_struct.se.exec_start",
TaskQueue = "task_struct.se.cfs_rq",
QueueCpu = "cfs_rq.rq",
CpuClock = "rq.clock",
CpuTaskClock = "rq.clock_task",
InodeLockOwner = "inode.i_rwsem.owner",
InodeLocks = "inode.i_flctx",
WholeFileLocks = "file_lock_context.flc_flock",
RangeLocks = "file_lock_context.flc_posix",
LockList = "file_lock.fl_list file_lock_core.flc_list",
LockWaiters = "file_lock.fl_blocked_requests file_lock_core.flc_blocked_requests",
LockProcess = "file_lock.fl_pid file_lock_core.flc_pid",
}

pub const FIRST_OPTIONAL_FACT: usize = Fact::DirectCall as usize;
pub const FIRST_FACT_OF_WAITS: usize = Fact::TaskState as usize;
pub const LAST_FACT_OF_WAITS: usize = Fact::FilesystemFrozen as usize;

/// The modules whose BTF may hold some of the optional facts.
pub const MODULES: [&str; 7] =
    ["btrfs", "dm_mod", "dm_bufio", "dm_crypt", "md_mod", "raid1", "raid10"];
