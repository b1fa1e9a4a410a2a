//! Prometheus metrics: the running totals behind them.

mod exposition;
mod server;

use std::collections::BTreeMap;
use std::net::SocketAddr;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use anyhow::Result;
use blkheat_collector::analysis::spikes::{SpikeFinder, SpikeOptions};
use blkheat_collector::analysis::summary::hottest_share;
use blkheat_collector::archive::Recorder;
use blkheat_collector::epoch::{Epoch, Events, Flow, Grid, Latencies, TenantFlow};
use blkheat_collector::units::{Span, Time};

/// For each device. Further tenants are added up under one name, so that series stay few.
const MOST_TENANTS: usize = 20;
const OTHERS: &str = "(others)";
/// A tenant that has been idle this long gives up its series.
const TENANT_PATIENCE: Span = Span::MINUTE.times(10);

#[derive(Default)]
struct DeviceTotals {
    flows: [Flow; 2],
    queue_ns: [u64; 2],
    events: Events,
    latencies: Latencies,
    /// With the time of their last request.
    tenants: BTreeMap<Arc<str>, ([TenantFlow; 2], Time)>,
    skew: Option<f64>,
    spikes: Option<(Grid, Time, SpikeFinder)>,
}

#[derive(Default)]
struct Totals {
    devices: BTreeMap<String, DeviceTotals>,
    /// Whether the archive is being written, and the epochs that were dropped.
    archive: Option<(bool, u64)>,
}

#[derive(Clone, Default)]
pub struct Metrics(Arc<Mutex<Totals>>);

impl Metrics {
    pub fn serve(address: SocketAddr) -> Result<Self> {
        let metrics = Self::default();
        let served = metrics.clone();
        server::start(address, move || exposition::text(&served.totals()))?;
        Ok(metrics)
    }

    fn totals(&self) -> MutexGuard<'_, Totals> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn ticks(&self, ticks: &[Epoch], recorder: Option<&Recorder>) {
        let mut totals = self.totals();
        totals.archive = recorder.map(|recorder| (recorder.problem().is_none(), recorder.dropped()));
        totals.devices.retain(|name, _| ticks.iter().any(|tick| tick.device.name == *name));
        for tick in ticks {
            let device = totals.devices.entry(tick.device.name.clone()).or_default();
            device.flows.iter_mut().zip(tick.totals()).for_each(|(sum, flow)| sum.add(&flow));
            device.events.add(&tick.events);
            device.latencies.add(&tick.latencies);
            device
                .tenants
                .retain(|name, (_, last)| &**name == OTHERS || tick.start - *last < TENANT_PATIENCE);
            let mut tenants: Vec<_> = tick.tenants.iter().collect();
            tenants.sort_by_key(|tenant| std::cmp::Reverse(tenant.requests()));
            for tenant in tenants {
                let has_room =
                    device.tenants.len() < MOST_TENANTS || device.tenants.contains_key(&tenant.name);
                let (flows, last) = device
                    .tenants
                    .entry(if has_room { tenant.name.clone() } else { OTHERS.into() })
                    .or_default();
                for (side, flow) in tenant.flows.iter().enumerate() {
                    flows[side].add(flow);
                    device.queue_ns[side] = device.queue_ns[side].saturating_add(flow.queue_ns);
                }
                *last = tick.start;
            }
        }
    }

    pub fn epochs(&self, epochs: &[Epoch]) {
        let mut totals = self.totals();
        for epoch in epochs {
            let Some(device) = totals.devices.get_mut(&epoch.device.name) else { continue };
            let mut loads: Vec<u64> = epoch.cells.iter().map(|cell| cell.requests()).collect();
            loads.sort_unstable_by(|left, right| right.cmp(left));
            device.skew = (!loads.is_empty())
                .then(|| hottest_share(&loads, 0.01 * epoch.grid.extents_in(epoch.device.capacity) as f64));
            let earlier = device
                .spikes
                .take()
                .filter(|(grid, reached, _)| *grid == epoch.grid && *reached <= epoch.start);
            let mut finder = earlier.map_or_else(
                || SpikeFinder::new(epoch.grid, SpikeOptions::default()).remembering(0),
                |(.., finder)| finder,
            );
            finder.push(epoch);
            device.spikes = Some((epoch.grid, epoch.end(), finder));
        }
    }
}
