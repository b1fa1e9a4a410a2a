//! Adds up the syncs that the probe has timed. Each costs a record in a ring. It needs a kernel that can hook functions.

use anyhow::Result;
use aya::maps::{MapData, RingBuf};
use blkheat_model::epoch::{Reason, Rows, SyncLoad, Syncs};
use blkheat_probe::waits::{Subject, control};
use rustc_hash::FxHashMap;

use super::naming::{Naming, is_blkheat};
use crate::live::actors::Slept;
use crate::live::probe::Probe;

pub(in crate::live) struct SyncSampler {
    ring: RingBuf<MapData>,
    /// By process, filesystem, raw device and file.
    loads: FxHashMap<[u64; 4], SyncLoad>,
    pub slept: Vec<Slept>,
    lost_before: u64,
}

impl SyncSampler {
    pub(super) fn start(probe: &mut Probe) -> Result<Self> {
        Ok(Self {
            ring: probe.take_map("SYNCS")?,
            loads: FxHashMap::default(),
            slept: Vec::new(),
            lost_before: 0,
        })
    }

    pub fn empty_ring(&mut self, naming: &mut Naming<'_>) {
        while let Some(sync) = self.ring.next().and_then(|record| Subject::take(&mut &record[..])) {
            if is_blkheat(&sync) {
                continue;
            }
            let load = self
                .loads
                .entry([sync.pid, sync.filesystem, sync.raw_device, sync.owner])
                .or_insert_with(|| SyncLoad {
                    program: naming.program(&sync),
                    target: naming.target(&sync),
                    ..SyncLoad::default()
                });
            load.record(sync.nanoseconds);
            if let Some(device) = load.target.device.clone() {
                self.slept.push(Slept {
                    subject: sync,
                    device,
                    reason: Reason::Sync,
                    sampled_ns: None,
                });
            }
        }
    }

    pub(super) fn take(&mut self, naming: &mut Naming<'_>) -> Syncs {
        self.empty_ring(naming);
        let lost = naming.probe.control(control::LOST_SYNCS).unwrap_or(self.lost_before);
        Syncs {
            lost: lost.saturating_sub(std::mem::replace(&mut self.lost_before, lost)),
            rows: Rows::of(self.loads.drain().map(|(_, load)| load).collect()),
        }
    }
}
