//! Follows all devices of one host together, since causes cross devices.

use std::collections::BTreeMap;

use blkheat_model::epoch::{Device, DeviceKey, Epoch, HostEpoch};
use blkheat_model::finding::{Finding, Kind};
use blkheat_model::units::Time;

use super::causes::{self, Suspect};
use super::episodes::Episodes;
use super::followed::{DeviceReport, FollowedDevice};
use super::idleness::{is_still, wanted_devices};
use super::late_files::Fetch;
use super::lately::Lately;
use super::rule::Symptom;
use super::sample::Sample;
use super::stack::Neighbourhood;
use super::waiters::{HostReport, Waiters};

/// A finding without a break, with its device. That is the default for trouble that lies on none.
pub struct Occasion {
    pub device: DeviceKey,
    pub finding: Finding,
    /// If not, it is told again after the next epoch.
    pub is_closed: bool,
}

#[derive(Default)]
pub struct Diagnosis {
    pub(super) devices: BTreeMap<DeviceKey, FollowedDevice>,
    /// Follows the trouble that lies on no device.
    host: FollowedDevice,
    pub(super) waiters: Waiters,
    lately: Lately,
}

impl Diagnosis {
    /// Takes one epoch of the host and of each device, all of the same time.
    pub fn push(&mut self, host: Option<&HostEpoch>, epochs: &[Epoch]) {
        self.push_with(host, epochs, epochs.iter().map(Sample::of).collect(), &|_| None);
    }

    /// The findings that go on, and those that have closed since the last call. No report has the latter afterwards.
    pub fn take_occasions(&mut self) -> Vec<Occasion> {
        let no_device = DeviceKey::default();
        let mut occasions = Vec::new();
        for (device, followed) in self.devices.iter_mut().chain([(&no_device, &mut self.host)]) {
            let occasion =
                |finding, is_closed| Occasion { device: device.clone(), finding, is_closed };
            let closed = followed.episodes.take_ended();
            occasions.extend(closed.into_iter().map(|finding| occasion(finding, true)));
            occasions.extend(followed.episodes.current().map(|finding| occasion(finding, false)));
        }
        occasions
    }

    /// Makes all epochs so far a mere lead-in: they say what is usual and when a lasting trouble began, and no more.
    pub fn end_the_lead_in(&mut self) {
        for followed in self.devices.values_mut().chain([&mut self.host]) {
            followed.forget_the_totals();
        }
        self.waiters = Waiters::default();
    }

    /// The same for epochs that somebody else has judged, so that nothing of them is found again.
    pub fn keep_only_the_usual(&mut self) {
        for followed in self.devices.values_mut().chain([&mut self.host]) {
            followed.episodes.close_all();
        }
        self.end_the_lead_in();
    }

    pub(super) fn push_with(
        &mut self,
        record: Option<&HostEpoch>,
        epochs: &[Epoch],
        samples: Vec<Sample>,
        fetch: Fetch<'_>,
    ) {
        self.lately.push(record);
        let host = Neighbourhood {
            record,
            lately: std::mem::take(&mut self.lately),
            devices: epochs.iter().zip(samples).collect(),
        };
        let mut symptoms = Vec::new();
        let wanted = wanted_devices(&host);
        for (epoch, now) in &host.devices {
            let is_still = is_still(epoch) && !wanted.contains(&*epoch.device.label());
            let found = self.followed(epoch).examine(epoch, now, &host, is_still, fetch);
            symptoms.extend(found.into_iter().map(|symptom| (*epoch, symptom)));
        }
        if !symptoms.is_empty() {
            self.fold(&host, symptoms);
        }
        for epoch in epochs {
            self.followed(epoch).conclude(epoch);
        }
        self.examine_the_host(&host, epochs);
        self.lately = host.lately;
        let now = epochs.first().map_or(Time::MIN, |epoch| epoch.start);
        for gone in self.devices.values_mut().filter(|device| device.reached < now) {
            gone.note_absence();
        }
    }

    fn examine_the_host(&mut self, host: &Neighbourhood<'_>, devices: &[Epoch]) {
        let (Some(record), Some(any)) = (host.record, devices.first()) else {
            return self.host.note_absence();
        };
        self.waiters
            .push(record, |name| devices.iter().any(|epoch| epoch.device.label() == name));
        let epoch = Epoch::idle(Default::default(), any.grid, record.start, record.observed);
        for symptom in self.host.examine(&epoch, &Sample::of(&epoch), host, false, &|_| None) {
            self.host.episodes.record(symptom, &epoch);
        }
        self.host.conclude(&epoch);
    }

    pub fn host_report(&self) -> HostReport {
        self.waiters.report(self.host.episodes.findings())
    }

    pub(super) fn followed(&mut self, epoch: &Epoch) -> &mut FollowedDevice {
        self.devices.entry(epoch.device.key()).or_default()
    }

    fn episodes(&mut self, device: &DeviceKey) -> &mut Episodes {
        &mut self.devices.entry(device.clone()).or_default().episodes
    }

    /// Records each symptom that no finding explains, and attaches the others to their causes.
    fn fold(&mut self, host: &Neighbourhood<'_>, symptoms: Vec<(&Epoch, Symptom)>) {
        let mut suspects = Vec::new();
        for (key, device) in &self.devices {
            let lasting = device.episodes.established();
            suspects.extend(
                lasting.map(|finding| Suspect { device: key.clone(), finding: finding.clone() }),
            );
        }
        for (epoch, symptom) in &symptoms {
            suspects.push(Suspect {
                device: epoch.device.key(),
                finding: symptom.finding.clone(),
            });
        }
        let mut explained = Vec::new();
        for (epoch, symptom) in symptoms {
            explained.push((causes::chain(host, &suspects, &symptom.finding), epoch, symptom));
        }
        // Causes go first, since this very epoch may make findings of them.
        explained.sort_by_key(|(causes, ..)| causes.len());
        for (causes, epoch, symptom) in explained {
            self.record(epoch, symptom, &causes);
        }
    }

    /// `causes` lead from the nearest to the root. One that is no finding yet may never become one, so it
    /// must not hide the symptom until then.
    fn record(&mut self, epoch: &Epoch, symptom: Symptom, causes: &[(&DeviceKey, Kind)]) {
        for &(device, cause) in causes.iter().rev() {
            let episodes = self.episodes(device);
            episodes.attach(cause, &symptom.finding);
            let established = episodes.established().find(|finding| finding.kind == cause);
            if let Some(start) = established.map(|finding| finding.start) {
                return self.followed(epoch).episodes.withdraw(symptom.finding.kind, start);
            }
        }
        self.followed(epoch).episodes.record(symptom, epoch);
    }

    pub fn report(&self, device: &Device) -> DeviceReport {
        match self.devices.get(&device.key()) {
            Some(followed) => followed.report(),
            None => FollowedDevice::default().report(),
        }
    }
}
