//! Follows all devices of one host together, since causes cross devices.

use std::borrow::Cow;
use std::collections::{BTreeMap, VecDeque};

use blkheat_model::epoch::{self, DeviceKey, Epoch, HostEpoch, Queueing};
use blkheat_model::price::Price;
use blkheat_model::told::Told;
use blkheat_model::units::Span;

use crate::account::{self, Limit, Saturation, Slowdown};
use crate::baselines::StoredBaselines;
use crate::finding::Finding;
use crate::followed::{DeviceReport, FollowedDevice};
use crate::harm::Ground;
use crate::host::{Device, Host};
use crate::idleness::{is_still, wanted_devices};
use crate::kinds::{RULES, rule_named};
use crate::late_files::{Fetch, LateDetails};
use crate::lately::Lately;
use crate::ledger::Ledger;
use crate::obstacle::{Obstacle, Obstacles};
use crate::sample::Sample;
use crate::symptom::{Proof, Symptom, symptoms};
use crate::tracker::Tracker;
use crate::trouble::{Trouble, troubles};
use crate::waiters::{HostReport, RECENT_EPOCHS, Waiters};

/// An epoch that was observed for less than this share of its length, or of a second, has no telling rates.
const SLIVER: f64 = 0.4;

fn is_sliver(epoch: &Epoch) -> bool {
    epoch.observed.seconds() < SLIVER * epoch.grid.epoch.min(Span::SECOND).seconds()
}

/// What an epoch has shown of one active device.
struct Lesson {
    position: usize,
    obstacles: Obstacles,
    is_healthy: bool,
    /// Only where the epoch has none of its own.
    estimate: Option<Queueing>,
}

/// Each device is estimated where it has to be, and then held against what it should take.
fn examine(host: &mut Host<'_>) {
    host.find_the_stacks();
    let active: Vec<_> = host.active().map(|device| device.position).collect();
    for &position in &active {
        if !host.devices[position].is_measured() {
            host.devices[position].queueing =
                Cow::Owned(account::estimate(host, &host.devices[position]));
        }
    }
    for &position in &active {
        let device = &host.devices[position];
        let (slowdown, saturation) = (Slowdown::of(host, device), Saturation::of(device));
        (host.devices[position].slowdown, host.devices[position].saturation) =
            (slowdown, saturation);
    }
}

fn lessons(host: &Host<'_>, troubles: &[Trouble<'_>]) -> Vec<Lesson> {
    // A cgroup's limit holds requests back before the device sees them.
    let harmed = troubles
        .iter()
        .filter(|trouble| trouble.is_harm && trouble.ground != Ground::Limit(Limit::IoMax));
    let troubled: Vec<_> = harmed.flat_map(Trouble::layers).map(|layer| layer.position).collect();
    let lesson = |device: &Device<'_>| Lesson {
        position: device.position,
        obstacles: Obstacles::of(host, &host.devices[device.position]),
        is_healthy: !troubled.contains(&device.position) && device.slowdown.is_none(),
        estimate: (!device.is_measured()).then(|| device.queueing.clone().into_owned()),
    };
    host.active().map(lesson).collect()
}

#[derive(Default)]
pub struct Diagnosis {
    pub(crate) devices: BTreeMap<DeviceKey, FollowedDevice>,
    pub(crate) waiters: Waiters,
    lately: Lately,
    tracker: Tracker,
    /// Those of another run, until their devices are seen.
    stored: StoredBaselines,
    /// Those of the last few epochs, the latest first.
    recent_accounts: VecDeque<Ledger>,
    /// That of all epochs, if it is wanted.
    pub(crate) whole_account: Option<Ledger>,
    pub(crate) lacks_an_account: bool,
}

impl Diagnosis {
    /// Starts from the baselines of another run.
    pub fn with(baselines: StoredBaselines) -> Self {
        Self { stored: baselines, ..Self::default() }
    }

    pub fn baselines(&self) -> StoredBaselines {
        let mut stored = StoredBaselines::default();
        for (key, device) in &self.devices {
            stored.push(&key.label, key.identity.as_deref(), &device.past.baselines);
        }
        stored
    }

    /// Takes one epoch of the host and of each device, all of the same time.
    pub fn push(&mut self, host: Option<&HostEpoch>, epochs: &[Epoch]) {
        self.push_with(host, epochs, epochs.iter().map(Sample::of).collect(), &|_| None);
    }

    /// The findings that may go on, and those that have ended since the last call.
    pub fn take_findings(&mut self) -> Vec<Finding> {
        let mut findings = self.tracker.take_ended();
        findings.extend(self.tracker.unfinished());
        findings
    }

    /// All so far, but for those that a trace's lost requests may have made up.
    pub fn findings(&self) -> Vec<Finding> {
        let mut findings: Vec<_> =
            self.tracker.unfinished().chain(self.tracker.ended().iter().cloned()).collect();
        findings.retain(|finding| {
            let device = self.devices.get(&finding.device).zip(rule_named(finding.kind.name()));
            device.and_then(|(device, rule)| device.obstacle_to(rule))
                != Some(Obstacle::LostRequests)
        });
        findings
    }

    /// Makes all epochs so far a mere lead-in: they give the baselines and when a lasting trouble began, and no more.
    pub fn end_the_lead_in(&mut self) {
        self.devices.values_mut().for_each(FollowedDevice::forget_the_totals);
        self.tracker.forget_the_ended();
        self.waiters = Waiters::default();
    }

    /// The same for epochs that another run has judged. Those of its findings that go on keep their ids.
    pub fn go_on_from(&mut self, findings: &[Told]) {
        self.tracker = Tracker::default();
        self.tracker.inherit(
            findings
                .iter()
                .filter_map(|finding| Some((rule_named(&finding.kind)?, finding.clone()))),
        );
        self.end_the_lead_in();
    }

    pub(crate) fn followed(&mut self, epoch: &Epoch) -> &mut FollowedDevice {
        self.devices.entry(epoch.device.key()).or_insert_with_key(|key| {
            let mut device = FollowedDevice::default();
            device.past.baselines = self.stored.take(&key.label, key.identity.as_deref());
            device
        })
    }

    pub(crate) fn push_with(
        &mut self,
        record: Option<&HostEpoch>,
        epochs: &[Epoch],
        samples: Vec<Sample>,
        fetch: Fetch<'_>,
    ) {
        let Some(first) = epochs.first() else {
            if let Some(record) = record {
                self.tracker.push("", record.start..record.end(), 0.0, Vec::new());
            }
            return;
        };
        self.lately.push(record);
        if let Some(record) = record {
            self.waiters
                .push(record, |name| epochs.iter().any(|epoch| epoch.device.label() == name));
        }
        let wanted: Vec<_> = {
            let wanted = wanted_devices(record, &self.lately);
            epochs.iter().map(|epoch| wanted.contains(&*epoch.device.label())).collect()
        };
        let mut counted = Vec::new();
        for ((epoch, now), is_wanted) in epochs.iter().zip(&samples).zip(wanted) {
            let (followed, details) = (self.followed(epoch), LateDetails::new(fetch));
            followed.count(epoch, &now.totals);
            followed.rereads.push(epoch, record, &details);
            counted.push((followed.is_active(is_still(epoch) && !is_wanted), details));
        }
        let (mut symptoms, lessons, ledger) = self.judge(record, epochs, &samples, counted);
        if is_sliver(first) {
            symptoms.retain(|symptom| symptom.proof == Proof::AtOnce);
        }
        self.tracker.push(
            &first.device.host,
            first.measured_span(),
            first.observed.seconds(),
            symptoms,
        );
        for lesson in lessons {
            self.learn(lesson, epochs, &samples);
        }
        if let Some(whole) = &mut self.whole_account {
            whole.absorb(&ledger);
        }
        self.recent_accounts.truncate(RECENT_EPOCHS - 1);
        self.recent_accounts.push_front(ledger);
    }

    /// `counted` says of each device whether it is active, and has its files.
    fn judge<'a>(
        &'a self,
        record: Option<&'a HostEpoch>,
        epochs: &'a [Epoch],
        samples: &'a [Sample],
        counted: Vec<(bool, LateDetails<'a>)>,
    ) -> (Vec<Symptom>, Vec<Lesson>, Ledger) {
        let mut host = Host { record, lately: &self.lately, devices: Vec::new() };
        for ((epoch, now), (is_active, details)) in epochs.iter().zip(samples).zip(counted) {
            let followed = &self.devices[&epoch.device.key()];
            let measured =
                epoch.health.queueing.as_ref().filter(|queueing| !queueing.actors.is_empty());
            host.devices.push(Device {
                position: host.devices.len(),
                epoch,
                label: epoch.device.label(),
                now,
                past: &followed.past,
                rereads: &followed.rereads,
                details,
                is_active,
                price: followed.past.baselines.price().unwrap_or(Price::of(now.class)),
                queueing: measured.map_or_else(|| Cow::Owned(Queueing::default()), Cow::Borrowed),
                below: Vec::new(),
                slowdown: None,
                saturation: None,
            });
        }
        examine(&mut host);
        let account = account::of(&host);
        let troubles = troubles(&host, &account, epochs[0].observed.seconds());
        let lessons = lessons(&host, &troubles);
        (symptoms(RULES, &host, troubles), lessons, Ledger::of(&account))
    }

    fn learn(&mut self, lesson: Lesson, epochs: &[Epoch], samples: &[Sample]) {
        let (epoch, now) = (&epochs[lesson.position], &samples[lesson.position]);
        let followed = self.followed(epoch);
        followed.note_obstacles(lesson.obstacles, now.requests > 0, lesson.estimate.is_none());
        if !is_sliver(epoch) {
            followed.past.push(
                now,
                lesson.estimate.as_ref().unwrap_or(epoch.health.queueing()),
                lesson.is_healthy,
            );
        }
    }

    /// That of the latest epoch.
    pub fn latest_account(&self) -> Option<&Ledger> {
        self.recent_accounts.front()
    }

    pub fn host_report(&self) -> HostReport {
        let mut report = HostReport {
            lacks_an_account: self.lacks_an_account,
            ..self.waiters.report()
        };
        for ledger in &self.recent_accounts {
            report.recent_account.absorb(ledger);
        }
        report
    }

    pub fn report(&self, device: &epoch::Device) -> DeviceReport {
        match self.devices.get(&device.key()) {
            Some(followed) => followed.report(RULES),
            None => FollowedDevice::default().report(RULES),
        }
    }
}
