//! All that the diagnosis remembers of one device, and what it can say of it.

use std::collections::BTreeMap;
use std::sync::Arc;

use blkheat_model::epoch::{Coverage, Epoch, Measure, Partial};
use blkheat_model::finding::{Finding, Kind, Victim};
use blkheat_model::units::{Span, Time};

use super::case::Case;
use super::episodes::Episodes;
use super::history::History;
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
    device_ns_by_tenant: BTreeMap<Arc<str>, u64>,
    forgotten_ns: f64,
    is_a_trace_with_losses: bool,
    /// The end of its latest epoch.
    pub reached: Time,
}

impl FollowedDevice {
    /// Runs every check on the device's next epoch.
    pub fn examine(
        &mut self,
        epoch: &Epoch,
        now: &Sample,
        host: &Neighbourhood<'_>,
        fetch: Fetch<'_>,
    ) -> Vec<Symptom> {
        if epoch.start > self.reached {
            self.episodes.close_all();
        }
        self.reached = epoch.end();
        self.totals.add(epoch, &now.totals);
        self.coverage.add(&Coverage::of(epoch));
        for tenant in &epoch.tenants {
            let sum = self.device_ns_by_tenant.entry(tenant.name.clone()).or_default();
            let both = tenant.both();
            let share = now.share_of(Load::of(both.requests, both.bytes, epoch.observed));
            *sum = sum.saturating_add((share * now.busy_share * now.seconds * 1e9) as u64);
        }
        if self.device_ns_by_tenant.len() > MOST_TENANTS {
            self.forget_small_tenants();
        }
        self.is_a_trace_with_losses |= epoch.device.origin.is_trace() && epoch.events.lost > 0;
        let label = epoch.device.label();
        let details = LateDetails::new(fetch);
        self.rereads.push(epoch, host.record, &details);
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
                let known = self.obstacles.entry(rule.kind).or_insert(obstacle);
                *known = known.and(obstacle);
            }
            if let Ok(Some(mut symptom)) = verdict {
                if symptom.finding.victims.is_empty() {
                    symptom.finding.victims = usual_victims(&case, rule, &symptom.finding);
                }
                symptoms.push(symptom);
            }
        }
        if !is_sliver(epoch) {
            let sample = Sample { sync_ns: case.typical_syncs(), ..now.clone() };
            self.history.push(sample, symptoms.iter().any(|symptom| symptom.is_a_change));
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
        self.obstacles.get(&kind).copied().flatten()
    }

    /// They come and go for as long as the host runs. Their time stays in the sum.
    fn forget_small_tenants(&mut self) {
        let mut tenants = Vec::from_iter(std::mem::take(&mut self.device_ns_by_tenant));
        tenants.sort_by_key(|(_, time)| std::cmp::Reverse(*time));
        self.forgotten_ns +=
            tenants.drain(MOST_TENANTS / 2..).map(|(_, time)| time as f64).sum::<f64>();
        self.device_ns_by_tenant = tenants.into_iter().collect();
    }

    fn busiest_tenant(&self) -> Option<BusiestTenant> {
        let all: f64 = self.device_ns_by_tenant.values().map(|&time| time as f64).sum();
        let (tenant, &most) = self.device_ns_by_tenant.iter().max_by_key(|(_, time)| **time)?;
        (most > 0).then(|| BusiestTenant {
            tenant: tenant.clone(),
            share: most as f64 / (all + self.forgotten_ns),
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
