//! All that the diagnosis remembers of one device, and what it can say of it.

use std::collections::BTreeMap;
use std::sync::Arc;

use blkheat_model::epoch::{ByDirection, Coverage, DeviceClass, Epoch, Flow, Measure, Partial};
use blkheat_model::finding::{Finding, Kind, Victim};
use blkheat_model::units::{Span, Time};

use super::case::Case;
use super::episodes::Episodes;
use super::history::History;
use super::idleness::STILL_EPOCHS;
use super::kinds::{RULES, rule_of};
use super::late_files::{Fetch, LateDetails};
use super::layers::{Layer, LayerTotals};
use super::obstacle::Obstacle;
use super::rereads::Rereads;
use super::rule::{Nature, Proof, Rule, Symptom};
use super::sample::{Load, Sample};
use super::stack::Neighbourhood;

/// An epoch that was observed for less than this share of its length, or of a second, has no telling rates.
const SLIVER: f64 = 0.4;
const MOST_TENANTS: usize = 4096;

fn is_sliver(epoch: &Epoch) -> bool {
    epoch.observed.seconds() < SLIVER * epoch.grid.epoch.min(Span::SECOND).seconds()
}

/// The host's own case comes as an epoch of a device without a name.
fn applies(rule: &Rule, epoch: &Epoch) -> bool {
    let suits_the_place = !epoch.device.name.is_empty() || rule.nature.is_above_the_devices();
    suits_the_place && (rule.proof == Proof::AT_ONCE || !is_sliver(epoch))
}

/// For a kind that does not say: all who wait for the device. Whoever makes a load is its victim only if alone.
fn usual_victims(case: &Case<'_>, rule: &Rule, finding: &Finding) -> Vec<Victim> {
    let is_the_culprit = |victim: &Victim| {
        let is_its_process = finding.process.is_none()
            || victim.process.is_none()
            || victim.process == finding.process;
        rule.nature == Nature::Load
            && Some(&victim.tenant) == finding.tenant.as_ref()
            && is_its_process
    };
    let mut others = case.victims(|_| true);
    others.retain(|victim| !is_the_culprit(victim));
    if others.is_empty() {
        case.victims(|_| true)
    } else {
        others
    }
}

/// A check that could ever be made has no obstacle.
fn note_obstacle(
    all: &mut BTreeMap<Kind, Option<Obstacle>>,
    kind: Kind,
    obstacle: Option<Obstacle>,
) {
    let known = all.entry(kind).or_insert(obstacle);
    *known = known.and(obstacle);
}

/// The tenant that took most of a device's time, by estimate.
#[derive(Clone, Debug, serde::Serialize)]
pub struct BusiestTenant {
    pub tenant: Arc<str>,
    pub share: f64,
}

/// What is known of one device.
#[derive(Clone, Debug)]
pub struct DeviceReport {
    /// The gravest first.
    pub findings: Vec<Finding>,
    pub checked: Vec<Kind>,
    pub unchecked: Vec<(Kind, Obstacle)>,
    pub observed: Span,
    pub stack: Layer,
    pub partial: Vec<Partial>,
    pub busiest: Option<BusiestTenant>,
}

#[derive(Default)]
pub struct FollowedDevice {
    history: History,
    rereads: Rereads,
    pub episodes: Episodes,
    /// For each check, why it could not be made, unless it ever could on a busy epoch.
    obstacles: BTreeMap<Kind, Option<Obstacle>>,
    totals: LayerTotals,
    coverage: Coverage,
    class: DeviceClass,
    /// As if it had all come in one second.
    load_by_tenant: BTreeMap<Arc<str>, Load>,
    forgotten_load: Load,
    was_busy_examined: bool,
    was_busy_unexamined: bool,
    still_epochs: u32,
    is_a_trace_with_losses: bool,
    /// The end of its latest epoch.
    pub reached: Time,
}

impl FollowedDevice {
    /// Adds some time to the totals. It may be a sum of many epochs.
    fn count(&mut self, epoch: &Epoch, totals: &ByDirection<Flow>) {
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
        self.was_busy_unexamined && !self.was_busy_examined
    }

    /// Learns which checks can be made from another diagnosis of the same device.
    pub fn learn_obstacles(&mut self, other: &Self) {
        self.was_busy_examined |= other.was_busy_examined;
        for (&kind, &obstacle) in &other.obstacles {
            note_obstacle(&mut self.obstacles, kind, obstacle);
        }
    }

    /// Runs every check on the device's next epoch. With `is_still`, nothing has happened on it or waited for it.
    pub fn examine(
        &mut self,
        epoch: &Epoch,
        now: &Sample,
        host: &Neighbourhood<'_>,
        is_still: bool,
        fetch: Fetch<'_>,
    ) -> Vec<Symptom> {
        if epoch.start > self.reached {
            self.episodes.close_all();
        }
        self.reached = epoch.end();
        self.count(epoch, &now.totals);
        self.was_busy_examined |= now.requests > 0;
        self.is_a_trace_with_losses |= epoch.device.origin.is_trace() && epoch.events.lost > 0;
        let label = epoch.device.label();
        let details = LateDetails::new(fetch);
        self.rereads.push(epoch, host.record, &details);
        self.still_epochs = if is_still {
            self.still_epochs.saturating_add(1)
        } else {
            0
        };
        if self.still_epochs > STILL_EPOCHS {
            self.history.repeat();
            return Vec::new();
        }
        let case = Case {
            epoch,
            label: &label,
            now,
            history: &self.history,
            host,
            rereads: &self.rereads,
            details,
        };
        let mut symptoms = Vec::new();
        for rule in RULES.iter().filter(|rule| applies(rule, epoch)) {
            let verdict = (rule.check)(&case);
            let obstacle = verdict.as_ref().err().copied();
            if now.requests > 0 || obstacle.is_some() {
                note_obstacle(&mut self.obstacles, rule.kind, obstacle);
            }
            if let Ok(Some(mut symptom)) = verdict {
                if symptom.finding.victims.is_empty() {
                    symptom.finding.victims = usual_victims(&case, rule, &symptom.finding);
                }
                symptom.finding.pids = case.pids_of(&symptom.finding);
                symptoms.push(symptom);
            }
        }
        if !is_sliver(epoch) {
            let sample = Sample { sync_ns: case.typical_syncs(), ..now.clone() };
            self.history
                .push(sample.into(), symptoms.iter().any(|symptom| symptom.is_a_change));
        }
        symptoms
    }

    /// Ends what the epoch did not show, once its symptoms have been recorded.
    pub fn conclude(&mut self, epoch: &Epoch) {
        if !is_sliver(epoch) {
            self.episodes.advance(epoch);
        }
    }

    pub fn note_absence(&mut self) {
        self.episodes.close_all();
        self.history = History::default();
        self.rereads = Rereads::default();
        self.still_epochs = 0;
    }

    /// Keeps what is usual and what still goes on, and forgets all else that it would report.
    pub fn forget_the_totals(&mut self) {
        self.episodes.take_ended();
        *self = Self {
            history: std::mem::take(&mut self.history),
            rereads: std::mem::take(&mut self.rereads),
            episodes: std::mem::take(&mut self.episodes),
            reached: self.reached,
            ..Self::default()
        };
    }

    fn obstacle(&self, kind: Kind) -> Option<Obstacle> {
        if self.is_a_trace_with_losses && rule_of(kind).trusts_single_requests {
            return Some(Obstacle::LostRequests);
        }
        match self.obstacles.get(&kind).copied().flatten() {
            // The recorder had a past.
            Some(Obstacle::NoPast) if self.was_busy_unexamined => None,
            obstacle => obstacle,
        }
    }

    /// They come and go for as long as the host runs. Their time stays in the sum.
    fn forget_small_tenants(&mut self) {
        let mut tenants = Vec::from_iter(std::mem::take(&mut self.load_by_tenant));
        tenants.sort_by(|left, right| right.1.work(self.class).total_cmp(&left.1.work(self.class)));
        let small = tenants.drain(MOST_TENANTS / 2..).map(|(_, load)| load);
        self.forgotten_load = small.fold(self.forgotten_load, Load::plus);
        self.load_by_tenant = tenants.into_iter().collect();
    }

    fn busiest_tenant(&self) -> Option<BusiestTenant> {
        let all = self.load_by_tenant.values().copied().fold(self.forgotten_load, Load::plus);
        let works =
            self.load_by_tenant.iter().map(|(tenant, load)| (tenant, load.work(self.class)));
        let (tenant, most) = works.max_by(|left, right| left.1.total_cmp(&right.1))?;
        (most > 0.0).then(|| BusiestTenant {
            tenant: tenant.clone(),
            share: most / all.work(self.class),
        })
    }

    pub fn report(&self) -> DeviceReport {
        let mut report = DeviceReport {
            findings: self.episodes.findings(),
            checked: Vec::new(),
            unchecked: Vec::new(),
            observed: self.totals.observed(),
            stack: self.totals.layer(),
            busiest: self.busiest_tenant(),
            partial: self.coverage.partial(&[Measure::Latency, Measure::Health, Measure::Tenants]),
        };
        report
            .findings
            .retain(|finding| self.obstacle(finding.kind) != Some(Obstacle::LostRequests));
        for rule in RULES {
            match self.obstacle(rule.kind) {
                Some(obstacle) => report.unchecked.push((rule.kind, obstacle)),
                None => report.checked.push(rule.kind),
            }
        }
        report
    }
}
