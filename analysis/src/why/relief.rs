//! Chooses how to slow a culprit down without making things worse.
//!
//! A tenant that thrashes is never slowed, since it would only wait longer for the same pages. Nor is a writer on a
//! filesystem, since everybody's commits would wait for its data in the journal.

use std::sync::Arc;

use blkheat_model::epoch::{Direction, Purpose, Setup};

use super::case::Case;
use super::crowding::Sufferer;
use super::party::Party;

/// A cap lets requests through in bursts, so it must leave the device far from full.
const CAP_SHARE: f64 = 0.25;
const LEAST_CAP: u64 = 16_384;
/// A party whose writes are less of its load than this is a reader.
const FEW_WRITES: f64 = 0.25;

/// Programs that work through data and then end, so that a pause costs them only time. Any other may be a server.
const BATCH_TOOLS: [&str; 22] = [
    "tar",
    "cp",
    "dd",
    "rsync",
    "du",
    "find",
    "cat",
    "gzip",
    "pigz",
    "xz",
    "zstd",
    "zip",
    "grep",
    "md5sum",
    "sha256sum",
    "restic",
    "borg",
    "rclone",
    "updatedb",
    "ncdu",
    "clamscan",
    "fio",
];

pub fn is_a_batch_tool(process: &str) -> bool {
    BATCH_TOOLS.contains(&process)
}

#[derive(Clone, Debug, PartialEq)]
pub enum Relief {
    /// One line of `io.max`.
    Cap {
        cgroup: Arc<str>,
        disk_number: Arc<str>,
        key: &'static str,
        limit: u64,
    },
    /// The idle class of `ionice`.
    LowPriority(Arc<str>),
    Pause(Arc<str>),
    /// It needs memory, and must not be slowed.
    Memory,
    /// It writes through a journal that others share, and cannot be paused safely.
    SharedJournal,
    /// No setting on this host is known to help, or the host is not known.
    Reschedule,
}

impl Case<'_> {
    fn cap(&self, party: &Party, direction: Direction, setup: &Setup) -> Option<Relief> {
        let tenant = self.epoch.tenants.iter().find(|tenant| tenant.name == party.tenant)?;
        if !setup.takes_limits || tenant.cgroup.len() < 2 {
            return None;
        }
        // The kernel counts a cgroup's requests before it merges them, so only bytes are the same there as here.
        let key = match direction {
            Direction::Read => "rbps",
            Direction::Write => "wbps",
        };
        let limit = to_two_digits(CAP_SHARE * party.loads[direction].bytes).max(LEAST_CAP);
        Some(Relief::Cap {
            cgroup: tenant.cgroup.clone(),
            disk_number: setup.disk_number.clone(),
            key,
            limit,
        })
    }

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

    pub fn relief(&self, party: &Party, direction: Direction, sufferers: &[Sufferer]) -> Relief {
        let is_batch = party.process.as_deref().is_some_and(is_a_batch_tool);
        if self.rereads.of(&party.tenant).is_some() && !is_batch {
            return Relief::Memory;
        }
        let Some(setup) = &self.epoch.health.setup else {
            return Relief::Reschedule;
        };
        let purposes = self.epoch.health.purposes();
        let holds_the_journal = self.holds_the_journal(party);
        // Whoever waits for a folder holds its lock meanwhile.
        let mix = purposes.mix_of(&party.tenant).read;
        let walks = mix.of(Purpose::Metadata) > mix.total() / 2;
        let has_own_tenant = !sufferers.is_empty()
            && sufferers.iter().all(|sufferer| sufferer.party.tenant != party.tenant);
        if has_own_tenant
            && !holds_the_journal
            && !walks
            && let Some(cap) = self.cap(party, direction, setup)
        {
            return cap;
        }
        // A priority counts only in the scheduler's queue, and not at the device.
        let heeds_priorities = matches!(setup.scheduler.as_deref(), Some("bfq" | "mq-deadline"));
        let waits_in_the_queue = sufferers.first().is_some_and(Sufferer::waits_before_the_device);
        let is_a_namesake =
            sufferers.iter().any(|sufferer| sufferer.party.process == party.process);
        match &party.process {
            Some(process)
                if heeds_priorities
                    && waits_in_the_queue
                    && !holds_the_journal
                    && !is_a_namesake =>
            {
                Relief::LowPriority(process.clone())
            }
            Some(process) if is_batch && !is_a_namesake => Relief::Pause(process.clone()),
            _ if holds_the_journal => Relief::SharedJournal,
            _ => Relief::Reschedule,
        }
    }
}

pub fn to_two_digits(value: f64) -> u64 {
    let step = 10f64.powf(value.max(10.0).log10().floor() - 1.0);
    ((value / step).round() * step) as u64
}
