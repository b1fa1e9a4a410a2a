//! Reads the page faults of the few processes that read most, from `/proc/PID/stat`. That needs no privilege.

use std::collections::BTreeMap;

use blkheat_model::epoch::{Epoch, FaultLoad, Faults, Measured, ProcessLoad, Program};
use rustc_hash::FxHashMap;

const MOST_PROCESSES: usize = 8;
/// A process that reads less in a second wastes nothing worth knowing.
const LEAST_BYTES: u64 = 256 << 10;

#[derive(Clone, Copy, Debug, PartialEq)]
struct FaultTotals {
    major: u64,
    minor: u64,
}

/// A name may hold any character, so the fields are counted from its closing bracket.
fn parse(line: &[u8]) -> Option<FaultTotals> {
    let rest = line.rsplit(|&byte| byte == b')').next()?;
    let mut fields = std::str::from_utf8(rest).ok()?.split_whitespace();
    let minor = fields.nth(7)?.parse().ok()?;
    Some(FaultTotals { major: fields.nth(1)?.parse().ok()?, minor })
}

/// Each layer of a stack counts the same reads, so only the lowest are added up.
fn greatest_readers(ticks: &[Epoch]) -> Vec<ProcessLoad> {
    let is_watched = |name: &str| ticks.iter().any(|tick| tick.device.name == name);
    let mut by_pid = BTreeMap::<u64, ProcessLoad>::new();
    for tick in ticks.iter().filter(|tick| !tick.processes.is_empty()) {
        if tick
            .health
            .stack()
            .members
            .iter()
            .any(|member| is_watched(&member.disk) || is_watched(&member.name))
        {
            continue;
        }
        for process in &tick.processes {
            by_pid
                .entry(process.pid)
                .and_modify(|sum| sum.add(process))
                .or_insert_with(|| process.clone());
        }
    }
    let mut readers: Vec<_> = by_pid
        .into_values()
        .filter(|process| process.bytes.read >= LEAST_BYTES)
        .collect();
    readers.sort_by_key(|process| std::cmp::Reverse(process.bytes.read));
    readers.truncate(MOST_PROCESSES);
    readers
}

#[derive(Default)]
pub(super) struct FaultSampler {
    /// By process id, as of the last tick.
    totals: FxHashMap<u64, FaultTotals>,
    found: Faults,
}

impl FaultSampler {
    pub fn note_readers(&mut self, ticks: &[Epoch]) {
        let earlier = std::mem::take(&mut self.totals);
        for reader in greatest_readers(ticks) {
            let Some(now) =
                parse(&std::fs::read(format!("/proc/{}/stat", reader.pid)).unwrap_or_default())
            else {
                continue;
            };
            self.totals.insert(reader.pid, now);
            if let Some(earlier) = earlier.get(&reader.pid)
                && now.major > earlier.major
            {
                self.found.add(&Faults(vec![FaultLoad {
                    program: Program {
                        tenant: reader.tenant,
                        process: reader.name,
                        pid: None,
                    },
                    major: now.major - earlier.major,
                    minor: now.minor.saturating_sub(earlier.minor),
                    read_bytes: reader.bytes.read,
                }]));
            }
        }
    }

    pub fn take(&mut self) -> Option<Faults> {
        (!self.found.0.is_empty()).then(|| std::mem::take(&mut self.found))
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(blkheat_model::testing::seeded(64))]

        #[test]
        fn no_name_can_move_the_fields(name in prop::collection::vec(prop::sample::select(&b") (1\n\xff"[..]), 0..16), major: u64, minor: u64) {
            let line = [b"7 (", &name[..], format!(") D 1 7 7 0 -1 4194304 {minor} 5 {major} 6 0 0\n").as_bytes()].concat();
            prop_assert_eq!(parse(&line), Some(FaultTotals { major, minor }));
        }
    }
}
