//! Reads the probe's counts by process.

use aya::maps::{HashMap, MapData};
use blkheat_probe::layout::{ProcessCounters, ProcessKey};
use rustc_hash::FxHashMap;

use crate::epoch::ProcessLoad;
use crate::host::cgroups::Tenants;

/// The counters only grow, so each reading is compared with the last.
#[derive(Default)]
pub(super) struct ProcessReader {
    last: FxHashMap<ProcessKey, ProcessCounters>,
}

impl ProcessReader {
    /// What each process has submitted since the last call, by table key.
    pub fn read(
        &mut self,
        map: &mut HashMap<MapData, ProcessKey, ProcessCounters>,
        tenants: &mut Tenants,
    ) -> FxHashMap<u64, Vec<ProcessLoad>> {
        let mut loads = FxHashMap::<u64, Vec<ProcessLoad>>::default();
        let readings: FxHashMap<_, _> = map.iter().flatten().collect();
        for (key, counters) in readings {
            let [table, cgroup, pid] = key;
            let last = self.last.insert(key, counters).unwrap_or_default();
            let new = |word: usize| counters[word].saturating_sub(last[word]);
            if counters == last {
                // Only an ended process can be removed without a race with the probe.
                if !std::path::Path::new(&format!("/proc/{pid}")).exists() && map.remove(&key).is_ok() {
                    self.last.remove(&key);
                }
                continue;
            }
            let name = [counters[4].to_ne_bytes(), counters[5].to_ne_bytes()].concat();
            loads.entry(table).or_default().push(ProcessLoad {
                tenant: tenants.of(cgroup as u32).name.clone(),
                pid,
                name: String::from_utf8_lossy(&name).split('\0').next().unwrap_or_default().into(),
                requests: [new(0), new(1)],
                bytes: [new(2), new(3)],
            });
        }
        loads
    }
}
