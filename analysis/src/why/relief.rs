//! Chooses how a culprit may be slowed down without making things worse.
//!
//! A tenant that thrashes is never slowed, since it would only wait longer for the same pages. A writer on a filesystem
//! is at most paused, since everybody's commits would wait for its data in the journal.

use blkheat_model::epoch::{Direction, MemoryLimit, ProcessLoad, Program, Purpose};
use blkheat_model::finding::Finding;
use blkheat_model::fix::{Intervention, Pids, is_a_batch_tool};
use blkheat_model::units::{Bytes, Span};

use super::case::Case;
use super::crowding::Sufferer;
use super::party::Party;
use super::sample::Load;

/// A cap lets requests through in bursts, so it must leave the device far from full.
const CAP_SHARE: f64 = 0.25;
const LEAST_CAP: u64 = 16_384;
/// A party whose writes are less of its load than this is a reader.
const FEW_WRITES: f64 = 0.25;
/// A process that does less than this share of what the culprit's busiest one does is a bystander.
const LEAST_OF_THE_BUSIEST: f64 = 0.25;

/// What helps in the long run.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Relief {
    /// It needs memory, and must not be slowed.
    Memory,
    /// It writes through a journal that others share, and must not be capped.
    SharedJournal,
    SlowDown,
}

impl Case<'_> {
    /// Whether much of its load is writing to a filesystem, now or lately. A copy reads and writes by turns.
    pub fn holds_the_journal(&self, party: &Party) -> bool {
        let purposes = &self.epoch.health.purposes().0;
        let has_filesystem = self.epoch.health.setup().mounted.is_some()
            || purposes
                .iter()
                .any(|load| matches!(load.purpose, Purpose::Journal | Purpose::Metadata));
        let writers = self.writers().unwrap_or_default();
        let own = writers.iter().filter(|writer| party.includes(&writer.program));
        let has_written = own.map(|writer| writer.bytes_per_second).sum::<f64>()
            >= FEW_WRITES * party.load().bytes;
        let writes =
            self.now.share_of(party.loads.write) >= FEW_WRITES * self.now.share_of(party.load());
        has_filesystem && (writes || has_written)
    }

    pub fn relief(&self, party: &Party) -> Relief {
        let is_batch = party.process.as_deref().is_some_and(is_a_batch_tool);
        if self.rereads.of(&party.tenant).is_some() && !is_batch {
            Relief::Memory
        } else if self.holds_the_journal(party) {
            Relief::SharedJournal
        } else {
            Relief::SlowDown
        }
    }

    /// The ways to slow a party down that could help these sufferers, the gentlest first.
    pub fn ways_to_slow(
        &self,
        party: &Party,
        direction: Direction,
        sufferers: &[Sufferer],
    ) -> Vec<Intervention> {
        let mut ways = Vec::new();
        let Some(setup) = &self.epoch.health.setup else {
            return ways;
        };
        if self.relief(party) == Relief::SlowDown && !sufferers.is_empty() {
            // Whoever waits for a folder holds its lock meanwhile.
            let mix = self.epoch.health.purposes().mix_of(&party.tenant).read;
            let walks = mix.of(Purpose::Metadata) > mix.total() / 2;
            if setup.takes_limits && !walks {
                // The kernel counts a cgroup's requests before it merges them, so only bytes are the same there as here.
                let rate = to_two_digits(CAP_SHARE * party.loads[direction].bytes);
                ways.push(Intervention::Cap {
                    disk: setup.disk.clone(),
                    direction,
                    bytes_per_second: rate.max(LEAST_CAP),
                });
            }
        }
        if party.process.as_deref().is_some_and(is_a_batch_tool) {
            ways.push(Intervention::Pause);
        }
        ways
    }

    /// Sorts this epoch's processes into those that a finding blames and all others.
    pub fn pids_of(&self, finding: &Finding) -> Pids {
        let is_blamed = |process: &ProcessLoad| {
            finding.tenant.as_ref() == Some(&process.tenant)
                && finding.process.as_ref().is_none_or(|name| *name == process.name)
        };
        let work = |process: &ProcessLoad| {
            let [requests, bytes] =
                [process.requests, process.bytes].map(|both| both.read.saturating_add(both.write));
            Load::of(requests, bytes, Span::SECOND).work(self.now.class)
        };
        let processes = self
            .epoch
            .processes
            .iter()
            .filter(|process| process.pid != 0 && !Program::is_a_kernel_thread(&process.name));
        let busiest = processes
            .clone()
            .filter(|process| is_blamed(process))
            .map(work)
            .fold(0.0, f64::max);
        let tenant = self
            .epoch
            .tenants
            .iter()
            .find(|tenant| finding.tenant.as_ref() == Some(&tenant.name));
        let mut pids = Pids {
            cgroup: tenant.map(|tenant| tenant.cgroup.clone()),
            ..Pids::default()
        };
        for process in processes {
            if is_blamed(process) && work(process) >= LEAST_OF_THE_BUSIEST * busiest {
                pids.culprits.push(process.pid);
            } else {
                pids.bystanders.push(process.pid);
            }
        }
        pids
    }
}

/// Raises a limit by so many bytes, or doubles it where the need is not known.
pub fn more_memory(limit: Option<&MemoryLimit>, more: Option<Bytes>) -> Vec<Intervention> {
    let Some(limit) = limit else {
        return Vec::new();
    };
    let more = match more {
        Some(Bytes(more @ 1..)) => more,
        _ => limit.bytes,
    };
    let mebibytes = limit.bytes.saturating_add(more).div_ceil(Bytes::MIB.0);
    vec![Intervention::RaiseMemoryLimit {
        limit: limit.clone(),
        to_bytes: Bytes::MIB.times(mebibytes).0,
    }]
}

pub fn to_two_digits(value: f64) -> u64 {
    let step = 10f64.powf(value.max(10.0).log10().floor() - 1.0);
    ((value / step).round() * step) as u64
}
