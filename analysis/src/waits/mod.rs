//! Who waits for storage, for what and for how long, over all the time that was asked for.

mod program;

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::sync::Arc;

use blkheat_model::epoch::{HostEpoch, Percentiles, Program, Reason, Row, SyncLoad, Target, Wait};
use blkheat_model::series::{Detail, Series, host_epochs};
use blkheat_model::units::{Span, Time};
use serde::Serialize;

pub use self::program::{Asked, Blame, ProgramTime};

/// Beyond so many rows, further ones lose their paths.
const MOST_ROWS: usize = 100_000;

#[derive(
    Clone,
    Copy,
    Debug,
    PartialEq,
    strum::EnumString,
    strum::VariantNames,
    strum::IntoStaticStr,
    strum::VariantArray,
)]
#[strum(serialize_all = "lowercase")]
pub enum WaitGrouping {
    Process,
    Tenant,
    File,
}

/// What tells one row from another. What its grouping leaves out is `None`.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
pub struct Whose {
    pub tenant: Option<Arc<str>>,
    pub process: Option<Arc<str>>,
    /// The file, or else its mount.
    pub path: Option<Arc<str>>,
    pub device: Option<Arc<str>>,
}

impl Whose {
    fn of(program: &Program, target: &Target, grouping: WaitGrouping, has_room: bool) -> Self {
        let path = if has_room {
            target.path.as_ref().or(target.mount.as_ref())
        } else {
            None
        };
        let mut whose = Self {
            tenant: Some(program.tenant.clone()),
            process: Some(program.process.clone()),
            path: path.cloned(),
            device: target.device.clone(),
        };
        match grouping {
            WaitGrouping::Process => {}
            WaitGrouping::Tenant => (whose.process, whose.path) = (None, None),
            WaitGrouping::File => (whose.tenant, whose.process) = (None, None),
        }
        whose
    }
}

#[derive(Clone, Debug, Serialize)]
pub struct Waited {
    #[serde(flatten)]
    pub whose: Whose,
    pub reason: Reason,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub function: Option<Arc<str>>,
    pub seconds: f64,
    pub longest_seconds: f64,
}

#[derive(Clone, Debug, Serialize)]
pub struct Synced {
    #[serde(flatten)]
    pub whose: Whose,
    pub count: u64,
    pub seconds: f64,
    pub time: Option<Percentiles>,
}

/// The time of a tenant's requests on one device. It is all that is known of a program that does not sleep on them.
#[derive(Clone, Debug, Serialize)]
pub struct Requested {
    pub tenant: Arc<str>,
    pub device: Arc<str>,
    pub requests: u64,
    pub seconds: f64,
}

/// Each list has its greatest first.
#[derive(Clone, Debug, Serialize)]
pub struct HostWaits {
    pub host: String,
    /// The waits are. Syncs are counted.
    pub sampled: bool,
    pub samples: u64,
    pub observed_seconds: Span,
    /// The time in which waits were sampled, and in which syncs were timed.
    pub covered_seconds: Span,
    pub syncs_covered_seconds: Span,
    pub lost_syncs: u64,
    pub waits: Vec<Waited>,
    pub syncs: Vec<Synced>,
    pub requests: Vec<Requested>,
}

#[derive(Default)]
struct Sums {
    waits: BTreeMap<(Whose, Reason, Option<Arc<str>>), Wait>,
    syncs: BTreeMap<Whose, SyncLoad>,
    samples: u64,
    covered: Span,
    syncs_covered: Span,
    lost_syncs: u64,
}

impl Sums {
    fn add(
        &mut self,
        epoch: &HostEpoch,
        grouping: WaitGrouping,
        is_wanted: impl Fn(&Program, &Target) -> bool,
    ) {
        if let Some(waits) = &epoch.measures.waits {
            self.covered += epoch.observed;
            self.samples = self.samples.saturating_add(waits.samples);
            for wait in waits.rows.0.iter().filter(|wait| is_wanted(&wait.program, &wait.target)) {
                let whose =
                    Whose::of(&wait.program, &wait.target, grouping, self.waits.len() < MOST_ROWS);
                self.waits
                    .entry((whose, wait.reason, wait.function.clone()))
                    .or_default()
                    .add(wait);
            }
        }
        if let Some(syncs) = &epoch.measures.syncs {
            self.syncs_covered += epoch.observed;
            self.lost_syncs = self.lost_syncs.saturating_add(syncs.lost);
            for load in syncs.rows.0.iter().filter(|load| is_wanted(&load.program, &load.target)) {
                let whose =
                    Whose::of(&load.program, &load.target, grouping, self.syncs.len() < MOST_ROWS);
                self.syncs.entry(whose).or_default().add(load);
            }
        }
    }
}

fn synced(whose: Whose, load: &SyncLoad) -> Synced {
    // The longest is known exactly, and the others only by their buckets.
    let time = load.times.percentiles().map(|time| {
        let [p50_ns, p90_ns, p99_ns, p999_ns] =
            [time.p50_ns, time.p90_ns, time.p99_ns, time.p999_ns]
                .map(|time| time.min(load.longest_ns));
        Percentiles {
            p50_ns,
            p90_ns,
            p99_ns,
            p999_ns,
            max_ns: load.longest_ns,
            ..time
        }
    });
    Synced {
        whose,
        count: load.times.count(),
        seconds: load.total_ns as f64 / 1e9,
        time,
    }
}

impl HostWaits {
    /// `devices` are some of one host's. Waits for its other devices are left out, unless they are the `focus`'s.
    pub fn of(devices: &[Series], grouping: WaitGrouping, focus: Option<&Asked>) -> Self {
        let mut sums = Sums::default();
        let is_wanted = |program: &Program, target: &Target| match focus {
            Some(focus) => focus.is(program),
            None => target
                .device
                .as_deref()
                .is_none_or(|name| devices.iter().any(|series| series.device.label() == name)),
        };
        for epoch in host_epochs(devices, Time::MIN..Time::MAX) {
            sums.add(&epoch, grouping, is_wanted);
        }
        let mut result = Self {
            host: devices.first().map(|series| series.device.host.clone()).unwrap_or_default(),
            sampled: true,
            samples: sums.samples,
            observed_seconds: sums.covered,
            covered_seconds: sums.covered,
            syncs_covered_seconds: sums.syncs_covered,
            lost_syncs: sums.lost_syncs,
            waits: Vec::new(),
            syncs: sums.syncs.into_iter().map(|(whose, load)| synced(whose, &load)).collect(),
            requests: Vec::new(),
        };
        for ((whose, reason, function), wait) in sums.waits {
            result.waits.push(Waited {
                whose,
                reason,
                function,
                seconds: wait.wait_ns as f64 / 1e9,
                longest_seconds: wait.longest_ns as f64 / 1e9,
            });
        }
        for series in devices {
            result.add_requests(series, focus);
        }
        // The bits of a float that is not negative sort as it does.
        result.waits.sort_by_key(|row| Reverse(row.seconds.to_bits()));
        result.syncs.sort_by_key(|row| Reverse(row.seconds.to_bits()));
        result.requests.sort_by_key(|row| Reverse(row.seconds.to_bits()));
        result
    }

    fn add_requests(&mut self, series: &Series, focus: Option<&Asked>) {
        let mut by_tenant = BTreeMap::<Arc<str>, Requested>::new();
        let mut observed = Span::ZERO;
        let detail = Detail {
            tenants: true,
            processes: focus.is_some(),
            ..Detail::TOTALS
        };
        for epoch in series.with_detail(detail).epochs() {
            observed += epoch.observed;
            for tenant in &epoch.tenants {
                let share = focus.map_or(1.0, |focus| focus.share_of(tenant, &epoch.processes));
                let row = by_tenant.entry(tenant.name.clone()).or_insert_with(|| Requested {
                    tenant: tenant.name.clone(),
                    device: series.device.label().into(),
                    requests: 0,
                    seconds: 0.0,
                });
                row.requests =
                    row.requests.saturating_add((tenant.requests() as f64 * share) as u64);
                row.seconds += tenant.both().wait_ns() as f64 / 1e9 * share;
            }
        }
        self.observed_seconds = self.observed_seconds.max(observed);
        self.requests.extend(by_tenant.into_values().filter(|row| row.seconds > 0.0));
    }
}
