//! A device's load has risen far above what it was, and its requests wait longer.

use blkheat_model::finding::Kind;

use crate::account::Sign;
use crate::finding::{Evidence, Figure, Finding};
use crate::obstacle::Obstacle;
use crate::rule::{Check, Explanation, Family, Rule};
use crate::sample::Load;
use crate::trouble::Trouble;

pub(super) const RULE: Rule = Rule {
    kind: Kind::new("surge", 100),
    check: Check::Explains(explain),
    family: Family::Load,
    obstacles: &[Obstacle::NoLatencies, Obstacle::NoPast],
};

#[derive(Clone, Debug)]
pub struct Surge {
    pub usual: Load,
    pub now: Load,
    pub usual_ns: f64,
    pub now_ns: f64,
}

impl Evidence for Surge {
    fn figures(&self, _: &Finding) -> Vec<Figure> {
        vec![
            ("before_ns", Some(self.usual_ns)),
            ("after_ns", Some(self.now_ns)),
            ("requests_per_second_before", Some(self.usual.requests)),
            ("requests_per_second", Some(self.now.requests)),
        ]
    }
}

fn explain(trouble: &Trouble<'_>) -> Option<Explanation> {
    let (_, full) = trouble.saturated()?;
    let Sign::Surge { usual, usual_ns } = full.sign? else {
        return None;
    };
    Some(Explanation::of(Surge {
        usual,
        now: full.load,
        usual_ns,
        now_ns: full.queue_ns + full.device_ns,
    }))
}
