//! Prometheus metrics: the running totals behind them.

mod exposition;
mod findings;
mod health;
mod page;
mod server;
mod waits;

use std::collections::BTreeMap;
use std::net::SocketAddr;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use anyhow::Result;
use blkheat_analysis::Analysis;
use blkheat_analysis::spikes::{RecentSpikes, SpikeOptions};
use blkheat_analysis::summary::hottest_share;
use blkheat_model::consumer::{Consumer, RecordingState, RecordingWatch};
use blkheat_model::epoch::{
    ByDirection, Device, Epoch, Events, Flow, Grid, Health, HostEpoch, Latencies, TenantFlow,
};
use blkheat_model::told::Told;
use blkheat_model::units::{Span, Time};

/// For each device. Further tenants are added up under one name, so that series stay few.
const MOST_TENANTS: usize = 20;
const OTHERS: &str = "(others)";
/// A tenant that has been idle this long gives up its series.
const TENANT_PATIENCE: Span = Span::MINUTE.times(10);

#[derive(Default)]
struct TenantTotals {
    flows: ByDirection<TenantFlow>,
    last_request: Time,
}

struct FollowedSpikes {
    grid: Grid,
    /// The end of the last epoch.
    reached: Time,
    finder: RecentSpikes,
}

/// What one device has done since the start.
#[derive(Default)]
struct DeviceTotals {
    device: Arc<Device>,
    flows: ByDirection<Flow>,
    queue_ns: ByDirection<u64>,
    events: Events,
    latencies: Latencies,
    tenants: BTreeMap<Arc<str>, TenantTotals>,
    /// Its counts are since the start. What waits, the slowest requests and the stack are as of the last second.
    health: Health,
    skew: Option<f64>,
    spikes: Option<FollowedSpikes>,
}

#[derive(Default)]
struct Totals {
    node: Option<String>,
    devices: BTreeMap<String, DeviceTotals>,
    findings: findings::OpenFindings,
    recording: Option<RecordingState>,
    waits: waits::WaitTotals,
}

/// The consumer that keeps the totals. A thread of its own serves them.
#[derive(Clone)]
pub struct Metrics {
    totals: Arc<Mutex<Totals>>,
    pub recording: Option<RecordingWatch>,
}

impl Metrics {
    /// With a `node`, every series has a label of that name.
    pub fn serve(address: SocketAddr, node: Option<String>) -> Result<Self> {
        let totals = Arc::new(Mutex::new(Totals { node, ..Totals::default() }));
        let metrics = Self { totals, recording: None };
        let served = metrics.clone();
        server::start(address, move || exposition::text(&served.totals()))?;
        Ok(metrics)
    }

    /// Takes the findings that are not over, after each second that has been judged.
    pub fn note<'a>(&self, unfinished: impl Iterator<Item = &'a Told>) {
        self.totals().findings.revise(unfinished);
    }

    /// Takes the account of the second that ends at `now`.
    pub fn note_account(&self, ledger: &blkheat_diagnosis::Ledger, now: Time) {
        self.totals().waits.add_account(ledger, now);
    }

    fn totals(&self) -> MutexGuard<'_, Totals> {
        self.totals.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Consumer for Metrics {
    fn host_tick(&mut self, tick: &HostEpoch) {
        self.totals().waits.add(tick);
    }

    fn ticks(&mut self, ticks: &[Epoch]) -> Result<()> {
        let mut totals = self.totals();
        totals.recording = self.recording.as_ref().map(|watch| watch());
        for tick in ticks {
            match totals.devices.get_mut(&tick.device.name) {
                Some(known) if known.device.is(&tick.device) => known.add_tick(tick),
                // Another device under an old name starts its counters afresh.
                _ => {
                    let mut fresh = DeviceTotals::default();
                    fresh.add_tick(tick);
                    totals.devices.insert(tick.device.name.clone(), fresh);
                }
            }
        }
        if totals.devices.len() > ticks.len() {
            totals
                .devices
                .retain(|name, _| ticks.iter().any(|tick| tick.device.name == *name));
        }
        Ok(())
    }

    fn epochs(&mut self, closed: &[Epoch]) -> Result<()> {
        let mut totals = self.totals();
        for epoch in closed {
            if let Some(device) = totals.devices.get_mut(&epoch.device.name)
                && device.device.is(&epoch.device)
            {
                device.add_epoch(epoch);
            }
        }
        Ok(())
    }
}

impl DeviceTotals {
    fn add_tick(&mut self, tick: &Epoch) {
        self.device = tick.device.clone();
        self.flows.add_with(&tick.totals(), Flow::add);
        self.events.add(&tick.events);
        self.latencies.add(&tick.latencies);
        self.health.add(&tick.health);
        // These would grow without bound, and no metric shows them.
        self.health.flushers = None;
        self.health.limits = None;
        self.health.queueing = None;
        self.health.waiting = tick.health.waiting.clone();
        self.health.slowest = tick.health.slowest.clone();
        self.health.stack = tick.health.stack.clone();
        self.tenants.retain(|name, tenant| {
            &**name == OTHERS || tick.start - tenant.last_request < TENANT_PATIENCE
        });
        // The busiest come first, so that they are the ones to get a series of their own.
        let mut tenants: Vec<_> = tick.tenants.iter().collect();
        tenants.sort_by_key(|tenant| std::cmp::Reverse(tenant.requests()));
        for tenant in tenants {
            let has_room =
                self.tenants.len() < MOST_TENANTS || self.tenants.contains_key(&tenant.name);
            let name = if has_room {
                tenant.name.clone()
            } else {
                OTHERS.into()
            };
            let totals = self.tenants.entry(name).or_default();
            totals.flows.add_with(&tenant.flows, TenantFlow::add);
            totals.last_request = tick.start;
            let queue_ns = tenant.flows.map(|flow| flow.queue_ns);
            self.queue_ns.add_with(&queue_ns, |sum, more| *sum = sum.saturating_add(*more));
        }
    }

    fn add_epoch(&mut self, epoch: &Epoch) {
        let mut loads: Vec<u64> = epoch.cells.iter().map(|cell| cell.requests()).collect();
        loads.sort_unstable_by(|left, right| right.cmp(left));
        let one_percent = 0.01 * epoch.grid.extents_in(epoch.device.capacity) as f64;
        self.skew = (!loads.is_empty()).then(|| hottest_share(&loads, one_percent));

        // Areas start afresh on another grid, or after the clock has stepped back.
        self.spikes
            .take_if(|spikes| spikes.grid != epoch.grid || spikes.reached > epoch.start);
        let spikes = self.spikes.get_or_insert_with(|| FollowedSpikes {
            grid: epoch.grid,
            reached: epoch.start,
            finder: RecentSpikes::new(epoch.grid, SpikeOptions::default(), 0),
        });
        spikes.finder.push(epoch);
        spikes.reached = epoch.end();
    }
}
