//! Reads kernel structures at the offsets that user space found in BTF.

use aya_ebpf::Global;
use aya_ebpf::helpers::{bpf_get_current_task_btf, bpf_ktime_get_ns};
use aya_ebpf::programs::BtfTracePointContext;

use crate::layout::{FIELD_COUNT, Field, Offsets};
use crate::record::{Operation, Submitter};

#[unsafe(no_mangle)]
static OFFSETS: Offsets = Offsets([0; FIELD_COUNT]);

/// `REQ_OP_ZONE_APPEND` differs between kernels.
#[unsafe(no_mangle)]
static ZONE_APPEND: Global<u32> = Global::new(0);

/// The bits that this kernel uses among a request's or a bio's flags.
#[unsafe(no_mangle)]
static PREFLUSH_FLAG: Global<u32> = Global::new(0);
/// The number of each hint's bit, one a byte.
#[unsafe(no_mangle)]
static HINT_BITS: Global<u32> = Global::new(0);

/// This has no branch, since each would double the verifier's work.
#[inline(always)]
fn hints_in(flags: u32) -> u8 {
    let bits = HINT_BITS.load();
    let mut hints = 0;
    for hint in 0..4 {
        hints |= (flags >> (bits >> (8 * hint) & 31) & 1) << hint;
    }
    hints as u8
}

#[inline(always)]
fn operation_in(flags: u32) -> Operation {
    match flags & 0xff {
        0 => Operation::Read,
        1 => Operation::Write,
        2 => Operation::Flush,
        3 => Operation::Discard,
        34.. => Operation::Passthrough,
        code if code == ZONE_APPEND.load() => Operation::Write,
        _ => Operation::Other,
    }
}

#[inline(always)]
pub fn now() -> u64 {
    // SAFETY: the helper takes no arguments and may be called in any context.
    unsafe { bpf_ktime_get_ns() }
}

/// The name is that of the first thread, as `ps` shows it.
#[inline(always)]
pub fn current_process() -> Submitter {
    // SAFETY: the helper takes no arguments and may be called in any context.
    let task = Object(unsafe { bpf_get_current_task_btf() }.cast());
    let name_of = |leader: Object| {
        [0, 8].map(|skip| Object(leader.0.wrapping_add(skip)).read(Field::TaskName))
    };
    Submitter {
        pid: task.read(Field::TaskProcess),
        parent: task
            .follow(Field::TaskParent)
            .map_or(0, |parent| parent.read(Field::TaskProcess)),
        name: task.follow(Field::TaskLeader).map_or([0; 2], name_of),
    }
}

/// Hides what the compiler knows of a value, where it would use that in ways that the verifier cannot follow.
#[inline(always)]
pub fn opaque(value: u64) -> u64 {
    // SAFETY: a read of a local.
    unsafe { core::ptr::read_volatile(&raw const value) }
}

#[inline(always)]
fn offset(field: Field) -> usize {
    // SAFETY: a read of a static. It is volatile because the loader overwrites the zeros.
    unsafe { core::ptr::read_volatile(&OFFSETS.0[field as usize]) as usize }
}

/// A pointer whose kernel type the verifier knows.
#[derive(Clone, Copy)]
struct Object(*const u8);

impl Object {
    #[inline(always)]
    fn read<T>(self, field: Field) -> T {
        // SAFETY: the verifier checks the offset and width against BTF, and a faulting load yields zero.
        unsafe { core::ptr::read_volatile(self.0.wrapping_add(offset(field)).cast()) }
    }

    #[inline(always)]
    fn follow(self, field: Field) -> Option<Self> {
        let pointer: *const u8 = self.read(field);
        (!pointer.is_null()).then_some(Self(pointer))
    }

    /// The verifier refuses to hash a pointer, but the distance between two is a plain number.
    #[inline(always)]
    fn key(self) -> u64 {
        opaque((self.0 as u64).wrapping_sub(&raw const OFFSETS as u64))
    }
}

#[derive(Clone, Copy)]
pub struct Request(Object);

impl Request {
    #[inline(always)]
    pub fn from_argument(context: &BtfTracePointContext, position: usize) -> Self {
        Self(Object(context.arg(position)))
    }

    #[inline(always)]
    pub fn key(self) -> u64 {
        self.0.key()
    }

    #[inline(always)]
    pub fn operation(self) -> Operation {
        operation_in(self.0.read(Field::RequestFlags))
    }

    #[inline(always)]
    pub fn hints(self) -> u8 {
        hints_in(self.0.read(Field::RequestFlags))
    }

    #[inline(always)]
    pub fn sector(self) -> u64 {
        self.0.read(Field::RequestSector)
    }

    #[inline(always)]
    pub fn bytes_left(self) -> u32 {
        self.0.read(Field::RequestBytes)
    }

    /// Stays the same while the request completes in pieces, unless it appends to a zone.
    #[inline(always)]
    pub fn end_sector(self) -> u64 {
        self.sector().wrapping_add(u64::from(self.bytes_left() >> 9))
    }

    #[inline(always)]
    pub fn is_zone_append(self) -> bool {
        self.0.read::<u32>(Field::RequestFlags) & 0xff == ZONE_APPEND.load()
    }

    #[inline(always)]
    pub fn had_data(self) -> bool {
        self.0.read::<u16>(Field::RequestSegments) != 0
    }

    /// When the request entered the queue, or zero. The field is current only while statistics are kept.
    #[inline(always)]
    pub fn created(self) -> u64 {
        if offset(Field::RequestStart) == 0 {
            return 0;
        }
        self.0
            .follow(Field::RequestPartition)
            .map_or(0, |_| self.0.read(Field::RequestStart))
    }

    /// The disk's sequence number, or zero on an admin queue.
    #[inline(always)]
    pub fn disk(self) -> u64 {
        let disk = self
            .0
            .follow(Field::RequestQueue)
            .and_then(|queue| queue.follow(Field::QueueDisk));
        disk.map_or(0, |disk| disk.read(Field::DiskSequence))
    }

    #[inline(always)]
    pub fn first_bio(self) -> Option<Bio> {
        self.0.follow(Field::RequestBio).map(Bio)
    }

    #[inline(always)]
    pub fn cgroup(self) -> u64 {
        self.first_bio().map_or(0, Bio::cgroup)
    }
}

#[derive(Clone, Copy)]
pub struct Bio(Object);

impl Bio {
    #[inline(always)]
    pub fn from_argument(context: &BtfTracePointContext, position: usize) -> Self {
        Self(Object(context.arg(position)))
    }

    #[inline(always)]
    pub fn key(self) -> u64 {
        self.0.key()
    }

    #[inline(always)]
    pub fn operation(self) -> Operation {
        operation_in(self.0.read(Field::BioFlags))
    }

    #[inline(always)]
    pub fn hints(self) -> u8 {
        hints_in(self.flags())
    }

    #[inline(always)]
    pub fn asks_for_flush(self) -> bool {
        self.0.read::<u32>(Field::BioFlags) & PREFLUSH_FLAG.load() != 0
    }

    #[inline(always)]
    pub fn sector(self) -> u64 {
        self.0.read(Field::BioSector)
    }

    #[inline(always)]
    pub fn bytes(self) -> u32 {
        self.0.read(Field::BioBytes)
    }

    #[inline(always)]
    pub fn status(self) -> u8 {
        self.0.read(Field::BioStatus)
    }

    #[inline(always)]
    pub fn address(self) -> *const u8 {
        self.0.0
    }

    #[inline(always)]
    pub fn flags(self) -> u32 {
        self.0.read(Field::BioFlags)
    }

    #[inline(always)]
    pub fn private(self) -> *const u8 {
        self.0.read(Field::BioPrivate)
    }

    /// The bytes that its maker keeps in front of it.
    #[inline(always)]
    pub fn padding(self) -> u32 {
        self.0.follow(Field::BioPool).map_or(0, |pool| pool.read(Field::PoolPadding))
    }

    #[inline(always)]
    pub fn first_page(self) -> *const u8 {
        self.0
            .follow(Field::BioVectors)
            .map_or(core::ptr::null(), |vector| vector.read(Field::VectorPage))
    }

    #[inline(always)]
    pub fn disk(self) -> u64 {
        let disk = self
            .0
            .follow(Field::BioDevice)
            .and_then(|device| device.follow(Field::DeviceDisk));
        disk.map_or(0, |disk| disk.read(Field::DiskSequence))
    }

    /// The inode number of the owning cgroup's folder, or zero.
    #[inline(always)]
    pub fn cgroup(self) -> u64 {
        if offset(Field::BioGroup) == 0 {
            return 0;
        }
        self.0
            .follow(Field::BioGroup)
            .and_then(|group| group.follow(Field::GroupController))
            .and_then(|controller| controller.follow(Field::ControllerCgroup))
            .and_then(|cgroup| cgroup.follow(Field::CgroupNode))
            .map_or(0, |node| node.read(Field::NodeId))
    }
}
