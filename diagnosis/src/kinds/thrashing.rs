//! A tenant keeps reading what the page cache has just had to drop, and waits for it.

use blkheat_model::epoch::{MemoryLimit, Reason};
use blkheat_model::finding::{Ceiling, Kind, Unit};
use blkheat_model::fix::Intervention;

use crate::account::{Limit, needless_share};
use crate::finding::{Evidence, Figure, Finding};
use crate::harm::Ground;
use crate::obstacle::Obstacle;
use crate::relief::more_memory;
use crate::rereads::MemoryNeed;
use crate::rule::{Check, Explanation, Family, Rule};
use crate::trouble::Trouble;

pub(super) const RULE: Rule = Rule {
    kind: Kind::new("thrashing", 57),
    check: Check::Explains(explain),
    family: Family::Load,
    obstacles: &[Obstacle::NoWaits, Obstacle::NoMemory],
};

#[derive(Clone, Debug)]
pub struct Thrashing {
    /// Of the bytes that it reads.
    pub refault_share: f64,
    pub threads: f64,
    pub stalled_share: Option<f64>,
    /// `None` where the host as a whole is short.
    pub limit: Option<MemoryLimit>,
    pub need: Option<MemoryNeed>,
}

impl Evidence for Thrashing {
    fn figures(&self, finding: &Finding) -> Vec<Figure> {
        vec![
            ("refault_share", Some(self.refault_share)),
            (
                "bytes_per_second",
                finding.culprits.first().map(|culprit| culprit.loads.read.bytes),
            ),
            ("waiting_threads", Some(self.threads)),
            ("stalled_share", self.stalled_share),
            ("more_bytes", self.need.map(|need| need.more.0 as f64)),
        ]
    }

    fn limit(&self) -> Option<Ceiling> {
        Some(Ceiling {
            limit: self.limit.as_ref()?.bytes,
            unit: Unit::Bytes,
        })
    }

    fn interventions(&self, _: &Finding) -> Vec<Intervention> {
        more_memory(self.limit.as_ref(), self.need.map(|need| need.more))
    }
}

fn explain(trouble: &Trouble<'_>) -> Option<Explanation> {
    let reader = trouble.culprit()?;
    let rereads =
        matches!(needless_share(trouble.host, reader, Reason::Read), Some((Limit::Memory, _)));
    let crowds_others_out = trouble.ground == Ground::Crowding
        && rereads
        && reader.load.bytes.read > reader.load.bytes.write;
    if trouble.ground != Ground::Limit(Limit::Memory) && !crowds_others_out {
        return None;
    }
    let rereader = reader.device.rereads.of(&reader.actor().tenant)?;
    let reads = reader.waits().filter(|wait| wait.reason == Reason::Read);
    let evidence = Thrashing {
        refault_share: rereader.refault_share(),
        threads: reads.map(|wait| wait.wait_ns as f64).sum::<f64>()
            / 1e9
            / reader.device.now.seconds,
        stalled_share: rereader.stalled_share(),
        limit: rereader.limit().cloned(),
        need: rereader.need,
    };
    // The estimate of the need gets better with each epoch.
    Some(Explanation {
        device: Some(reader.device.position),
        completeness: rereader.estimates,
        ..Explanation::of(evidence)
    })
}
