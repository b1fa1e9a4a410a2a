//! The findings of a recorded host. Where its recorder has judged the seconds, what that stored is the answer.
//! Any other time is judged from its epochs.

use std::collections::BTreeMap;
use std::ops::Range;

use blkheat_diagnosis::{Obstacle, Replay};
use blkheat_model::epoch::DeviceKey;
use blkheat_model::series::{Series, join_spans, overlap};
use blkheat_model::told::{LULL, Told};
use blkheat_model::units::Time;

use super::telling::tell;
use super::unmeasured::unmeasured;
use super::{Diagnosed, HostDiagnosed};

pub struct RecordedFindings {
    /// In the order of the host's series.
    pub devices: Vec<Diagnosed>,
    pub host: HostDiagnosed,
}

impl RecordedFindings {
    /// `replay` has gone through the epochs of `host`, which has at least one device.
    pub fn of(host: &[Series], replay: &Replay) -> Self {
        let first = &host[0];
        let mut judged = first.recollection().judged.clone();
        for span in &mut judged {
            *span = span.start.floor(first.grid.epoch)..span.end.ceil(first.grid.epoch);
        }
        join_spans(&mut judged);
        let mut by_device = BTreeMap::<DeviceKey, Vec<Told>>::new();
        for finding in replay.diagnosis.findings() {
            by_device
                .entry(finding.device.clone())
                .or_default()
                .extend(unjudged_part(tell(finding), &judged));
        }

        let mut devices = Vec::new();
        for series in host {
            let mut report = replay.diagnosis.report(&series.device);
            if judged
                .iter()
                .any(|span| span.start <= series.span.start && series.span.start < span.end)
            {
                // The recorder had a past, however few the epochs are.
                let with_a_past =
                    report.unchecked.extract_if(.., |(_, why)| *why == Obstacle::NoPast);
                report.checked.extend(with_a_past.map(|(kind, _)| kind));
                report.checked.sort();
            }
            let findings = by_device.remove(&series.device.key()).unwrap_or_default();
            devices.push(Diagnosed::new(report, findings));
        }
        let report = replay.diagnosis.host_report();
        let findings = by_device.remove(&DeviceKey::default()).unwrap_or_default();
        let unmeasured = unmeasured(host, &replay.examined, &judged, Time::now());
        let mut all = Self {
            devices,
            host: HostDiagnosed { findings, report, unmeasured },
        };
        all.add_stored(host);
        for device in &mut all.devices {
            device.findings.sort_by_key(Told::rank);
        }
        all.host.findings.sort_by_key(Told::rank);
        all
    }

    fn add_stored(&mut self, host: &[Series]) {
        let selection = host[0].selection();
        for stored in &host[0].recollection().findings {
            let mut span = stored.span();
            if stored.end.is_none() {
                // It is written down only now and then while it lasts.
                span.end += LULL;
            }
            if !overlap(&span, &selection.range) || !selection.has_an_hour_of(&span) {
                continue;
            }
            let mut finding = stored.clone();
            let is_elsewhere = finding.filing.device.is_empty() && !selection.devices.is_empty();
            if selection.hides_paths || is_elsewhere {
                finding.hide_paths();
            }
            let findings = if finding.filing.device.is_empty() {
                &mut self.host.findings
            } else if let Some(position) = position_of_its_device(host, &finding) {
                finding.filing.device = host[position].device.label().into();
                &mut self.devices[position].findings
            } else {
                continue;
            };
            // The epochs tell of it again if it began before the recorder did.
            findings.retain(|other| other.id != finding.id);
            findings.push(finding);
        }
    }
}

/// Two paths to one disk have one identity, and then the name decides.
fn position_of_its_device(host: &[Series], finding: &Told) -> Option<usize> {
    let name = &*finding.filing.device;
    let is_it = |series: &Series| series.was(name, finding.filing.identity.as_deref());
    let by_name = host.iter().position(|series| is_it(series) && series.device.name == name);
    by_name.or_else(|| host.iter().position(is_it))
}

/// What is left of a finding from coarse epochs beside the times that a recorder has judged.
fn unjudged_part(mut finding: Told, judged: &[Range<Time>]) -> Option<Told> {
    let span = finding.span();
    let mut within = judged.iter().filter(|judged| overlap(judged, &span));
    let Some(first) = within.next() else {
        return Some(finding);
    };
    let last = within.next_back().unwrap_or(first);
    if span.start < first.start {
        finding.end = Some(first.start);
        finding.filing.last_seen = first.start;
    } else if last.end < span.end {
        finding.start = last.end;
        finding.filing.is_start_seen = false;
    } else {
        return None;
    }
    Some(finding)
}
