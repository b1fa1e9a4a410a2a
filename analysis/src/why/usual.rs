//! Holds the present against the usual, for the checks that need a past.

use blkheat_model::epoch::Direction;

use super::case::Case;
use super::history::History;
use super::party::{MOST_OF_ITS_TENANT, Party};
use super::rule::SEVERALFOLD;
use super::sample::{Load, Sample, are_alike, quantile};

/// A rise in latency that comes with a rise in load need not be quite severalfold.
pub const MARKED: f64 = 2.5;
/// A load has risen only if it is well above this quantile of the usual, so bursts that recur are no rise.
pub const USUAL_PEAK: f64 = 0.8;
/// A device that is busy for this share of the time has no rest.
pub const ALWAYS_BUSY: f64 = 0.85;

/// Latencies now and as they usually are.
#[derive(Clone, Copy, Debug)]
pub struct Rise {
    pub direction: Direction,
    pub now_ns: f64,
    pub usual_ns: f64,
}

impl Rise {
    /// From the times now and then that each usual epoch gives.
    pub(super) fn of(
        direction: Direction,
        pairs: impl Iterator<Item = (f64, f64)>,
    ) -> Option<Self> {
        let mut rises: Vec<_> =
            pairs.map(|(now_ns, usual_ns)| Self { direction, now_ns, usual_ns }).collect();
        rises.sort_by(|left, right| left.times().total_cmp(&right.times()));
        // The usual varies, so the rise must hold against most of it and not just half.
        History::suffices(rises.len()).then(|| rises[rises.len() / 3])
    }

    pub fn times(&self) -> f64 {
        self.now_ns / self.usual_ns
    }
}

/// A tenant or a program whose load has grown severalfold.
pub struct Riser {
    pub party: Party,
    /// Its growth, as a share of all that the device does now.
    pub share: f64,
}

impl Case<'_> {
    /// A quantile of a tenant's usual load.
    pub fn usual_load_of(&self, tenant: &str, share: f64) -> Load {
        let loads = self
            .history
            .usual()
            .map(|past| past.tenant(tenant).map_or(Load::default(), |tenant| tenant.load));
        Load::quantile(loads, share)
    }

    /// Looking into a party's past is costly, so one with less than `least_share` of the device's load is passed over.
    fn as_riser(
        &self,
        party: Party,
        least_share: f64,
        load_in: impl Fn(&Sample) -> Option<Load>,
    ) -> Option<Riser> {
        let load = party.load();
        if load.times(self.now.load) < least_share {
            return None;
        }
        let loads: Vec<_> =
            self.history.usual().map(|past| load_in(past).unwrap_or_default()).collect();
        let usual = Load::quantile(loads.iter().copied(), USUAL_PEAK);
        let growth = Load {
            requests: load.requests - usual.requests,
            bytes: load.bytes - usual.bytes,
        };
        let share = growth.times(self.now.load).min(1.0);
        (load.times(usual) >= SEVERALFOLD && share >= least_share).then_some(Riser { party, share })
    }

    /// Whoever's load has grown most. That is a program, unless its tenant has grown by much more.
    pub fn riser(&self, least_share: f64) -> Option<Riser> {
        let by_share = |left: &Riser, right: &Riser| left.share.total_cmp(&right.share);
        let tenants = self.now.tenants.iter().filter_map(|tenant| {
            self.as_riser(tenant.into(), least_share, |past| Some(past.tenant(&tenant.name)?.load))
        });
        let programs = self.now.programs.iter().filter_map(|sample| {
            self.as_riser(sample.into(), least_share, |past| {
                Some(past.program(&sample.program)?.load())
            })
        });
        match (tenants.max_by(by_share), programs.max_by(by_share)) {
            (Some(tenant), Some(program)) if program.share < MOST_OF_ITS_TENANT * tenant.share => {
                Some(tenant)
            }
            (tenant, program) => program.or(tenant),
        }
    }

    /// The usual depth, if only the depth has risen since: the device was already busy, and serves no more now.
    pub fn depth_before(&self) -> Option<f64> {
        let now = self.now;
        let at_the_same_rate = self.history.usual().filter(|past| {
            past.busy_share >= ALWAYS_BUSY
                && are_alike(past.load.request_size(), now.load.request_size())
                && (0.75..1.5).contains(&(now.load.requests / past.load.requests))
        });
        let depths: Vec<_> = at_the_same_rate.map(|past| past.depth()).collect();
        let depth = quantile(depths.iter().copied(), 0.5)?;
        (History::suffices(depths.len()) && now.depth() >= SEVERALFOLD * depth).then_some(depth)
    }
}
