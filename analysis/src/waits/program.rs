//! Where one program's time went, and whether storage is to blame.

use std::collections::BTreeMap;
use std::sync::Arc;

use blkheat_model::epoch::{Actor, ProcessLoad, Program, Reason, TenantLoad};
use blkheat_model::finding::CpuShares;
use blkheat_model::series::{Detail, Series};
use blkheat_model::told::Told;
use blkheat_model::units::Span;
use serde::Serialize;

use super::HostWaits;

/// Storage matters from this share of the time on, and of what the program did with the CPUs.
const NOTICEABLE: f64 = 0.1;
/// A program that has requests in flight for this share of the time may be waiting for them without sleeping.
const BUSY_WITH_REQUESTS: f64 = 0.25;

/// The program that a question is about.
#[derive(Clone, Debug)]
pub enum Asked {
    /// Its waits have been kept apart. The name is what findings call it.
    Watched { pid: u64, process: Arc<str> },
    /// A recording knows waits only by the name of their process.
    Recorded { pid: u64, program: Program },
    /// As it was typed.
    Tenant(String),
}

fn is_called(tenant: &str, typed: &str) -> bool {
    TenantLoad::is_called(tenant, typed) || tenant.strip_prefix('/') == Some(typed)
}

impl Asked {
    /// The last process with this id that made requests in a recording.
    pub fn recorded(devices: &[Series], pid: u64) -> Option<Self> {
        let detail = Detail { processes: true, ..Detail::TOTALS };
        let epochs = devices.iter().flat_map(|series| series.with_detail(detail).epochs());
        let found = epochs
            .filter_map(|epoch| epoch.processes.into_iter().rfind(|process| process.pid == pid))
            .last()?;
        Some(Self::Recorded {
            pid,
            program: Program {
                tenant: found.tenant,
                process: found.name,
                pid: None,
            },
        })
    }

    pub fn label(&self) -> String {
        match self {
            Self::Watched { pid, process } => format!("{process} (pid {pid})"),
            Self::Recorded { program, .. } => program.label(),
            Self::Tenant(name) => name.clone(),
        }
    }

    pub(super) fn is(&self, other: &Program) -> bool {
        match self {
            Self::Watched { pid, .. } => other.pid == Some(*pid),
            Self::Recorded { program, .. } => other == program,
            Self::Tenant(name) => is_called(&other.tenant, name),
        }
    }

    /// An actor without an id stands for all of its name.
    pub fn includes(&self, actor: &Actor) -> bool {
        match (self, actor.pid) {
            (Self::Watched { pid, .. } | Self::Recorded { pid, .. }, Some(its)) => *pid == its,
            (Self::Watched { process, .. }, None) => actor.process.as_ref() == Some(process),
            (Self::Recorded { program, .. }, None) => {
                actor.process.is_some() && actor.is_of(program)
            }
            (Self::Tenant(typed), _) => is_called(&actor.tenant, typed),
        }
    }

    /// Whether it causes a finding or suffers from it.
    pub fn takes_part_in(&self, finding: &Told) -> bool {
        let victims = finding
            .victims
            .iter()
            .map(|victim| (Some(&victim.tenant), victim.process.as_ref()));
        let culprits = finding
            .culprits
            .iter()
            .map(|culprit| (Some(&culprit.tenant), culprit.process.as_ref()));
        let mut parties = victims
            .chain(culprits)
            .chain([(finding.tenant.as_ref(), finding.process.as_ref())]);
        parties.any(|(tenant, name)| match self {
            Self::Watched { process, .. }
            | Self::Recorded { program: Program { process, .. }, .. } => name == Some(process),
            Self::Tenant(typed) => tenant.is_some_and(|tenant| is_called(tenant, typed)),
        })
    }

    /// Its share of a tenant's requests.
    pub(super) fn share_of(&self, tenant: &TenantLoad, processes: &[ProcessLoad]) -> f64 {
        let pid = match self {
            Self::Watched { pid, .. } | Self::Recorded { pid, .. } => *pid,
            Self::Tenant(typed) => return u8::from(is_called(&tenant.name, typed)).into(),
        };
        let of_tenant = || processes.iter().filter(|process| process.tenant == tenant.name);
        let own: f64 = of_tenant()
            .filter(|process| process.pid == pid)
            .map(|process| process.requests.sum() as f64)
            .sum();
        own / of_tenant().map(|process| process.requests.sum() as f64).sum::<f64>().max(1.0)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum Blame {
    /// It waits for storage, though perhaps for a server and not for a device.
    Storage,
    NotTheDisk,
    /// It hardly sleeps on storage, but it has requests in flight, or sleeps for what may be storage.
    CannotTell,
}

/// All times are added up over its threads.
#[derive(Clone, Debug, Serialize)]
pub struct ProgramTime {
    pub name: String,
    pub verdict: Blame,
    pub observed_seconds: Span,
    pub storage_seconds: BTreeMap<Reason, f64>,
    /// On locks, and in uninterruptible sleeps that are not recognised.
    pub unexplained_seconds: BTreeMap<Reason, f64>,
    /// That of its requests, on the device where that is most.
    pub request_seconds: f64,
    /// A recording does not have these three.
    pub running_seconds: Option<f64>,
    pub cpu_wait_seconds: Option<f64>,
    pub other_sleep_seconds: Option<f64>,
}

impl ProgramTime {
    /// `waits` are those of the `focus` alone.
    pub fn of(focus: &Asked, waits: &HostWaits, cpu: Option<CpuShares>) -> Self {
        let seconds = waits.covered_seconds.seconds();
        let mut storage_seconds = BTreeMap::<Reason, f64>::new();
        let mut unexplained_seconds = BTreeMap::<Reason, f64>::new();
        for row in &waits.waits {
            let sums = if row.reason.is_surely_storage() {
                &mut storage_seconds
            } else {
                &mut unexplained_seconds
            };
            *sums.entry(row.reason).or_default() += row.seconds;
        }
        let unexplained: f64 = unexplained_seconds.values().sum();
        let storage: f64 = storage_seconds.values().sum();
        let active = cpu.map_or(0.0, |cpu| (cpu.running + cpu.waiting) * seconds);
        let request_seconds = waits.requests.first().map_or(0.0, |row| row.seconds);
        let verdict = if storage >= NOTICEABLE * seconds.max(active) {
            Blame::Storage
        } else if storage + unexplained >= NOTICEABLE * seconds.max(active)
            || request_seconds >= BUSY_WITH_REQUESTS * seconds
        {
            Blame::CannotTell
        } else {
            Blame::NotTheDisk
        };
        Self {
            name: focus.label(),
            verdict,
            observed_seconds: waits.covered_seconds,
            storage_seconds,
            unexplained_seconds,
            request_seconds,
            running_seconds: cpu.map(|cpu| cpu.running * seconds),
            cpu_wait_seconds: cpu.map(|cpu| cpu.waiting * seconds),
            other_sleep_seconds: cpu.map(|cpu| {
                (cpu.threads as f64 * seconds - active - storage - unexplained).max(0.0)
            }),
        }
    }
}
