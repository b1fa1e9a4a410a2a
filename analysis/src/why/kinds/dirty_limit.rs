//! Writers are paused, because too much is waiting to be written.

use blkheat_model::epoch::{DirtyMemory, Program, Reason};
use blkheat_model::finding::{Evidence, Figure, Finding, Kind, Severity, Victim};
use blkheat_model::fix::Intervention;

use super::writeback::{NOTICEABLE_SHARE, RIVAL_FROM};
use crate::why::case::Case;
use crate::why::programs::BulkWriter;
use crate::why::rule::{Explains, Nature, Proof, Rule, Symptom, Verdict};

pub(super) const RULE: Rule = Rule {
    kind: Kind::new("dirty-limit", 57),
    check,
    proof: Proof::OF_A_STATE,
    nature: Nature::Paused,
    explains: Explains {
        below: Nature::LOAD_AND_SLOWNESS,
        its_like_on_peers: false,
        ..Explains::LOAD
    },
    trusts_single_requests: false,
};

#[derive(Clone, Debug)]
pub struct DirtyLimit {
    /// Who dirties most on this device, if any of it was written back.
    pub writer: Option<BulkWriter>,
    /// Who is paused longest: a light writer, if there is one.
    pub paused: Program,
    pub paused_threads: f64,
    pub dirty: Option<DirtyMemory>,
    /// Of all writes to the device, if it is one.
    pub bytes_per_second: Option<f64>,
}

impl Evidence for DirtyLimit {
    fn figures(&self) -> Vec<Figure> {
        vec![
            ("paused_threads", Some(self.paused_threads)),
            ("dirty_bytes", self.dirty.map(|dirty| dirty.bytes as f64)),
            ("limit_bytes", self.dirty.map(|dirty| dirty.limit_bytes as f64)),
            ("bytes_per_second", self.bytes_per_second),
        ]
    }

    fn interventions(&self) -> Vec<Intervention> {
        self.writer.iter().flat_map(BulkWriter::ways_to_slow).collect()
    }

    fn hide_paths(&mut self) {
        self.writer.iter_mut().for_each(BulkWriter::hide_paths);
    }
}

fn check(case: &Case<'_>) -> Verdict {
    let mut pauses = case.waits()?;
    pauses.retain(|wait| wait.reason == Reason::DirtyLimit);
    if pauses.is_empty() {
        return Ok(None);
    }
    let mut writers = case.writers().unwrap_or_default();
    if !writers.first().is_some_and(|writer| case.is_written_by(writer)) {
        writers.clear();
    }
    // Where nothing is known of the writers, nobody can be called light.
    let is_light = |program: &Program| {
        let most = writers.first().map_or(0.0, |writer| writer.bytes_per_second);
        let own: f64 = writers
            .iter()
            .filter(|writer| writer.is(program))
            .map(|writer| writer.bytes_per_second)
            .sum();
        own < RIVAL_FROM * most
    };
    let threads_of = |program: &Program| {
        pauses
            .iter()
            .filter(|wait| wait.program == *program)
            .map(|wait| case.as_threads(wait.wait_ns))
            .sum::<f64>()
    };
    let noticeable = pauses
        .iter()
        .map(|wait| &wait.program)
        .filter(|program| threads_of(program) >= NOTICEABLE_SHARE);
    let Some(paused) =
        noticeable.max_by_key(|program| (is_light(program), threads_of(program).to_bits()))
    else {
        return Ok(None);
    };
    let hurts_others = is_light(paused);
    let writer = writers.first();
    let evidence = DirtyLimit {
        writer: writer.cloned(),
        paused: paused.clone(),
        paused_threads: threads_of(paused),
        dirty: case.of_the_host().and_then(|host| host.writeback().dirty),
        bytes_per_second: (!case.label.is_empty()).then_some(case.now.sides.write.load.bytes),
    };
    let strength = evidence.paused_threads + f64::from(u8::from(writer.is_some()));
    let victims = pauses.iter().filter(|wait| !hurts_others || is_light(&wait.program));
    let finding = Finding {
        severity: Severity::warning_if(hurts_others),
        tenant: writer.map(|writer| writer.program.tenant.clone()),
        process: writer.map(|writer| writer.program.process.clone()),
        path: writer.and_then(|writer| writer.files.first().cloned()),
        victims: Victim::ranked(victims.map(|&wait| wait.into()).collect()),
        ..case.finding(RULE.kind, evidence)
    };
    Ok(Some(Symptom { finding, support: 1, strength, is_a_change: false }))
}
