//! Something behind a virtual device holds it to a fixed rate.

use blkheat_model::finding::{Ceiling, Kind};

use crate::account::{Basis, Cap, FLAT_EPOCHS, Saturation};
use crate::finding::{Evidence, Figure, Finding};
use crate::obstacle::Obstacle;
use crate::rule::{Check, Explanation, Family, Rule};
use crate::trouble::Trouble;

pub(super) const RULE: Rule = Rule {
    kind: Kind::new("capped", 95),
    check: Check::Explains(explain),
    family: Family::Load,
    obstacles: &[Obstacle::NoLatencies],
};

#[derive(Clone, Debug)]
pub struct Capped {
    pub cap: Cap,
    pub full: Saturation,
}

impl Evidence for Capped {
    fn figures(&self, _: &Finding) -> Vec<Figure> {
        let mut figures = vec![
            ("limit", Some(self.cap.ceiling.limit as f64)),
            ("requests_per_second", Some(self.full.load.requests)),
            ("bytes_per_second", Some(self.full.load.bytes)),
            ("depth", Some(self.full.depth)),
            ("device_ns", Some(self.full.device_ns)),
            ("burst", self.cap.burst),
        ];
        figures.extend(
            self.cap
                .own_counters
                .iter()
                .map(|reading| (reading.counter.name(), Some(reading.value as f64))),
        );
        figures
    }

    fn limit(&self) -> Option<Ceiling> {
        Some(self.cap.ceiling)
    }
}

fn explain(trouble: &Trouble<'_>) -> Option<Explanation> {
    let (device, full) = trouble.saturated()?;
    let cap = full.cap.clone()?;
    Some(Explanation {
        start: Some(device.epoch.start - device.epoch.grid.epoch.times(FLAT_EPOCHS as i64 - 1)),
        // The volume's own word counts most. Only the first seconds at a ceiling can tell of the fall to it.
        completeness: 2 * u64::from(cap.basis == Basis::Counter) + u64::from(cap.burst.is_some()),
        ..Explanation::of(Capped { cap, full: full.clone() })
    })
}
