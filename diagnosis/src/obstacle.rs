//! What can keep a kind from being found. An all-clear lists these, so that it claims no more than was seen.

use blkheat_model::epoch::Measure;

use crate::host::{Device, Host};

#[derive(Clone, Copy, Debug, PartialEq, strum::VariantArray)]
pub enum Obstacle {
    NoLatencies,
    NoTenants,
    NoProcesses,
    NoFiles,
    NoWaits,
    NoWriteback,
    NoMemory,
    NoPurposes,
    NoDriveLog,
    NoPast,
    NoErrors,
    NoLimits,
    NoStack,
    NoDiscards,
    NoFlushes,
    NoSetup,
    MembersNotWatched,
    DisksNotWatched,
    /// A trace that has lost completions pairs some requests with a much later one for the same place.
    LostRequests,
}

impl Obstacle {
    fn stands<'a>(self, host: &Host<'a>, device: &Device<'a>) -> bool {
        let (epoch, health, measures) = (device.epoch, &device.epoch.health, host.measures());
        let is_busy = device.now.requests > 0;
        match self {
            Self::NoLatencies => {
                is_busy
                    && !(device.now.sides.iter().any(|side| side.timed > 0)
                        && Measure::Latency.is_in(epoch))
            }
            Self::NoTenants => is_busy && epoch.tenants.is_empty(),
            Self::NoProcesses => is_busy && epoch.processes.is_empty(),
            Self::NoFiles => is_busy && health.purposes.is_none() && epoch.files.0.is_empty(),
            Self::NoWaits => measures.is_none_or(|measures| measures.waits.is_none()),
            Self::NoWriteback => measures.is_none_or(|measures| measures.writeback.is_none()),
            Self::NoMemory => measures.is_none_or(|measures| measures.memory.is_none()),
            Self::NoPurposes => is_busy && health.purposes.is_none(),
            Self::NoDriveLog => health.drive.is_none(),
            Self::NoPast => is_busy && !device.past.has_a_healthy_load(),
            Self::NoErrors => !epoch.device.origin.sees_events(),
            Self::NoLimits => health.limits.is_none(),
            Self::NoStack => health.stack.is_none(),
            Self::NoDiscards => health.discards.is_none(),
            Self::NoFlushes => health.flushers.is_none(),
            Self::NoSetup => is_busy && health.setup.is_none(),
            Self::MembersNotWatched => {
                health.stack().layout.has_peers()
                    && host.members_of(device).count() < health.stack().members.len()
            }
            Self::DisksNotWatched => is_busy && host.unwatched_below(device).is_some(),
            Self::LostRequests => epoch.device.origin.is_trace() && epoch.events.lost > 0,
        }
    }
}

/// A set of them.
#[derive(Clone, Copy, Default)]
pub struct Obstacles(u32);

impl Obstacles {
    pub fn of<'a>(host: &Host<'a>, device: &Device<'a>) -> Self {
        let all = <Obstacle as strum::VariantArray>::VARIANTS.iter();
        Self(all.fold(0, |set, obstacle| {
            set | u32::from(obstacle.stands(host, device)) << *obstacle as u32
        }))
    }

    pub fn has(self, obstacle: Obstacle) -> bool {
        self.0 >> obstacle as u32 & 1 != 0
    }

    /// Those that stand in both times. Requests that were lost in either stay lost.
    pub fn in_both(self, other: Self) -> Self {
        Self(self.0 & other.0 | (self.0 | other.0) & 1 << Obstacle::LostRequests as u32)
    }
}
