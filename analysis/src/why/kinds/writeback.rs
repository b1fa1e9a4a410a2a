//! Syncs or reads wait behind another program's buffered writes, in the journal or in the queue.

use blkheat_model::epoch::{Program, Reason};
use blkheat_model::finding::{Evidence, Figure, Finding, Kind, Victim};
use blkheat_model::fix::Intervention;

use crate::why::case::Case;
use crate::why::programs::BulkWriter;
use crate::why::rule::{Explains, Nature, Proof, Rule, Symptom, Verdict};

const FOLLOWS: &[Nature] = &[
    Nature::SlowRange,
    Nature::SlowFlushes,
    Nature::Load,
    Nature::Slowness,
    Nature::Paused,
];

pub(super) const RULE: Rule = Rule {
    kind: Kind::new("writeback", 55),
    check,
    proof: Proof::OF_A_STATE,
    nature: Nature::Load,
    explains: Explains {
        here: FOLLOWS,
        above: FOLLOWS,
        below: FOLLOWS,
        ..Explains::NOTHING
    },
    trusts_single_requests: false,
};

/// Of all the device's bytes. A copy within one device reads as much as it writes.
const LEAST_SHARE: f64 = 0.25;
const BUSY: f64 = 0.5;
/// A program that writes this much of what the writer does is a rival, and no victim.
pub(super) const RIVAL_FROM: f64 = 0.25;
/// A victim waits at least this share of the time.
pub(in crate::why) const NOTICEABLE_SHARE: f64 = 0.1;
/// No sound device that is left alone takes so long for a small commit.
pub(in crate::why) const LONG_NS: f64 = 20e6;
/// So much of the writer's data goes through during one of a victim's waits. That tells a wait behind the writer
/// from one on a device that is just slow.
pub(in crate::why) const BYTES_AHEAD: f64 = (1 << 20) as f64;
/// A writer that is paused has more than the device can take, and then one large request ahead says enough.
const BYTES_AHEAD_WHEN_FULL: f64 = (128 << 10) as f64;

#[derive(Clone, Debug)]
pub struct Flooding {
    pub writer: BulkWriter,
    /// Of the device's bytes.
    pub share: f64,
    pub victim: Program,
    /// How long one of its waits typically takes, and whether those are syncs.
    pub typical_ns: f64,
    pub is_in_syncs: bool,
}

impl Evidence for Flooding {
    fn figures(&self) -> Vec<Figure> {
        vec![
            ("bytes_per_second", Some(self.writer.bytes_per_second)),
            ("share", Some(self.share)),
            ("victim_wait_ns", Some(self.typical_ns)),
        ]
    }

    fn interventions(&self) -> Vec<Intervention> {
        self.writer.ways_to_slow()
    }

    fn hide_paths(&mut self) {
        self.writer.hide_paths();
    }
}

fn check(case: &Case<'_>) -> Verdict {
    let waits = case.waits()?;
    let writers = case.writers()?;
    let Some(writer) = writers.first() else {
        return Ok(None);
    };
    let share = (writer.bytes_per_second / case.now.load.bytes.max(1.0)).min(1.0);
    if !case.is_written_by(writer) || share < LEAST_SHARE || case.now.busy_share < BUSY {
        return Ok(None);
    }
    let is_full = waits
        .iter()
        .any(|wait| wait.reason == Reason::DirtyLimit && writer.is(&wait.program));
    let least_ahead = if is_full {
        BYTES_AHEAD_WHEN_FULL
    } else {
        BYTES_AHEAD
    };
    let mut victims = case.sufferings()?;
    victims.retain(|program, suffering| {
        let is_a_rival = writers.iter().any(|other| {
            other.is(program) && other.bytes_per_second >= RIVAL_FROM * writer.bytes_per_second
        });
        // A backup that reads more than a database writes is no victim of that database.
        let reads_more = case
            .now
            .program(program)
            .is_some_and(|own| own.loads.read.bytes >= writer.bytes_per_second);
        !is_a_rival
            && !reads_more
            && case.as_threads(suffering.wait_ns()) >= NOTICEABLE_SHARE
            && suffering.typical_ns >= LONG_NS
            && suffering.typical_ns / 1e9 * writer.bytes_per_second >= least_ahead
    });
    let Some((&victim, worst)) = victims.iter().max_by_key(|(_, suffering)| suffering.wait_ns())
    else {
        return Ok(None);
    };
    let evidence = Flooding {
        writer: writer.clone(),
        share,
        victim: victim.clone(),
        typical_ns: worst.typical_ns,
        is_in_syncs: worst.is_in_syncs,
    };
    let strength = worst.typical_ns;
    let finding = Finding {
        tenant: Some(writer.program.tenant.clone()),
        process: Some(writer.program.process.clone()),
        path: writer.files.first().cloned(),
        victims: Victim::ranked(
            victims.into_values().flat_map(|suffering| suffering.waits).collect(),
        ),
        ..case.finding(RULE.kind, evidence)
    };
    Ok(Some(Symptom { finding, support: 1, strength, is_a_change: true }))
}
