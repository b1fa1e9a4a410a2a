//! User space's side of one device's table: setting it up, and taking its counts.

use std::collections::BTreeSet;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};

use anyhow::{Context, Result};
use aya::maps::MapData;
use blkheat_model::epoch::{
    Cell, Direction, Epoch, Events, Flow, Histogram, Latencies, Lead, TenantFlow, TenantLoad,
};
use blkheat_model::remedy::WithRemedy;
use blkheat_model::sorted::merge_sorted;
use blkheat_model::units::{Bytes, Extent};
use blkheat_model::vote::Vote;
use blkheat_probe::layout::{cell, common, config, event, tenant};

use super::mapping::{Mapping, SharedLine};
use super::shape::{Budget, CONFIGS, Shape};
use crate::host::blocks::Geometry;
use crate::host::cgroups::Tenants;

/// A tenant's slot is freed after so many ticks without a request.
const IDLE_TICKS: u8 = 2;

/// What user space remembers of a tenant's slot.
#[derive(Clone, Copy)]
struct Slot {
    key: u64,
    idle_ticks: u8,
}

/// The counters of one device, in memory that the probe shares.
pub(super) struct Table {
    mapping: Mapping,
    shape: Shape,
    /// The slots in use, by line.
    slots: rustc_hash::FxHashMap<usize, Slot>,
}

/// Reads a counter and sets it to zero. Reading first spares an idle counter the locked write.
fn take(counter: &AtomicU64) -> u64 {
    if counter.load(Relaxed) == 0 {
        0
    } else {
        counter.swap(0, SeqCst)
    }
}

impl Table {
    pub fn new(geometry: Geometry, extent: Bytes, flags: u64, budget: Budget) -> Result<Self> {
        let extents = geometry.capacity.0.div_ceil(extent.0) as usize;
        let shape = Shape::new(extents, aya::util::nr_cpus().unwrap_or(CONFIGS), budget);
        let mapping = Mapping::new(shape.lines().try_into()?)
            .context("cannot make room for its counters")
            .with_remedy("try a larger --extent")?;
        for (position, line) in mapping.lines()[..CONFIGS].iter().enumerate() {
            for (word, value) in [
                (config::FIRST_SECTOR, geometry.start.map_or(0, |start| start.0)),
                (
                    config::SECTORS,
                    geometry.start.map_or(u64::MAX, |_| geometry.capacity.sectors().0),
                ),
                (config::EXTENT_SECTORS, extent.sectors().0),
                (config::EXTENTS, shape.extents as u64),
                (config::COMMON_BASE, shape.common_base(position % shape.common_shards) as u64),
                (config::CELL_BASE, shape.cell_base(position % shape.cell_shards) as u64),
                (
                    config::FLAGS,
                    flags | (shape.tenant_slots as u64 - 1) << config::TENANT_MASK_SHIFT,
                ),
            ] {
                line[word].store(value, SeqCst);
            }
        }
        Ok(Self { mapping, shape, slots: Default::default() })
    }

    pub fn map(&self) -> &MapData {
        self.mapping.map()
    }

    fn configs(&self) -> &[SharedLine] {
        &self.mapping.lines()[..CONFIGS]
    }

    pub fn announce_next_view(&self) {
        for line in self.configs() {
            line[config::FLAGS].fetch_or(config::MORE_VIEWS, SeqCst);
        }
    }

    /// The shards that the programs have counted in since the last call: those of cells, and the common ones.
    fn dirty_shards(&self) -> (BTreeSet<usize>, BTreeSet<usize>) {
        let mut of_cells = BTreeSet::new();
        let mut common = BTreeSet::new();
        for (position, line) in self.configs().iter().enumerate().take(self.shape.cpus) {
            let marks = take(&line[config::DIRTY]);
            if marks >= config::DIRTY_CELLS {
                of_cells.insert(position % self.shape.cell_shards);
            }
            if marks != 0 {
                common.insert(position % self.shape.common_shards);
            }
        }
        (of_cells, common)
    }

    /// Adds what the programs have counted themselves to `tick`. Returns the bios whose process is unknown.
    pub fn drain(&mut self, tick: &mut Epoch, tenants: &mut Tenants) -> u64 {
        let (cell_shards, common_shards) = self.dirty_shards();
        if !cell_shards.is_empty() {
            let cells = self.drain_cells(&cell_shards, tenants);
            merge_sorted(&mut tick.cells, cells, Cell::order, Cell::add);
        }
        let mut unnamed_bios = 0;
        for shard in common_shards {
            unnamed_bios += self.drain_common(self.shape.common_base(shard), tick);
        }
        self.drain_tenants(tick, tenants);
        unnamed_bios
    }

    fn drain_cells(&self, shards: &BTreeSet<usize>, tenants: &mut Tenants) -> Vec<Cell> {
        let lines = self.mapping.lines();
        let mut cells = Vec::new();
        for extent in 0..self.shape.extents {
            let mut cell = Cell::new(Extent(extent as u64));
            let mut vote = Vote::<u32, u64>::default();
            for (direction, &shard) in Direction::BOTH
                .into_iter()
                .flat_map(|direction| shards.iter().map(move |shard| (direction, shard)))
            {
                let line = &lines[self.shape.cell_base(shard) + 2 * extent + direction as usize];
                let sizes: [u64; 4] = std::array::from_fn(|class| take(&line[cell::SIZES + class]));
                if sizes == [0; 4] {
                    continue;
                }
                let requests: u64 = sizes.iter().sum();
                let timed = requests.saturating_sub(take(&line[cell::UNTIMED]));
                let latency_ns = if timed > 0 {
                    take(&line[cell::LATENCY])
                } else {
                    0
                };
                cell.flows[direction].add(&Flow {
                    requests,
                    sizes,
                    bytes: take(&line[cell::BYTES]),
                    timed,
                    latency_ns,
                });
                let ballot = take(&line[cell::VOTE]);
                vote = vote.joined(Vote {
                    leader: (ballot >> 32) as u32,
                    lead: (ballot & 0xffff_ffff).min(requests),
                });
            }
            if cell.requests() > 0 {
                let Vote { leader, lead } = vote;
                cell.lead = (lead > 0 && leader != 0).then(|| Lead {
                    tenant: tenants.of(leader).name.clone(),
                    requests: lead,
                });
                cells.push(cell);
            }
        }
        cells
    }

    fn drain_common(&mut self, base: usize, tick: &mut Epoch) -> u64 {
        let lines = &self.mapping.lines()[base..base + self.shape.common_lines()];
        let events = lines[common::EVENTS as usize].each_ref().map(take);
        tick.events.add(&Events {
            flushes: events[event::FLUSHES],
            empty_writes: events[event::EMPTY_WRITES],
            discards: events[event::DISCARDS],
            discard_bytes: events[event::DISCARD_BYTES],
            other_requests: events[event::OTHER],
            errors: events[event::ERRORS],
            lost: events[event::LOST],
        });
        let histograms =
            lines[common::HISTOGRAMS as usize..].chunks(common::HISTOGRAM_LINES as usize);
        for ((stage, direction), lines) in Latencies::KINDS.into_iter().zip(histograms) {
            tick.latencies
                .get_mut(stage, direction)
                .add(&Histogram::from_dense(lines.as_flattened().iter().map(take)));
        }
        for direction in Direction::BOTH {
            if let Some(flow) =
                take_tenant(&lines[common::OTHER_TENANTS as usize + direction as usize])
            {
                tick.tenants.push(with_flow(Tenants::others(), direction, flow));
            }
        }
        for (position, line) in lines.iter().enumerate().skip(common::TENANTS as usize) {
            let key = line[tenant::KEY].load(Relaxed);
            if key != 0 {
                self.slots.entry(base + position).or_insert(Slot { key, idle_ticks: 0 });
            }
        }
        events[event::UNNAMED_BIOS]
    }

    /// An idle slot is freed in two steps, a tick apart: a program that had found it just before the
    /// first has long ended by the second, so its counts never go to the slot's next owner.
    fn drain_tenants(&mut self, tick: &mut Epoch, tenants: &mut Tenants) {
        let lines = self.mapping.lines();
        self.slots.retain(|&position, slot| {
            let line = &lines[position];
            let retired = slot.idle_ticks >= IDLE_TICKS;
            slot.idle_ticks += 1;
            if let Some(flow) = take_tenant(line) {
                tick.tenants.push(with_flow(
                    tenants.of((slot.key >> 2) as u32).clone(),
                    Direction::BOTH[slot.key as usize & 1],
                    flow,
                ));
                slot.idle_ticks = 0;
            }
            if retired || slot.idle_ticks == IDLE_TICKS {
                line[tenant::KEY].store(if retired { 0 } else { tenant::RETIRED }, SeqCst);
            }
            !retired
        });
        TenantLoad::put_in_order(&mut tick.tenants);
    }
}

fn with_flow(mut tenant: TenantLoad, direction: Direction, flow: TenantFlow) -> TenantLoad {
    tenant.flows[direction] = flow;
    tenant
}

fn take_tenant(line: &SharedLine) -> Option<TenantFlow> {
    let requests = take(&line[tenant::REQUESTS]);
    (requests > 0).then(|| TenantFlow {
        requests,
        bytes: take(&line[tenant::BYTES]),
        timed: requests.saturating_sub(take(&line[tenant::UNTIMED])),
        latency_ns: take(&line[tenant::LATENCY]),
        queued: requests.saturating_sub(take(&line[tenant::UNQUEUED])),
        queue_ns: take(&line[tenant::QUEUE]),
    })
}
