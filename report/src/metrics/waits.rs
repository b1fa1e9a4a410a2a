//! The metrics of waits and syncs.

use std::collections::BTreeMap;
use std::sync::Arc;

use blkheat_diagnosis::{Ledger, LedgerRow};
use blkheat_model::account::CauseKind;
use blkheat_model::epoch::{HostEpoch, Program, Reason, Row, SyncLoad};
use blkheat_model::units::{Span, Time};

use super::page::Page;

/// Further tenants are added up under one name, so that series stay few.
const MOST_TENANTS: usize = 40;
/// The same for what one tenant waits behind.
const MOST_CAUSES: usize = 16;
/// A tenant that has not waited for so long gives up its series.
const PATIENCE: Span = Span::MINUTE.times(10);

#[derive(Default)]
struct TenantWaits {
    wait_ns: BTreeMap<Reason, u64>,
    syncs: SyncLoad,
    /// By cause, and by the tenant, limit or device behind that.
    account_ns: BTreeMap<(CauseKind, Arc<str>), u64>,
    last_seen: Time,
}

#[derive(Default)]
pub(super) struct WaitTotals {
    tenants: BTreeMap<Arc<str>, TenantWaits>,
    lost_syncs: u64,
}

impl WaitTotals {
    fn of(&mut self, tenant: &Arc<str>, now: Time) -> &mut TenantWaits {
        let has_room = self.tenants.len() < MOST_TENANTS || self.tenants.contains_key(tenant);
        let name = if has_room {
            tenant.clone()
        } else {
            Program::OTHERS.into()
        };
        let tenant = self.tenants.entry(name).or_default();
        tenant.last_seen = now;
        tenant
    }

    pub fn add(&mut self, tick: &HostEpoch) {
        self.tenants.retain(|_, tenant| tick.start - tenant.last_seen < PATIENCE);
        for wait in &tick.measures.waits().rows.0 {
            *self
                .of(&wait.program.tenant, tick.start)
                .wait_ns
                .entry(wait.reason)
                .or_default() += wait.wait_ns;
        }
        for syncs in &tick.measures.syncs().rows.0 {
            self.of(&syncs.program.tenant, tick.start).syncs.add(syncs);
        }
        self.lost_syncs += tick.measures.syncs().lost;
    }

    pub fn add_account(&mut self, ledger: &Ledger, now: Time) {
        for LedgerRow { waiter, part, .. } in ledger.rows() {
            let behind = match part.cause {
                CauseKind::Actor => part.tenant,
                CauseKind::Limit | CauseKind::Device => part.name,
                CauseKind::Own | CauseKind::Holder | CauseKind::Unexplained => None,
            };
            let account = &mut self.of(&waiter.tenant, now).account_ns;
            let mut key = (part.cause, behind.unwrap_or_default());
            if account.len() >= MOST_CAUSES && !key.1.is_empty() && !account.contains_key(&key) {
                key.1 = Program::OTHERS.into();
            }
            *account.entry(key).or_default() += part.wait_ns;
        }
    }

    pub fn write(&self, page: &mut Page) {
        let mut waits = Vec::new();
        for (name, tenant) in &self.tenants {
            for (reason, &wait_ns) in &tenant.wait_ns {
                waits.push((
                    vec![("tenant", &**name), ("reason", reason.name())],
                    wait_ns as f64 / 1e9,
                ));
            }
        }
        page.all(
            "wait_seconds_total",
            "Time that programs waited for storage, from samples.",
            waits.into_iter(),
        );
        let mut account = Vec::new();
        for (name, tenant) in &self.tenants {
            for ((cause, behind), &wait_ns) in &tenant.account_ns {
                account.push((
                    vec![("tenant", &**name), ("cause", cause.into()), ("behind", behind)],
                    wait_ns as f64 / 1e9,
                ));
            }
        }
        page.all(
            "wait_account_seconds_total",
            "Time that programs waited for storage, by what it went to.",
            account.into_iter(),
        );
        page.family("sync_time_seconds", "histogram", "Time of fsync and its like.");
        for (name, tenant) in self.tenants.iter().filter(|(_, tenant)| tenant.syncs.total_ns > 0) {
            page.histogram(
                "sync_time_seconds",
                &vec![("tenant", &**name)],
                &tenant.syncs.times,
                tenant.syncs.total_ns,
            );
        }
        page.all(
            "lost_syncs_total",
            "Syncs that came too fast to be timed.",
            std::iter::once((Vec::new(), self.lost_syncs as f64)),
        );
    }
}
