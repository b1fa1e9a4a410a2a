//! One range of a device is much slower than the rest.

use blkheat_model::finding::Kind;

pub use crate::account::SlowRegion;
use crate::account::Yardstick;
use crate::finding::{Evidence, Figure, Finding};
use crate::obstacle::Obstacle;
use crate::rule::{Check, Explanation, Family, Rule};
use crate::trouble::Trouble;

pub(super) const RULE: Rule = Rule {
    kind: Kind::new("slow-region", 46),
    check: Check::Explains(explain),
    family: Family::Itself,
    obstacles: &[Obstacle::NoLatencies],
};

impl Evidence for SlowRegion {
    fn figures(&self, _: &Finding) -> Vec<Figure> {
        vec![("region_ns", Some(self.inside_ns)), ("elsewhere_ns", Some(self.outside_ns))]
    }

    fn hide_paths(&mut self) {
        self.files.retain(|file| file.name.path.is_none());
    }
}

fn explain(trouble: &Trouble<'_>) -> Option<Explanation> {
    let Yardstick::Range(slow) = trouble.yardstick()? else {
        return None;
    };
    Some(Explanation {
        range: Some(slow.range.clone()),
        ..Explanation::of(slow.clone())
    })
}
