//! Light programs wait behind a heavier one's requests.

use blkheat_model::finding::Kind;
use blkheat_model::fix::Intervention;

use crate::finding::{Evidence, Figure, Finding};
use crate::harm::Ground;
use crate::obstacle::Obstacle;
use crate::rule::{Check, Explanation, Family, Rule};
use crate::trouble::Trouble;

pub(super) const RULE: Rule = Rule {
    kind: Kind::new("neighbour", 90),
    check: Check::Explains(explain),
    family: Family::Load,
    obstacles: &[Obstacle::NoTenants, Obstacle::NoLatencies],
};

#[derive(Clone, Debug)]
pub struct Neighbour;

impl Evidence for Neighbour {
    fn figures(&self, finding: &Finding) -> Vec<Figure> {
        finding.figures_of_the_load()
    }

    fn interventions(&self, finding: &Finding) -> Vec<Intervention> {
        finding.ways_to_slow()
    }
}

fn explain(trouble: &Trouble<'_>) -> Option<Explanation> {
    (trouble.ground == Ground::Crowding).then(|| Explanation::of(Neighbour))
}
