//! The tenants and files whose peaks coincide, and what moving one of them in time would save.

use std::collections::BTreeMap;

use blkheat_model::epoch::{Epoch, TenantLoad};
use blkheat_model::series::{Detail, FileDetail, Series};
use blkheat_model::units::Span;
use serde::Serialize;

/// So many of the busiest tenants are followed, and as many files.
const FOLLOWED: usize = 8;
/// A request costs a disk about as much as moving so many bytes.
const BYTES_A_REQUEST: f32 = 131_072.0;
/// The peaks are this share of the epochs.
const PEAK_SHARE: f64 = 0.02;
/// With fewer epochs, a peak may be chance.
const LEAST_EPOCHS: usize = 20;
/// A party has this share of the load in the peaks, and so many times its mean load.
const LEAST_PART: f32 = 0.15;
const LEAST_RISE: f32 = 1.5;
const LEAST_SAVING: f32 = 0.05;
/// The shortest shift that has this part of the best saving is named.
const NEARLY_ALL: f32 = 0.9;
const SHIFT_SECONDS: [i64; 15] =
    [1, 2, 5, 10, 30, 60, 120, 300, 900, 1800, 3600, 7200, 14_400, 21_600, 43_200];

#[derive(Clone, Copy, Debug, PartialEq, Serialize, strum::IntoStaticStr)]
#[serde(rename_all = "lowercase")]
#[strum(serialize_all = "lowercase")]
pub enum Parties {
    Tenant,
    File,
}

impl Parties {
    pub fn name(self) -> &'static str {
        self.into()
    }

    fn loads(self, epoch: &Epoch) -> Vec<(String, f32)> {
        match self {
            Self::Tenant => {
                let known =
                    epoch.tenants.iter().filter(|tenant| &*tenant.name != TenantLoad::UNKNOWN);
                known
                    .map(|tenant| (TenantLoad::label(&tenant.name), tenant.both()))
                    .map(|(name, flow)| (name.to_owned(), load(flow.requests, flow.bytes)))
                    .collect()
            }
            Self::File => {
                let named = epoch.files.0.iter().filter(|file| file.name.path.is_some());
                named
                    .map(|file| (file.name.lasting().label(), file.both()))
                    .map(|(name, flow)| (name, load(flow.requests, flow.bytes)))
                    .collect()
            }
        }
    }
}

fn load(requests: u64, bytes: u64) -> f32 {
    requests as f32 + bytes as f32 / BYTES_A_REQUEST
}

#[derive(Clone, Copy, Debug, Serialize)]
pub struct Shift {
    /// Below zero for earlier.
    pub seconds: Span,
    /// Of the device's load in its peaks.
    pub saved_share: f64,
}

#[derive(Clone, Debug, Serialize)]
pub struct PeakParty {
    pub name: String,
    /// Its share of the device's load in the peaks, and in all epochs.
    pub peak_share: f64,
    pub usual_share: f64,
    /// Null where no shift helps.
    pub shift: Option<Shift>,
}

#[derive(Clone, Debug, Serialize)]
pub struct Coincidence {
    pub of: Parties,
    /// The largest in the peaks first.
    pub parties: Vec<PeakParty>,
}

impl Coincidence {
    pub fn best_shift(&self) -> Option<(&PeakParty, Shift)> {
        let shifts = self.parties.iter().filter_map(|party| Some((party, party.shift?)));
        shifts.max_by(|left, right| left.1.saved_share.total_cmp(&right.1.saved_share))
    }
}

/// The load of a device and of some parties, in each recorded epoch.
struct Courses {
    of: Parties,
    parties: BTreeMap<String, Vec<f32>>,
    device: Vec<f32>,
}

impl Courses {
    fn of_the_busiest(of: Parties, totals: BTreeMap<String, f32>) -> Self {
        let mut busiest: Vec<_> = totals.into_iter().collect();
        busiest.sort_by(|left, right| right.1.total_cmp(&left.1));
        let parties = busiest.into_iter().take(FOLLOWED).map(|(name, _)| (name, Vec::new()));
        Self { of, parties: parties.collect(), device: Vec::new() }
    }

    fn push(&mut self, epoch: &Epoch) {
        let now = self.device.len();
        self.device
            .push(epoch.totals().map(|flow| load(flow.requests, flow.bytes)).sum());
        for course in self.parties.values_mut() {
            course.push(0.0);
        }
        for (name, load) in self.of.loads(epoch) {
            if let Some(course) = self.parties.get_mut(&name) {
                course[now] += load;
            }
        }
    }

    fn peak_count(&self) -> usize {
        (self.device.len() as f64 * PEAK_SHARE).ceil() as usize
    }

    fn peak_load(&self, mut course: Vec<f32>) -> f32 {
        course.select_nth_unstable_by(self.peak_count(), |left, right| right.total_cmp(left));
        course[..self.peak_count()].iter().sum()
    }

    /// What is shifted past one end of the recording comes in at the other.
    fn best_shift(&self, course: &[f32], epoch: Span) -> Option<Shift> {
        let count = course.len() as i64;
        let before = self.peak_load(self.device.clone());
        let saving = |shift: Span| {
            let earlier = |now: usize| (now as i64 - shift.0 / epoch.0).rem_euclid(count) as usize;
            let shifted =
                (0..course.len()).map(|now| self.device[now] - course[now] + course[earlier(now)]);
            (shift, 1.0 - self.peak_load(shifted.collect()) / before)
        };
        let possible = SHIFT_SECONDS
            .map(|seconds| Span::SECOND.times(seconds))
            .into_iter()
            .filter(|shift| shift.0 % epoch.0 == 0 && shift.0 / epoch.0 <= count / 2);
        let savings: Vec<_> =
            possible.flat_map(|shift| [shift, Span::ZERO - shift]).map(saving).collect();
        let best = savings.iter().map(|(_, saved)| *saved).fold(0.0, f32::max);
        let enough = (NEARLY_ALL * best).max(LEAST_SAVING);
        let (seconds, saved) = savings.into_iter().find(|(_, saved)| *saved >= enough)?;
        Some(Shift { seconds, saved_share: saved.into() })
    }

    fn coincidence(&self, epoch: Span) -> Option<Coincidence> {
        if self.device.len() < LEAST_EPOCHS {
            return None;
        }
        let mut peaks: Vec<_> = (0..self.device.len()).collect();
        peaks.sort_by(|&left, &right| self.device[right].total_cmp(&self.device[left]));
        peaks.truncate(self.peak_count());
        let mean = |course: &[f32]| course.iter().sum::<f32>() / course.len() as f32;
        let in_peaks =
            |course: &[f32]| peaks.iter().map(|&now| course[now]).sum::<f32>() / peaks.len() as f32;
        let rising: Vec<_> = self
            .parties
            .iter()
            .filter(|(_, course)| in_peaks(course) > LEAST_PART * in_peaks(&self.device))
            .filter(|(_, course)| in_peaks(course) > LEAST_RISE * mean(course))
            .collect();
        // Two that each have peaks of their own do not coincide.
        let meets_another = |name: &String, course: &[f32]| {
            let is_up = |course: &[f32], now: usize| course[now] > LEAST_PART * self.device[now];
            rising.iter().filter(|(other, _)| *other != name).any(|(_, other)| {
                2 * peaks.iter().filter(|&&now| is_up(course, now) && is_up(other, now)).count()
                    >= peaks.len()
            })
        };
        let mut parties: Vec<_> = rising
            .iter()
            .filter(|(name, course)| meets_another(name, course))
            .map(|(name, course)| PeakParty {
                name: (*name).clone(),
                peak_share: (in_peaks(course) / in_peaks(&self.device)).min(1.0).into(),
                usual_share: (mean(course) / mean(&self.device)).min(1.0).into(),
                shift: self.best_shift(course, epoch),
            })
            .collect();
        parties.sort_by(|left, right| right.peak_share.total_cmp(&left.peak_share));
        (!parties.is_empty()).then_some(Coincidence { of: self.of, parties })
    }
}

/// Among the tenants, and among the files. A trace has neither.
pub(super) fn coincidences(series: &Series) -> Vec<Coincidence> {
    let series = series.with_detail(Detail {
        files: FileDetail::Totals,
        tenants: true,
        ..Detail::TOTALS
    });
    let mut totals = [Parties::Tenant, Parties::File].map(|of| (of, BTreeMap::new()));
    for sum in series.summands(series.span.clone()) {
        for (of, totals) in &mut totals {
            for (name, load) in of.loads(&sum) {
                *totals.entry(name).or_default() += load;
            }
        }
    }
    let mut both = totals.map(|(of, totals)| Courses::of_the_busiest(of, totals));
    if both.iter().all(|courses| courses.parties.len() < 2) {
        return Vec::new();
    }
    for epoch in series.epochs() {
        for courses in &mut both {
            courses.push(&epoch);
        }
    }
    both.iter()
        .filter_map(|courses| courses.coincidence(series.grid.epoch))
        .collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Three days in minutes. Each job adds 1,000 for an hour a day, from its own hour, to a steady 200.
    fn with_jobs_at(hours: [usize; 2]) -> Option<Coincidence> {
        let job = |hour| (0..4320).map(|now| 1000.0 * f32::from(now / 60 % 24 == hour)).collect();
        let courses: [Vec<f32>; 3] = [job(hours[0]), job(hours[1]), vec![200.0; 4320]];
        let device = (0..4320).map(|now| courses.iter().map(|course| course[now]).sum()).collect();
        let names = ["backup", "report", "web"].map(String::from);
        let parties = names.into_iter().zip(courses).collect();
        Courses { of: Parties::Tenant, parties, device }.coincidence(Span::MINUTE)
    }

    #[test]
    fn two_jobs_in_one_hour_are_named_with_the_shift_that_parts_them() {
        let found = with_jobs_at([2, 2]).unwrap();
        let names: Vec<_> = found.parties.iter().map(|party| &*party.name).collect();
        let (_, shift) = found.best_shift().unwrap();
        assert_eq!((names, shift.seconds), (vec!["backup", "report"], Span::HOUR));
        assert!((shift.saved_share - 1000.0 / 2200.0).abs() < 1e-4, "{shift:?}");
    }

    #[test]
    fn jobs_in_different_hours_do_not_coincide() {
        assert!(with_jobs_at([2, 5]).is_none());
    }
}
