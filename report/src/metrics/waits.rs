//! The metrics of waits and syncs.

use std::collections::BTreeMap;
use std::sync::Arc;

use blkheat_model::epoch::{HostEpoch, Program, Reason, Row, SyncLoad};
use blkheat_model::units::{Span, Time};

use super::page::Page;

/// Further tenants are added up under one name, so that series stay few.
const MOST_TENANTS: usize = 40;
/// A tenant that has not waited for so long gives up its series.
const PATIENCE: Span = Span::MINUTE.times(10);

#[derive(Default)]
struct TenantWaits {
    wait_ns: BTreeMap<Reason, u64>,
    syncs: SyncLoad,
    last_seen: Time,
}

#[derive(Default)]
pub(super) struct WaitTotals {
    tenants: BTreeMap<Arc<str>, TenantWaits>,
    lost_syncs: u64,
}

impl WaitTotals {
    fn of(&mut self, program: &Program, now: Time) -> &mut TenantWaits {
        let has_room =
            self.tenants.len() < MOST_TENANTS || self.tenants.contains_key(&program.tenant);
        let name = if has_room {
            program.tenant.clone()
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
            *self.of(&wait.program, tick.start).wait_ns.entry(wait.reason).or_default() +=
                wait.wait_ns;
        }
        for syncs in &tick.measures.syncs().rows.0 {
            self.of(&syncs.program, tick.start).syncs.add(syncs);
        }
        self.lost_syncs += tick.measures.syncs().lost;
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
