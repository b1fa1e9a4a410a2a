//! Adds a finished request or bio to the tables that watch its disk. `layout` describes a table.

use aya_ebpf::btf_maps::{Array, HashOfMaps, PerCpuArray};
use aya_ebpf::helpers::bpf_get_smp_processor_id;
use aya_ebpf::macros::btf_map;

use crate::atomics::{add, claim_slot};
use crate::counting::{Counters, Shard};
use crate::layout::{
    CONFIG_LINES, Line, MAX_TABLES, MAX_VIEWS, TABLE_FLAGS, WORDS, config, event, table_key,
};
use crate::record::{Access, Operation};

type Table = Array<Line, 1, { TABLE_FLAGS as usize }>;

#[btf_map]
static TABLES: HashOfMaps<u64, Table, MAX_TABLES> = HashOfMaps::new();

/// One slot for each program at each depth, since a program may interrupt another, or itself.
#[btf_map]
static SCRATCH: PerCpuArray<Access, { PROGRAMS * DEPTHS }> = PerCpuArray::new();

pub const PROGRAMS: usize = 10;
/// A task, a soft interrupt, a hard one, and one that cannot be masked.
const DEPTHS: usize = 4;

#[derive(Clone, Copy)]
pub enum Program {
    RequestComplete,
    BioQueue,
    BioComplete,
    BioSubmitter,
    SampleTask,
    Fsync,
    Fdatasync,
    RangeSync,
    Ext4Sync,
    BtrfsSync,
}

/// The completion passes through a map, whose contents the verifier does not follow. Otherwise it would
/// walk the loop over views once for each way of getting here, and give up.
#[inline(always)]
pub fn count(program: Program, depth: u32, completion: &Access) {
    let Some(slot) = SCRATCH.get_ptr_mut(program as u32 * DEPTHS as u32 + depth % DEPTHS as u32)
    else {
        return;
    };
    // SAFETY: the slot belongs to this program at this depth on this CPU.
    let completion = unsafe {
        slot.write(*completion);
        &*slot
    };
    each_view(completion.disk, |view| view.count(completion));
}

#[derive(Clone, Copy)]
pub struct Words(*mut u64);

impl Words {
    #[inline(always)]
    fn word(self, word: usize) -> *mut u64 {
        self.0.wrapping_add(word % WORDS)
    }
}

impl Counters for Words {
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

    #[inline(always)]
    fn claim(self, word: usize, key: u64) -> bool {
        // SAFETY: `word` stays within the line.
        unsafe { claim_slot(self.word(word), key) }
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
        let Some(view) = View::find(table_key(disk, index)) else {
            return;
        };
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

impl Shard for View {
    type Line = Words;

    #[inline(always)]
    fn config(&self) -> Words {
        self.config
    }

    #[inline(always)]
    fn line_at(&self, position: u32) -> Option<Words> {
        self.table.get_ptr_mut(position).map(|line| Words(line.cast()))
    }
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
    fn count(&self, completion: &Access) {
        let transfer = &completion.transfer;
        match completion.operation {
            // A flush has no position, so it concerns every partition.
            Operation::Flush => self.add_event(event::FLUSHES, 1),
            Operation::EmptyWrite => self.add_event(event::EMPTY_WRITES, 1),
            Operation::FlushBio => {
                self.add_event(event::FLUSHES, 1);
                self.add_event(event::EMPTY_WRITES, 1);
            }
            _ if !self.holds(transfer.sector) => return,
            Operation::Read | Operation::Write => {
                self.add_transfer(completion.direction(), transfer)
            }
            Operation::Discard => {
                self.add_event(event::DISCARDS, 1);
                self.add_event(event::DISCARD_BYTES, transfer.bytes);
            }
            Operation::Other | Operation::Passthrough => self.add_event(event::OTHER, 1),
        }
        if completion.status != 0 {
            self.add_event(event::ERRORS, 1);
        }
    }
}
