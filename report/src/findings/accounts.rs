//! The account as people and programs get it: one row for each program and device.

use std::collections::BTreeMap;
use std::sync::Arc;

use blkheat_analysis::waits::{Asked, WaitGrouping};
use blkheat_diagnosis::{Ledger, LedgerRow};
use blkheat_model::account::{CauseKind, Part};
use blkheat_model::epoch::Actor;
use serde::Serialize;

/// A process that its namesakes wait behind for this share of their time gets a row of its own.
const TELLING_SHARE: f64 = 0.05;

#[derive(Clone, Debug, Serialize)]
pub struct Accounted {
    pub tenant: Option<Arc<str>>,
    pub process: Option<Arc<str>>,
    /// Only for a process that is shown apart from its namesakes.
    pub pid: Option<u64>,
    pub device: Option<Arc<str>>,
    pub wait_ns: u64,
    /// They add up to the time waited, and have the greatest first.
    pub parts: Vec<Part>,
}

#[derive(Clone, Debug, Serialize)]
pub struct Accounts {
    /// Whether the source has not measured each process's waits, so that they are estimated from means.
    pub account_is_estimated: bool,
    /// The one that has waited longest first.
    pub account: Vec<Accounted>,
}

type Key = (Option<Actor>, Option<Arc<str>>);

fn add_up(rows: &[LedgerRow], waiter: impl Fn(&Actor) -> Option<Actor>) -> Vec<Accounted> {
    let mut parts = BTreeMap::<Key, Vec<Part>>::new();
    for row in rows {
        parts
            .entry((waiter(&row.waiter), row.device.clone()))
            .or_default()
            .push(row.part.clone());
    }
    let mut all = Vec::new();
    for ((waiter, device), parts) in parts {
        all.push(Accounted {
            tenant: waiter.as_ref().map(|waiter| waiter.tenant.clone()),
            pid: waiter.as_ref().and_then(|waiter| waiter.pid),
            process: waiter.and_then(|waiter| waiter.process),
            device,
            wait_ns: parts.iter().fold(0, |sum, part| sum.saturating_add(part.wait_ns)),
            parts: Part::ranked(parts),
        });
    }
    all.sort_by_key(|row| std::cmp::Reverse(row.wait_ns));
    all
}

fn by_process(rows: &[LedgerRow]) -> Vec<Accounted> {
    let mut apart = Vec::new();
    for job in add_up(rows, |waiter| Some(waiter.job())) {
        let is_a_namesake = |part: &&Part| {
            part.cause == CauseKind::Actor && part.name == job.process && part.tenant == job.tenant
        };
        let telling = job
            .parts
            .iter()
            .filter(is_a_namesake)
            .filter(|part| part.wait_ns as f64 >= TELLING_SHARE * job.wait_ns as f64);
        apart.extend(telling.filter_map(|part| part.pid));
    }
    add_up(rows, |waiter| {
        Some(if waiter.pid.is_some_and(|pid| apart.contains(&pid)) {
            waiter.clone()
        } else {
            waiter.job()
        })
    })
}

impl Accounts {
    pub fn of(ledger: &Ledger, grouping: WaitGrouping, asked: Option<&Asked>) -> Self {
        let rows: Vec<_> = ledger
            .rows()
            .filter(|row| asked.is_none_or(|asked| asked.includes(&row.waiter)))
            .collect();
        let account = match grouping {
            WaitGrouping::Process => by_process(&rows),
            WaitGrouping::Tenant => add_up(&rows, |waiter| {
                Some(Actor { tenant: waiter.tenant.clone(), ..Actor::default() })
            }),
            WaitGrouping::File => add_up(&rows, |_| None),
        };
        Self { account_is_estimated: ledger.is_estimated, account }
    }
}
