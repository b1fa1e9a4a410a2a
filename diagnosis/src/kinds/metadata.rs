//! A walk over many files takes most of a device's time.

use blkheat_model::finding::Kind;
use blkheat_model::fix::Intervention;

use crate::finding::{Evidence, Figure, Finding};
use crate::harm::Ground;
use crate::obstacle::Obstacle;
use crate::rule::{Check, Explanation, Family, Rule};
use crate::trouble::Trouble;

pub(super) const RULE: Rule = Rule {
    kind: Kind::new("metadata", 60),
    check: Check::Explains(explain),
    family: Family::Load,
    obstacles: &[Obstacle::NoPurposes],
};

#[derive(Clone, Debug)]
pub struct MetadataWalk;

impl Evidence for MetadataWalk {
    fn figures(&self, finding: &Finding) -> Vec<Figure> {
        finding.figures_of_the_load()
    }

    fn interventions(&self, finding: &Finding) -> Vec<Intervention> {
        finding.ways_to_slow()
    }
}

fn explain(trouble: &Trouble<'_>) -> Option<Explanation> {
    let walker = trouble.culprit()?;
    let walks = walker.device.price.work(walker.load.metadata_reads as f64, 0.0)
        / walker.device.now.seconds
        > walker.work() / 3.0;
    let is_worth_telling = trouble.ground == Ground::Crowding
        || !trouble.is_harm && walker.device.now.is_always_busy();
    (walks && is_worth_telling).then(|| Explanation::of(MetadataWalk))
}
