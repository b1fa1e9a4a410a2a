//! Fsyncs or reads wait behind another program's buffered writes, in the journal or in the queue.

use blkheat_model::finding::Kind;
use blkheat_model::fix::Intervention;

use crate::finding::{Evidence, Figure, Finding};
use crate::harm::Ground;
use crate::obstacle::Obstacle;
use crate::rule::{Check, Explanation, Family, Rule};
use crate::trouble::Trouble;

pub(super) const RULE: Rule = Rule {
    kind: Kind::new("writeback", 70),
    check: Check::Explains(explain),
    family: Family::Load,
    obstacles: &[Obstacle::NoWriteback],
};

#[derive(Clone, Debug)]
pub struct Flooding;

impl Evidence for Flooding {
    fn figures(&self, finding: &Finding) -> Vec<Figure> {
        finding.figures_of_the_load()
    }

    fn interventions(&self, finding: &Finding) -> Vec<Intervention> {
        finding.ways_to_slow_a_writer()
    }
}

fn explain(trouble: &Trouble<'_>) -> Option<Explanation> {
    let writer = trouble.culprit()?.load;
    let floods = writer.buffered_bytes > 0
        && writer.buffered_bytes >= writer.bytes.read / 2 + writer.bytes.write / 2;
    (trouble.ground == Ground::Crowding && floods).then(|| Explanation::of(Flooding))
}
