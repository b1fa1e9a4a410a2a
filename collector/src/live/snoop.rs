//! Single requests, with their files and processes. This loads a probe of its own, so it costs nothing while off.

use std::mem::offset_of;
use std::ops::Range;
use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use aya::maps::{Array, HashMap, MapData, RingBuf};
use blkheat_model::epoch::{Notable, Operation};
use blkheat_model::text::from_bytes;
use blkheat_model::units::{Bytes, Span, Time};
use blkheat_probe::record::{self, Access, Record, Submitter};
use blkheat_probe::snoop::{Snooped, filter};

use super::in_flight::monotonic_ns;
use super::notable::{notable, operation_of};
use super::{Live, LiveOptions};
use crate::host::CgroupTree;
use crate::stop::Stop;

const BATCH_TIME: Duration = Duration::from_millis(50);

/// Which requests are wanted.
#[derive(Clone, Debug, Default)]
pub struct SnoopFilter {
    /// Offsets on the watched device. A request that touches them is wanted.
    pub range: Option<Range<Bytes>>,
    pub slower_than: Option<Span>,
    /// A tenant's name, with or without `.service`, or a cgroup's path.
    pub tenant: Option<String>,
    /// With none, reads, writes, flushes and discards.
    pub operations: Vec<Operation>,
}

impl SnoopFilter {
    pub(super) fn words(&self) -> [u64; filter::WORDS] {
        let mut words = [0; filter::WORDS];
        for kind in record::Operation::ALL
            .into_iter()
            .filter(|&kind| kind != record::Operation::EmptyWrite)
        {
            let operation = operation_of(kind);
            let is_implied = self.operations.is_empty()
                && operation != Operation::Other
                && (operation != Operation::Flush || self.range.is_none());
            words[filter::OPERATIONS] |=
                u64::from(is_implied || self.operations.contains(&operation)) << kind as u64;
        }
        words[filter::LEAST_LATENCY_NS] =
            self.slower_than.map_or(0, |least| least.to_std().as_nanos() as u64);
        words[filter::BY_CGROUP] = self.tenant.is_some().into();
        words
    }
}

/// A request, whose time is when it was issued.
pub struct SnoopedRequest {
    pub device: Arc<blkheat_model::epoch::Device>,
    pub request: Notable,
    /// The number and name of the process that submitted it.
    pub process: Option<(u32, String)>,
}

pub struct Snoop {
    pub live: Live,
    filter: SnoopFilter,
    requests: RingBuf<MapData>,
    sectors: HashMap<MapData, u64, [u64; 2]>,
    cgroups: HashMap<MapData, u32, u32>,
    drops: Array<MapData, u64>,
}

impl Snoop {
    pub fn attach(devices: Vec<String>, filter: SnoopFilter, files: bool) -> Result<Self> {
        let mut live = Live::attach(LiveOptions {
            devices,
            files,
            snoop: Some(filter.clone()),
            ..LiveOptions::default()
        })?;
        let probe = &mut live.probe;
        let mut snoop = Self {
            filter,
            requests: probe.take_map("SNOOPED")?,
            sectors: probe.take_map("SNOOPED_SECTORS")?,
            cgroups: probe.take_map("SNOOPED_CGROUPS")?,
            drops: probe.take_map("SNOOP_DROPS")?,
            live,
        };
        let cgroups = snoop.tell_cgroups()?;
        if let Some(tenant) = &snoop.filter.tenant {
            ensure!(
                cgroups > 0,
                "there is no tenant {tenant}; `blkheat tenants --live 5s` lists those that are busy"
            );
        }
        snoop.tell_sectors()?;
        Ok(snoop)
    }

    /// Returns how many cgroups belong to the wanted tenant now.
    fn tell_cgroups(&mut self) -> Result<usize> {
        let cgroups = self
            .filter
            .tenant
            .as_ref()
            .zip(CgroupTree::find())
            .map(|(tenant, tree)| tree.cgroups_of(tenant));
        for cgroup in cgroups.iter().flatten() {
            self.cgroups.insert(cgroup, 1, 0)?;
        }
        Ok(cgroups.map_or(0, |cgroups| cgroups.len()))
    }

    fn tell_sectors(&mut self) -> Result<()> {
        for disk in self.live.disks.values() {
            let mut wanted = [u64::MAX, 0];
            for view in &disk.views {
                let range = self.filter.range.clone().unwrap_or(Bytes(0)..view.geometry.capacity);
                let start = view.geometry.start.map_or(0, |start| start.0);
                wanted = [
                    wanted[0].min(start + range.start.sectors().0),
                    wanted[1].max(start + range.end.0.div_ceil(512)),
                ];
            }
            for sequence in &disk.sequences {
                self.sectors.insert(sequence, wanted, 0)?;
            }
        }
        Ok(())
    }

    /// The requests for which the buffer had no room.
    pub fn dropped(&self) -> u64 {
        self.drops.get(&0, 0).unwrap_or(0)
    }

    /// Hands on the requests in batches, with the number dropped so far, until `duration` is over or a stop is requested.
    pub fn run(
        &mut self,
        duration: Option<Span>,
        stop: &Stop,
        mut take: impl FnMut(Vec<SnoopedRequest>, u64) -> Result<()>,
    ) -> Result<()> {
        let started = Instant::now();
        let mut refreshed = started;
        loop {
            let left = duration
                .map_or(BATCH_TIME, |duration| duration.to_std().saturating_sub(started.elapsed()));
            stop.pause(left.min(BATCH_TIME))?;
            let is_last = stop.requested() || left.is_zero();
            take(self.batch(), self.dropped())?;
            if is_last {
                return Ok(());
            }
            if refreshed.elapsed().as_secs() >= 1 {
                refreshed = Instant::now();
                self.live.tenants.next_tick();
                self.tell_cgroups()?;
            }
        }
    }

    fn batch(&mut self) -> Vec<SnoopedRequest> {
        let clock_offset = Time::now() - Span(monotonic_ns() as i64 / 1000);
        let Live { probe, disks, tenants, .. } = &mut self.live;
        probe.names.read_notes();
        let mut batch = Vec::new();
        // The buffer holds fewer than this. Without a bound, a flood would keep the batch growing.
        while batch.len() < 1 << 17
            && let Some(bytes) = self.requests.next()
        {
            let word = |offset: usize| {
                bytes
                    .get(offset..)
                    .and_then(<[u8]>::first_chunk)
                    .map_or(0, |word| u64::from_ne_bytes(*word))
            };
            let record = |offset: usize| -> Record {
                std::array::from_fn(|position| word(offset + 8 * position))
            };
            let access = Access::unpack(record(offset_of!(Snooped, access)));
            let process =
                Submitter::unpack(record(offset_of!(Snooped, submitter))).map(|submitter| {
                    let name = submitter.name.map(u64::to_ne_bytes).concat();
                    (
                        submitter.pid,
                        from_bytes(name.split(|&byte| byte == 0).next().unwrap_or_default()),
                    )
                });
            let views = disks
                .values()
                .filter(|disk| disk.sequences.contains(&access.disk))
                .flat_map(|disk| &disk.views);
            for view in views.filter(|view| view.concerns(&access)) {
                let mut request =
                    notable(&access, view.offset_of(&access), &mut probe.names, tenants);
                let issued_ns = word(offset_of!(Snooped, completed_ns))
                    .saturating_sub(request.latency_ns.unwrap_or(0));
                request.time_us = clock_offset.0 + issued_ns as i64 / 1000;
                batch.push(SnoopedRequest {
                    device: view.device.clone(),
                    request,
                    process: process.clone(),
                });
            }
        }
        probe.names.forget_old();
        batch
    }
}
