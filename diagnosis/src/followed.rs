//! All that the diagnosis remembers of one device, and what it can say of it.

use std::collections::BTreeMap;
use std::sync::Arc;

use blkheat_model::epoch::{ByDirection, Coverage, DeviceClass, Epoch, Flow, Measure, Partial};
use blkheat_model::finding::Kind;
use blkheat_model::price::Price;
use blkheat_model::units::Span;

use crate::idleness::STILL_EPOCHS;
use crate::layers::{Layer, LayerTotals};
use crate::obstacle::{Obstacle, Obstacles};
use crate::past::Past;
use crate::rereads::Rereads;
use crate::rule::Rule;
use crate::sample::Load;

const MOST_TENANTS: usize = 4096;

/// The tenant that took most of a device's time, by estimate.
#[derive(Clone, Debug, serde::Serialize)]
pub struct BusiestTenant {
    pub tenant: Arc<str>,
    pub share: f64,
}

/// What is known of one device.
#[derive(Clone, Debug)]
pub struct DeviceReport {
    pub checked: Vec<Kind>,
    pub unchecked: Vec<(Kind, Obstacle)>,
    pub observed: Span,
    pub stack: Layer,
    pub partial: Vec<Partial>,
    pub busiest: Option<BusiestTenant>,
    /// Whether it was ever busy without a measure of each process's waits.
    pub is_estimated: bool,
}

#[derive(Default)]
pub struct FollowedDevice {
    pub past: Past,
    pub rereads: Rereads,
    /// Those that stood in all of its busy epochs, and in all of its idle ones.
    obstacles_when_busy: Option<Obstacles>,
    obstacles_when_idle: Option<Obstacles>,
    is_estimated: bool,
    totals: LayerTotals,
    coverage: Coverage,
    class: DeviceClass,
    /// As if it had all come in one second.
    load_by_tenant: BTreeMap<Arc<str>, Load>,
    forgotten_load: Load,

    was_busy_unexamined: bool,
    still_epochs: u32,
}

impl FollowedDevice {
    /// Adds some time to the totals. It may be a sum of many epochs.
    pub fn count(&mut self, epoch: &Epoch, totals: &ByDirection<Flow>) {
        self.totals.add(epoch, totals);
        self.coverage.add(&Coverage::of(epoch));
        if let Some(setup) = &epoch.health.setup {
            self.class = setup.class;
        }
        for tenant in &epoch.tenants {
            let both = tenant.both();
            let sum = self.load_by_tenant.entry(tenant.name.clone()).or_default();
            *sum = sum.plus(Load::of(both.requests, both.bytes, Span::SECOND));
        }
        if self.load_by_tenant.len() > MOST_TENANTS {
            self.forget_small_tenants();
        }
    }

    /// Takes the sum of some epochs that a recorder has judged.
    pub fn skim(&mut self, sum: &Epoch) {
        self.count(sum, &sum.totals());
        self.was_busy_unexamined |= sum.requests() > 0;
    }

    /// Whether it has been busy, though no epoch that was examined shows which checks could be made then.
    pub fn lacks_a_busy_epoch(&self) -> bool {
        self.was_busy_unexamined && self.obstacles_when_busy.is_none()
    }

    /// Learns which checks can be made from another diagnosis of the same device.
    pub fn learn_obstacles(&mut self, other: &Self) {
        self.obstacles_when_busy = other.obstacles_when_busy;
        self.is_estimated |= other.is_estimated;
    }

    /// Whether anything could be found in its next epoch. With `is_still`, nothing has happened on it or waited for it.
    pub fn is_active(&mut self, is_still: bool) -> bool {
        self.still_epochs = if is_still {
            self.still_epochs.saturating_add(1)
        } else {
            0
        };
        self.still_epochs <= STILL_EPOCHS
    }

    pub fn note_obstacles(&mut self, obstacles: Obstacles, is_busy: bool, is_measured: bool) {
        let known = if is_busy {
            &mut self.obstacles_when_busy
        } else {
            &mut self.obstacles_when_idle
        };
        *known = Some(known.map_or(obstacles, |known| known.in_both(obstacles)));
        self.is_estimated |= is_busy && !is_measured;
    }

    /// Keeps its past, and forgets all that it would report.
    pub fn forget_the_totals(&mut self) {
        *self = Self {
            past: std::mem::take(&mut self.past),
            rereads: std::mem::take(&mut self.rereads),
            ..Self::default()
        };
    }

    pub fn obstacle_to(&self, rule: &Rule) -> Option<Obstacle> {
        let standing = self.obstacles_when_busy.or(self.obstacles_when_idle)?;
        // The recorder had a past.
        let is_overcome = |obstacle| obstacle == Obstacle::NoPast && self.was_busy_unexamined;
        rule.obstacles
            .iter()
            .copied()
            .find(|&obstacle| standing.has(obstacle) && !is_overcome(obstacle))
    }

    /// They come and go for as long as the host runs. Their time stays in the sum.
    fn forget_small_tenants(&mut self) {
        let mut tenants = Vec::from_iter(std::mem::take(&mut self.load_by_tenant));
        tenants.sort_by(|left, right| {
            right
                .1
                .work(Price::of(self.class))
                .total_cmp(&left.1.work(Price::of(self.class)))
        });
        let small = tenants.drain(MOST_TENANTS / 2..).map(|(_, load)| load);
        self.forgotten_load = small.fold(self.forgotten_load, Load::plus);
        self.load_by_tenant = tenants.into_iter().collect();
    }

    fn busiest_tenant(&self) -> Option<BusiestTenant> {
        let all = self.load_by_tenant.values().copied().fold(self.forgotten_load, Load::plus);
        let works = self
            .load_by_tenant
            .iter()
            .map(|(tenant, load)| (tenant, load.work(Price::of(self.class))));
        let (tenant, most) = works.max_by(|left, right| left.1.total_cmp(&right.1))?;
        (most > 0.0).then(|| BusiestTenant {
            tenant: tenant.clone(),
            share: most / all.work(Price::of(self.class)),
        })
    }

    pub fn report(&self, rules: &[Rule]) -> DeviceReport {
        let mut report = DeviceReport {
            is_estimated: self.is_estimated,
            checked: Vec::new(),
            unchecked: Vec::new(),
            observed: self.totals.observed(),
            stack: self.totals.layer(),
            busiest: self.busiest_tenant(),
            partial: self.coverage.partial(&[Measure::Latency, Measure::Health, Measure::Tenants]),
        };
        for rule in rules {
            match self.obstacle_to(rule) {
                Some(obstacle) => report.unchecked.push((rule.kind, obstacle)),
                None => report.checked.push(rule.kind),
            }
        }
        report
    }
}
