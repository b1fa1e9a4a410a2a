//! Adds a finished transfer to the tables that watch its disk. `layout` describes a table.

use core::intrinsics::{AtomicOrdering::Relaxed, atomic_xadd};

use aya_ebpf::btf_maps::{Array, HashOfMaps, PerCpuArray};
use aya_ebpf::helpers::bpf_get_smp_processor_id;
use aya_ebpf::macros::btf_map;

use crate::in_flight::{claim_slot, hash};
use crate::kernel::Operation;
use crate::layout::{
    CONFIG_LINES, Line, MAX_TABLES, MAX_VIEWS, TABLE_FLAGS, WORDS, bucket, cell, common, config, event,
    size_class, table_key, tenant,
};

/// A time that was not measured.
pub const UNKNOWN: u64 = u64::MAX;
const TENANT_PROBES: u32 = 8;

type Table = Array<Line, 1, { TABLE_FLAGS as usize }>;

#[btf_map]
static TABLES: HashOfMaps<u64, Table, MAX_TABLES> = HashOfMaps::new();

/// One slot for each program, since one may interrupt another.
#[btf_map]
static SCRATCH: PerCpuArray<Transfer, 3> = PerCpuArray::new();

#[derive(Clone, Copy)]
pub enum Program {
    RequestComplete,
    BioQueue,
    BioComplete,
}

/// The transfer passes through a map, whose contents the verifier does not follow. Otherwise it would
/// walk the loop over views once for each way of getting here, and give up.
#[inline(always)]
pub fn count(program: Program, disk: u64, transfer: impl FnOnce() -> Transfer) {
    let Some(slot) = SCRATCH.get_ptr_mut(program as u32) else { return };
    // SAFETY: the slot belongs to this program on this CPU, and the kernel never nests a program in itself.
    let transfer = unsafe {
        slot.write(transfer());
        &*slot
    };
    each_view(disk, |view| view.count(transfer));
}

#[repr(C)]
pub struct Transfer {
    pub operation: Operation,
    pub failed: bool,
    pub sector: u64,
    pub bytes: u64,
    pub latency: u64,
    pub queued: u64,
    pub cgroup: u64,
}

/// Adds to a counter that other CPUs and user space also change.
///
/// # Safety
/// `counter` must point into a map value.
#[inline(always)]
pub unsafe fn add(counter: *mut u64, amount: u64) {
    // SAFETY: the caller vouches for the pointer.
    unsafe { atomic_xadd::<u64, u64, { Relaxed }>(counter, amount) };
}

#[derive(Clone, Copy)]
struct Words(*mut u64);

impl Words {
    #[inline(always)]
    fn word(self, word: usize) -> *mut u64 {
        self.0.wrapping_add(word % WORDS)
    }

    #[inline(always)]
    fn get(self, word: usize) -> u64 {
        // SAFETY: `word` stays within the line.
        unsafe { self.word(word).read_volatile() }
    }

    #[inline(always)]
    fn set(self, word: usize, value: u64) {
        // SAFETY: `word` stays within the line.
        unsafe { self.word(word).write_volatile(value) }
    }

    #[inline(always)]
    fn add(self, word: usize, amount: u64) {
        // SAFETY: `word` stays within the line.
        unsafe { add(self.word(word), amount) }
    }

    /// Adds a time to `sum`, or one to `missing` if it was not measured.
    #[inline(always)]
    fn add_time(self, sum: usize, missing: usize, time: u64) {
        if time == UNKNOWN { self.add(missing, 1) } else { self.add(sum, time) }
    }
}

/// One table, as this CPU uses it.
pub struct View {
    pub key: u64,
    table: &'static Table,
    config: Words,
}

#[inline(always)]
pub fn each_view(disk: u64, mut visit: impl FnMut(&View)) {
    for index in 0..MAX_VIEWS {
        let Some(view) = View::find(table_key(disk, index)) else { return };
        visit(&view);
        if view.config.get(config::FLAGS) & config::MORE_VIEWS == 0 {
            return;
        }
    }
}

/// The flags of a watched disk, or zero.
#[inline(always)]
pub fn flags(disk: u64) -> u64 {
    View::find(table_key(disk, 0)).map_or(0, |view| view.config.get(config::FLAGS))
}

impl View {
    #[inline(always)]
    fn find(key: u64) -> Option<Self> {
        // SAFETY: a removed table is freed only after running programs have ended; the helper has no arguments.
        let (table, cpu) = unsafe { (TABLES.get(&key)?, bpf_get_smp_processor_id()) };
        let config = Words(table.get_ptr_mut(cpu % CONFIG_LINES)?.cast());
        Some(Self { key, table, config })
    }

    #[inline(always)]
    fn line(&self, base: usize, line: u32) -> Option<Words> {
        self.table.get_ptr_mut(self.config.get(base) as u32 + line).map(|line| Words(line.cast()))
    }

    #[inline(always)]
    pub fn holds(&self, sector: u64) -> bool {
        sector.wrapping_sub(self.config.get(config::FIRST_SECTOR)) < self.config.get(config::SECTORS)
    }

    #[inline(always)]
    fn mark_dirty(&self) {
        // Reading first keeps the line shared between the CPUs that use it.
        if self.config.get(config::DIRTY) == 0 {
            self.config.set(config::DIRTY, 1);
        }
    }

    #[inline(always)]
    pub fn add_event(&self, event: usize, amount: u64) {
        if let Some(events) = self.line(config::COMMON_BASE, common::EVENTS) {
            events.add(event, amount);
            self.mark_dirty();
        }
    }

    #[inline(always)]
    fn count(&self, transfer: &Transfer) {
        match transfer.operation {
            // A flush has no position, so it concerns every partition.
            Operation::Flush => self.add_event(event::FLUSHES, 1),
            Operation::EmptyWrite => self.add_event(event::EMPTY_WRITES, 1),
            Operation::FlushBio => {
                self.add_event(event::FLUSHES, 1);
                self.add_event(event::EMPTY_WRITES, 1);
            }
            _ if !self.holds(transfer.sector) => return,
            Operation::Read | Operation::Write => self.count_data(transfer),
            Operation::Discard => {
                self.add_event(event::DISCARDS, 1);
                self.add_event(event::DISCARD_BYTES, transfer.bytes);
            }
            Operation::Other | Operation::Passthrough => self.add_event(event::OTHER, 1),
        }
        if transfer.failed {
            self.add_event(event::ERRORS, 1);
        }
    }

    #[inline(always)]
    fn count_data(&self, transfer: &Transfer) {
        let direction = u32::from(transfer.operation == Operation::Write);
        let sector = transfer.sector - self.config.get(config::FIRST_SECTOR);
        let extent = sector.checked_div(self.config.get(config::EXTENT_SECTORS)).unwrap_or(u64::MAX);
        if extent >= self.config.get(config::EXTENTS) {
            // The device has grown past its table, which user space replaces within a second.
            return self.add_event(event::LOST, 1);
        }
        // In each line the number of requests comes last: user space takes a line only once that is there.
        if let Some(cell) = self.line(config::CELL_BASE, extent as u32 * 2 + direction) {
            cell.set(cell::VOTE, vote(cell.get(cell::VOTE), transfer.cgroup));
            cell.add(cell::BYTES, transfer.bytes);
            cell.add_time(cell::LATENCY, cell::UNTIMED, transfer.latency);
            cell.add(cell::SIZES + size_class(transfer.bytes), 1);
        }
        self.add_to_histogram(direction, transfer.latency);
        self.add_to_histogram(2 + direction, transfer.queued);
        if let Some(tenant) = self.tenant(transfer.cgroup, direction) {
            tenant.add(tenant::BYTES, transfer.bytes);
            tenant.add_time(tenant::LATENCY, tenant::UNTIMED, transfer.latency);
            tenant.add_time(tenant::QUEUE, tenant::UNQUEUED, transfer.queued);
            tenant.add(tenant::REQUESTS, 1);
        }
        self.mark_dirty();
    }

    #[inline(always)]
    fn add_to_histogram(&self, histogram: u32, time: u64) {
        if time == UNKNOWN {
            return;
        }
        let bucket = bucket(time);
        let line = common::HISTOGRAMS + histogram * common::HISTOGRAM_LINES + bucket / WORDS as u32;
        if let Some(line) = self.line(config::COMMON_BASE, line) {
            line.add(bucket as usize, 1);
        }
    }

    /// A tenant may come to hold several slots; user space adds them up.
    #[inline(always)]
    fn tenant(&self, cgroup: u64, direction: u32) -> Option<Words> {
        let key = tenant::key(cgroup, direction.into());
        for probe in 0..TENANT_PROBES {
            let slot = (hash(key) + probe) % common::TENANT_SLOTS;
            let line = self.line(config::COMMON_BASE, common::TENANTS + slot)?;
            let owner = line.get(tenant::KEY);
            // SAFETY: the word is within the line.
            if owner == key || (owner == 0 && unsafe { claim_slot(line.word(tenant::KEY), key) }) {
                return Some(line);
            }
        }
        self.line(config::COMMON_BASE, common::OTHER_TENANTS + direction)
    }
}

/// One step of the Boyer-Moore majority vote.
#[inline(always)]
fn vote(ballot: u64, cgroup: u64) -> u64 {
    let candidate = cgroup << 32;
    match (ballot ^ candidate) >> 32 {
        0 => ballot + 1,
        _ if ballot as u32 == 0 => candidate + 1,
        _ => ballot - 1,
    }
}
