//! One process spends most of its time in small fsyncs, one after another.

use blkheat_model::epoch::{Basis, Reason};
use blkheat_model::finding::Kind;

use crate::account::User;
use crate::finding::{Evidence, Figure, Finding};
use crate::harm::Ground;
use crate::obstacle::Obstacle;
use crate::rule::{Check, Explanation, Family, Rule};
use crate::trouble::Trouble;

pub(super) const RULE: Rule = Rule {
    kind: Kind::new("sync-heavy", 65),
    check: Check::Explains(explain),
    family: Family::Load,
    obstacles: &[Obstacle::NoWaits],
};

const MOST_OF_ITS_TIME: f64 = 0.5;
/// Fewer or larger fsyncs are a batch already.
const LEAST_RATE: f64 = 5.0;
const SMALL_BYTES: f64 = (256 << 10) as f64;

#[derive(Clone, Debug)]
pub struct SyncHeavy {
    /// The mean number of its threads in an fsync.
    pub threads: f64,
    pub syncs_per_second: f64,
    pub mean_ns: f64,
    pub bytes_each: f64,
    /// If not, its time is from samples, and the device's flushes stand in for the fsyncs.
    pub is_timed: bool,
}

impl Evidence for SyncHeavy {
    fn figures(&self, _: &Finding) -> Vec<Figure> {
        vec![
            ("syncing_threads", Some(self.threads)),
            (
                if self.is_timed {
                    "syncs_per_second"
                } else {
                    "flushes_per_second"
                },
                Some(self.syncs_per_second),
            ),
            ("sync_ns", self.is_timed.then_some(self.mean_ns)),
            ("bytes_per_sync", self.is_timed.then_some(self.bytes_each)),
        ]
    }
}

fn time_in_syncs(user: User<'_>) -> u64 {
    let syncs = user.waits().filter(|wait| wait.reason == Reason::Sync);
    syncs.map(|wait| wait.wait_ns).max().unwrap_or(0)
}

fn explain(trouble: &Trouble<'_>) -> Option<Explanation> {
    let syncer = trouble.culprit()?;
    let (device, seconds) = (syncer.device, syncer.device.now.seconds);
    // A server whose processes sync by turns is committing in groups already.
    let mut namesakes = User::all_of(device)
        .filter(|other| other.actor().has_the_job_of(syncer.actor()) && time_in_syncs(*other) > 0);
    if trouble.is_harm && trouble.ground != Ground::Crowding
        || namesakes.nth(1).is_some()
        || syncer.load.processes > 1
    {
        return None;
    }
    let timed = syncer.waits().find(|wait| wait.basis == Basis::Calls);
    let count = timed.map_or(device.epoch.events.flushes, |calls| calls.count) as f64;
    let total_ns = time_in_syncs(syncer) as f64;
    let evidence = SyncHeavy {
        threads: total_ns / 1e9 / seconds,
        syncs_per_second: count / seconds,
        mean_ns: total_ns / count,
        bytes_each: syncer.load.bytes.write as f64 / count,
        is_timed: timed.is_some(),
    };
    let is_heavy = evidence.threads >= MOST_OF_ITS_TIME
        && evidence.syncs_per_second >= LEAST_RATE
        && evidence.bytes_each <= SMALL_BYTES;
    is_heavy.then(|| Explanation::of(evidence))
}
