//! The archive's tables, and the rows that an epoch becomes. `docs/archive.md` describes each column.

use anyhow::Result;

use crate::columnar::Kind::{Integer, Text, Time};
use crate::columnar::{Column, Value};
use crate::epoch::{Direction, Epoch, Flow, Stage};
use crate::row;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Table {
    Cells,
    Latency,
    Tenants,
    Processes,
    Epochs,
    Devices,
}

/// Each table of epochs starts with `time` and `device`, and ends with `series`.
macro_rules! columns {
    ($($name:ident $kind:ident),* $(,)?) => {
        &[("time", Time), ("device", Text), $((stringify!($name), $kind),)* ("series", Integer)]
    };
}

impl Table {
    /// In the order in which a segment's files are put in place: `devices` announces the others.
    pub const ALL: [Self; 6] =
        [Self::Cells, Self::Latency, Self::Tenants, Self::Processes, Self::Epochs, Self::Devices];

    pub fn name(self) -> &'static str {
        ["cells", "latency", "tenants", "processes", "epochs", "devices"][self as usize]
    }

    #[rustfmt::skip]
    pub fn columns(self) -> &'static [Column] {
        match self {
            Self::Cells => columns![
                offset Integer, length Integer, reads Integer, writes Integer, read_bytes Integer, write_bytes Integer,
                reads_timed Integer, read_latency_ns Integer, writes_timed Integer, write_latency_ns Integer,
                reads_4k Integer, reads_16k Integer, reads_128k Integer, reads_larger Integer,
                writes_4k Integer, writes_16k Integer, writes_128k Integer, writes_larger Integer,
                tenant Text, tenant_requests Integer,
            ],
            Self::Latency => columns![stage Text, op Text, from_ns Integer, below_ns Integer, requests Integer],
            Self::Tenants => columns![
                tenant Text, cgroup Text, reads Integer, writes Integer, read_bytes Integer, write_bytes Integer,
                reads_timed Integer, read_latency_ns Integer, writes_timed Integer, write_latency_ns Integer,
                reads_queued Integer, read_queue_ns Integer, writes_queued Integer, write_queue_ns Integer,
            ],
            Self::Processes => columns![
                tenant Text, process Text, pid Integer, reads Integer, writes Integer, read_bytes Integer, write_bytes Integer,
            ],
            Self::Epochs => columns![
                length_us Integer, observed_us Integer, reads Integer, writes Integer, read_bytes Integer, write_bytes Integer,
                untimed Integer, flushes Integer, empty_writes Integer, discards Integer, discard_bytes Integer,
                other_requests Integer, errors Integer, lost Integer,
            ],
            Self::Devices => columns![
                until Time, kernel_name Text, identity Text, origin Text, capacity Integer, highest_offset Integer,
                extent_bytes Integer, epoch_us Integer,
            ],
        }
    }

    /// Calls `emit` with each row that `epoch` has in this table.
    pub fn rows(
        self,
        epoch: &Epoch,
        series: u64,
        emit: &mut dyn FnMut(&[Value<'_>]) -> Result<()>,
    ) -> Result<()> {
        macro_rules! emit {
            ($($value:expr),* $(,)?) => { emit(&row![epoch.start, &*epoch.device.name, $($value,)* series])? };
        }
        let sum_of = |count: u64, sum: u64| (count > 0).then_some(sum);
        match self {
            Self::Cells => {
                for cell in &epoch.cells {
                    let ([read, write], lead) = (&cell.flows, cell.lead.as_ref());
                    #[rustfmt::skip]
                    emit![
                        epoch.grid.offset_of(cell.extent), epoch.grid.extent,
                        read.requests(), write.requests(), read.bytes, write.bytes,
                        read.timed, sum_of(read.timed, read.latency_ns), write.timed, sum_of(write.timed, write.latency_ns),
                        read.sizes[0], read.sizes[1], read.sizes[2], read.sizes[3],
                        write.sizes[0], write.sizes[1], write.sizes[2], write.sizes[3],
                        lead.map(|lead| &*lead.tenant), lead.map(|lead| lead.requests),
                    ];
                }
            }
            Self::Latency => {
                for (stage, direction) in
                    Stage::BOTH.into_iter().flat_map(|stage| Direction::BOTH.map(|op| (stage, op)))
                {
                    for (range, count) in epoch.latencies.get(stage, direction).buckets() {
                        emit![stage.name(), direction.name(), range.start, range.end, count];
                    }
                }
            }
            Self::Tenants => {
                for tenant in &epoch.tenants {
                    let [read, write] = tenant.flows;
                    #[rustfmt::skip]
                    emit![
                        &*tenant.name, Some(&*tenant.cgroup).filter(|path| !path.is_empty()),
                        read.requests, write.requests, read.bytes, write.bytes,
                        read.timed, sum_of(read.timed, read.latency_ns), write.timed, sum_of(write.timed, write.latency_ns),
                        read.queued, sum_of(read.queued, read.queue_ns), write.queued, sum_of(write.queued, write.queue_ns),
                    ];
                }
            }
            Self::Processes => {
                for process in &epoch.processes {
                    let ([reads, writes], [read_bytes, write_bytes]) = (process.requests, process.bytes);
                    emit![
                        &*process.tenant,
                        &*process.name,
                        process.pid,
                        reads,
                        writes,
                        read_bytes,
                        write_bytes
                    ];
                }
            }
            Self::Epochs => {
                let ([read, write], events) = (epoch.totals(), epoch.events);
                let untimed = |flow: Flow| flow.requests().saturating_sub(flow.timed);
                let seen = |count: u64| epoch.device.origin.sees_events().then_some(count);
                #[rustfmt::skip]
                emit![
                    epoch.grid.epoch.0, epoch.observed.0, read.requests(), write.requests(), read.bytes, write.bytes,
                    untimed(read) + untimed(write), seen(events.flushes), seen(events.empty_writes), seen(events.discards),
                    seen(events.discard_bytes), seen(events.other_requests), seen(events.errors), events.lost,
                ];
            }
            Self::Devices => {}
        }
        Ok(())
    }
}
