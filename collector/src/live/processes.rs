//! Counts bios by the process that submitted them: from the rings, and from the map that takes their overflow.

use std::sync::Arc;

use aya::maps::{HashMap, MapData};
use blkheat_model::epoch::{
    ByDirection, Measured, ProcessLoad, Program, Target, Trimmer, Trimmers, Writer,
};
use blkheat_model::text::from_bytes;
use blkheat_probe::files::owner;
use blkheat_probe::layout::{ProcessCounters, ProcessKey};
use blkheat_probe::record::{Access, Operation, Submitter};
use rustc_hash::FxHashMap;

use super::names::Names;
use super::rings::Rings;
use super::weighing::weighed;
use crate::host::cgroups::Tenants;

pub(super) fn process_name(words: [u64; 2]) -> Arc<str> {
    let name = words.map(u64::to_ne_bytes).concat();
    from_bytes(name.split(|&byte| byte == 0).next().unwrap_or_default()).into()
}

pub(super) struct Processes {
    pub rings: Rings,
    /// By CPU.
    submitters: FxHashMap<usize, Submitter>,
    overflow: HashMap<MapData, ProcessKey, ProcessCounters>,
    /// The map's counters only grow, so each reading is compared with the last.
    last: FxHashMap<ProcessKey, ProcessCounters>,
    unread: FxHashMap<ProcessKey, ProcessCounters>,
    /// The bytes of writeback, by the number of their file too.
    written_back: FxHashMap<(ProcessKey, u64), u64>,
    discards: FxHashMap<ProcessKey, u64>,
}

impl Processes {
    pub fn new(rings: Rings, overflow: HashMap<MapData, ProcessKey, ProcessCounters>) -> Self {
        let (submitters, last, unread, written_back, discards) = Default::default();
        Self {
            rings,
            submitters,
            overflow,
            last,
            unread,
            written_back,
            discards,
        }
    }

    /// Empties the rings. `offer` shows a bio to the devices that see it, and lists the keys of their tables.
    pub fn collect(&mut self, mut offer: impl FnMut(&Submitter, &Access, &mut Vec<u64>)) {
        let mut tables = Vec::new();
        self.rings.drain(
            |record, batch| batch.push(record),
            |cpu, records| {
                let submitter = self.submitters.entry(cpu).or_default();
                for &record in records {
                    if let Some(next) = Submitter::unpack(record) {
                        *submitter = next;
                        continue;
                    }
                    let bio = Access::unpack(record);
                    let load = weighed(&bio);
                    offer(submitter, &bio, &mut tables);
                    for table in tables.drain(..) {
                        let key = submitter.key(table, bio.transfer.cgroup);
                        if bio.operation == Operation::Discard {
                            *self.discards.entry(key).or_default() += 1;
                            continue;
                        }
                        if bio.owner != owner::NOT_SOUGHT {
                            *self.written_back.entry((key, bio.owner)).or_default() += load.bytes;
                        }
                        let counters = self.unread.entry(key).or_default();
                        counters[bio.direction() as usize] += load.requests;
                        counters[2 + bio.direction() as usize] += load.bytes;
                    }
                }
            },
        );
    }

    fn overflowed(&mut self) -> Vec<(ProcessKey, ProcessCounters)> {
        let mut changes = Vec::new();
        let readings: FxHashMap<_, _> = self.overflow.iter().flatten().collect();
        for (key @ [_, _, pid, ..], counters) in readings {
            let last = self.last.insert(key, counters).unwrap_or_default();
            if counters != last {
                changes.push((
                    key,
                    std::array::from_fn(|word| counters[word].saturating_sub(last[word])),
                ));
                continue;
            }
            // Only an ended process can be removed without a race with the probe.
            if !std::path::Path::new(&format!("/proc/{pid}")).exists()
                && self.overflow.remove(&key).is_ok()
            {
                self.last.remove(&key);
            }
        }
        changes
    }

    /// What was written back since the last call, by table key. The rows have no device yet.
    pub fn writers(
        &mut self,
        names: &mut Names,
        tenants: &mut Tenants,
    ) -> FxHashMap<u64, Vec<Writer>> {
        let mut writers = FxHashMap::<u64, Vec<Writer>>::default();
        for (([table, cgroup, _, name @ ..], file), bytes) in self.written_back.drain() {
            writers.entry(table).or_default().push(Writer {
                program: Program {
                    tenant: tenants.of(cgroup as u32).name.clone(),
                    process: process_name(name),
                    pid: None,
                },
                target: Target {
                    path: names.of(file).name.path,
                    ..Target::default()
                },
                bytes,
            });
        }
        writers
    }

    /// Who has submitted discards since the last call, by table key.
    pub fn trimmers(&mut self, tenants: &mut Tenants) -> FxHashMap<u64, Trimmers> {
        let mut trimmers = FxHashMap::<u64, Trimmers>::default();
        for ([table, cgroup, _, name @ ..], discards) in self.discards.drain() {
            let program = Program {
                tenant: tenants.of(cgroup as u32).name.clone(),
                process: process_name(name),
                pid: None,
            };
            trimmers
                .entry(table)
                .or_default()
                .add(&Trimmers(vec![Trimmer { program, discards }]));
        }
        trimmers
    }

    /// What each process has submitted since the last call, by table key. A process may appear more than once.
    pub fn read(&mut self, tenants: &mut Tenants) -> FxHashMap<u64, Vec<ProcessLoad>> {
        let mut loads = FxHashMap::<u64, Vec<ProcessLoad>>::default();
        for (key, counters) in self.overflowed().into_iter().chain(self.unread.drain()) {
            let [table, cgroup, pid, name @ ..] = key;
            let [reads, writes, read_bytes, write_bytes] = counters;
            loads.entry(table).or_default().push(ProcessLoad {
                tenant: tenants.of(cgroup as u32).name.clone(),
                pid,
                name: process_name(name),
                requests: ByDirection { read: reads, write: writes },
                bytes: ByDirection { read: read_bytes, write: write_bytes },
            });
        }
        loads
    }
}
