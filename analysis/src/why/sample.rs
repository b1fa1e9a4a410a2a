//! An epoch boiled down to the rates and times that the checks compare.

use std::collections::BTreeMap;
use std::sync::Arc;

use blkheat_model::epoch::{
    ByDirection, DeviceClass, Direction, Epoch, Flow, Program, Stage, TenantFlow,
};
use blkheat_model::finding::Unit;
use blkheat_model::units::Span;

use crate::classes::bytes_like_a_request;

/// With fewer timed requests, an epoch's times say nothing.
pub const FEW: u64 = 4;
/// The upper ends of the size classes within which requests are alike. The last class has none.
const CLASS_ENDS: [u64; 3] = [16 << 10, 64 << 10, 256 << 10];
pub const CLASSES: usize = CLASS_ENDS.len() + 1;
pub const FIRST_BULK_CLASS: usize = 2;
const MOST_TENANTS: usize = 32;
const MOST_PROGRAMS: usize = 16;
/// Requests that are larger than this on average move data in bulk.
pub const BULK_BYTES: f64 = 65_536.0;

pub fn class_of(flow: &Flow) -> usize {
    // This is asked of every cell, so it does without a division.
    let is_beyond = |end: &&u64| flow.bytes >= (**end + 1).saturating_mul(flow.requests.max(1));
    CLASS_ENDS.iter().filter(is_beyond).count()
}

/// Whether two sizes are within a factor of two.
pub fn are_alike(left: f64, right: f64) -> bool {
    left <= 2.0 * right && right <= 2.0 * left
}

pub fn quantile(values: impl Iterator<Item = f64>, share: f64) -> Option<f64> {
    let mut values: Vec<f64> = values.collect();
    let position = (values.len().checked_sub(1)? as f64 * share).round() as usize;
    Some(*values.select_nth_unstable_by(position, f64::total_cmp).1)
}

/// In a second.
#[derive(Clone, Copy, Debug, Default)]
pub struct Load {
    pub requests: f64,
    pub bytes: f64,
}

impl Load {
    pub fn of(requests: u64, bytes: u64, observed: Span) -> Self {
        Self {
            requests: observed.rate(requests),
            bytes: observed.rate(bytes),
        }
    }

    /// How many times another this is, by whichever of its two measures has grown more.
    pub fn times(self, other: Self) -> f64 {
        (self.requests / other.requests.max(1e-9)).max(self.bytes / other.bytes.max(1e-9))
    }

    pub fn plus(self, other: Self) -> Self {
        Self {
            requests: self.requests + other.requests,
            bytes: self.bytes + other.bytes,
        }
    }

    /// How much of a device's time it takes, in units of a request without data. The requests' own times cannot
    /// tell that, since on a full device they are mostly waiting for others.
    pub fn work(self, class: DeviceClass) -> f64 {
        self.requests + self.bytes / bytes_like_a_request(class)
    }

    pub fn request_size(self) -> f64 {
        self.bytes / self.requests.max(1e-9)
    }

    pub fn quantile(loads: impl Iterator<Item = Self> + Clone, share: f64) -> Self {
        let of =
            |measure: fn(Self) -> f64| quantile(loads.clone().map(measure), share).unwrap_or(0.0);
        Self {
            requests: of(|load| load.requests),
            bytes: of(|load| load.bytes),
        }
    }
}

/// The device time of some requests.
#[derive(Clone, Copy, Default)]
pub struct Timing {
    pub timed: u64,
    pub sum_ns: f64,
}

impl Timing {
    pub fn add(&mut self, flow: &Flow) {
        self.timed = self.timed.saturating_add(flow.timed);
        self.sum_ns += flow.latency_ns as f64;
    }

    pub fn mean_ns(self) -> Option<f64> {
        (self.timed >= FEW).then(|| self.sum_ns / self.timed as f64)
    }
}

/// The reads or the writes of an epoch.
#[derive(Clone, Default)]
pub struct Side {
    pub load: Load,
    pub timed: u64,
    /// Medians, which a few stray requests do not move.
    pub device_ns: Option<f64>,
    pub queue_ns: f64,
    /// The mean number at the device.
    pub depth: f64,
    pub classes: [Timing; CLASSES],
}

impl Side {
    fn of(epoch: &Epoch, direction: Direction, flow: &Flow) -> Self {
        let median = |stage| epoch.latencies.get(stage, direction).quantile(0.5);
        let mut classes = [Timing::default(); CLASSES];
        for flow in epoch
            .cells
            .iter()
            .map(|cell| &cell.flows[direction])
            .filter(|flow| flow.timed > 0)
        {
            classes[class_of(flow)].add(flow);
        }
        Self {
            load: Load::of(flow.requests, flow.bytes, epoch.observed),
            timed: flow.timed,
            device_ns: median(Stage::Device).filter(|_| flow.timed >= FEW),
            queue_ns: median(Stage::Queue).unwrap_or(0.0),
            depth: epoch.observed.rate(flow.latency_ns) / 1e9,
            classes,
        }
    }

    /// However few requests there were.
    pub fn any_mean_ns(&self) -> Option<f64> {
        (self.timed > 0).then(|| self.depth / self.load.requests * 1e9)
    }

    /// Among requests of very different sizes, the median jumps from one size to the other as their mix shifts.
    fn is_of_mixed_sizes(&self) -> bool {
        let most = self.classes.iter().map(|class| class.timed).max().unwrap_or(0);
        most < self.timed / 4 * 3
    }

    /// The device times of like requests here and in `other`: of all if their sizes agree, else of one size class.
    pub fn beside(&self, other: &Self) -> Option<(f64, f64)> {
        let mut classes = self.classes.iter().zip(&other.classes);
        let by_class = classes.find_map(|(ours, theirs)| ours.mean_ns().zip(theirs.mean_ns()));
        if !are_alike(self.load.request_size(), other.load.request_size()) {
            return by_class;
        }
        if by_class.is_some() && (self.is_of_mixed_sizes() || other.is_of_mixed_sizes()) {
            return by_class;
        }
        self.device_ns.zip(other.device_ns)
    }
}

#[derive(Clone)]
pub struct TenantSample {
    pub name: Arc<str>,
    pub load: Load,
    pub loads: ByDirection<Load>,
    /// The mean of queue time and device time together.
    pub wait_ns: Option<f64>,
}

#[derive(Clone)]
pub struct ProgramSample {
    pub program: Program,
    pub loads: ByDirection<Load>,
}

impl ProgramSample {
    pub fn load(&self) -> Load {
        self.loads.read.plus(self.loads.write)
    }
}

/// Processes are counted in bios, which the block layer merges and splits. Of the `requests` that came of a tenant's
/// bios, those beyond their number go by bytes.
fn as_requests(bios: Load, of_tenant: Load, requests: f64) -> Load {
    let split_off =
        (requests - of_tenant.requests).max(0.0) * bios.bytes / of_tenant.bytes.max(1e-9);
    Load {
        requests: (bios.requests + split_off).min(requests),
        ..bios
    }
}

/// The processes of each name together, the busiest first. The kernel's threads work for others, and are left out.
fn programs_of(epoch: &Epoch, class: DeviceClass) -> Vec<ProgramSample> {
    let mut by_program = BTreeMap::<_, ByDirection<Load>>::new();
    let mut by_tenant = BTreeMap::<_, ByDirection<Load>>::new();
    for process in &epoch.processes {
        let loads = ByDirection::from_fn(|direction| {
            Load::of(process.requests[direction], process.bytes[direction], epoch.observed)
        });
        let add = |sum: &mut Load, more: &Load| *sum = sum.plus(*more);
        by_program
            .entry((&process.tenant, &process.name))
            .or_default()
            .add_with(&loads, add);
        by_tenant.entry(&process.tenant).or_default().add_with(&loads, add);
    }
    let mut programs = Vec::new();
    for ((tenant, process), mut loads) in by_program {
        if let Some(own) = epoch.tenants.iter().find(|known| known.name == *tenant) {
            for direction in Direction::BOTH {
                let requests = epoch.observed.rate(own.flows[direction].requests);
                loads[direction] =
                    as_requests(loads[direction], by_tenant[tenant][direction], requests);
            }
        }
        let program = Program {
            tenant: tenant.clone(),
            process: process.clone(),
            pid: None,
        };
        if !program.is_the_kernels() {
            programs.push(ProgramSample { program, loads });
        }
    }
    programs.sort_by(|left, right| right.load().work(class).total_cmp(&left.load().work(class)));
    programs.truncate(MOST_PROGRAMS);
    programs
}

#[derive(Clone)]
pub struct Sample {
    pub class: DeviceClass,
    pub seconds: f64,
    pub requests: u64,
    pub totals: ByDirection<Flow>,
    pub load: Load,
    pub sides: ByDirection<Side>,
    pub sequential_share: Option<f64>,
    /// Where the kernel does not tell, the depth stands in for it.
    pub busy_share: f64,
    pub flush_ns: Option<f64>,
    /// The mean numbers of flushes and of discards at the device.
    pub flush_depth: f64,
    pub discard_depth: f64,
    /// Flushes and discards a second.
    pub commands: f64,
    /// The limit over which the volume itself was just found to have spent time.
    pub over_limit: Option<Unit>,
    /// The one that takes most of the device's time first.
    pub tenants: Vec<TenantSample>,
    pub programs: Vec<ProgramSample>,
    /// How long each program's syncs typically took. Only the history has these, since they are in the host's record.
    pub sync_ns: Vec<(Program, f64)>,
}

fn mean_wait(flow: TenantFlow) -> Option<f64> {
    Some(flow.mean_latency_ns()? as f64 + flow.mean_queue_ns().unwrap_or(0) as f64)
}

impl Sample {
    pub fn of(epoch: &Epoch) -> Self {
        let class = epoch.health.setup().class;
        let totals = epoch.totals();
        let sides =
            ByDirection::from_fn(|direction| Side::of(epoch, direction, &totals[direction]));
        let requests = totals.read.requests.saturating_add(totals.write.requests);
        let mut tenants: Vec<_> = epoch
            .tenants
            .iter()
            .map(|tenant| {
                let both = tenant.both();
                TenantSample {
                    name: tenant.name.clone(),
                    load: Load::of(both.requests, both.bytes, epoch.observed),
                    loads: tenant
                        .flows
                        .map(|flow| Load::of(flow.requests, flow.bytes, epoch.observed)),
                    wait_ns: mean_wait(both),
                }
            })
            .collect();
        tenants.sort_by(|left, right| right.load.work(class).total_cmp(&left.load.work(class)));
        tenants.truncate(MOST_TENANTS);
        Self {
            seconds: epoch.observed.seconds(),
            requests,
            totals,
            load: Load::of(
                requests,
                totals.read.bytes.saturating_add(totals.write.bytes),
                epoch.observed,
            ),
            sequential_share: epoch.health.sequentiality().share(),
            busy_share: epoch
                .health
                .occupancy()
                .busy_share()
                .unwrap_or((sides.read.depth + sides.write.depth).min(1.0)),
            flush_ns: epoch.health.flushes().times.quantile(0.5),
            flush_depth: epoch.observed.rate(epoch.health.flushes().total_ns) / 1e9,
            discard_depth: epoch.observed.rate(epoch.health.discards().total_ns) / 1e9,
            commands: epoch
                .observed
                .rate(epoch.events.flushes.saturating_add(epoch.events.discards)),
            over_limit: epoch.health.drive().exceeded_limit(),
            sides,
            tenants,
            sync_ns: Vec::new(),
            programs: programs_of(epoch, class),
            class,
        }
    }

    pub fn depth(&self) -> f64 {
        self.sides.read.depth + self.sides.write.depth
    }

    /// The estimated share of the device's time that some of its load takes.
    pub fn share_of(&self, load: Load) -> f64 {
        (load.work(self.class) / self.load.work(self.class).max(1e-9)).min(1.0)
    }

    /// Whether flushes and discards take enough of the device's time to hold reads and writes up.
    pub fn is_held_up_by_commands(&self) -> bool {
        self.flush_depth + self.discard_depth >= 0.25 * self.depth().min(1.0)
    }

    pub fn program(&self, program: &Program) -> Option<&ProgramSample> {
        self.programs.iter().find(|known| {
            known.program.process == program.process && known.program.tenant == program.tenant
        })
    }

    pub fn write_share(&self) -> f64 {
        self.sides.write.load.requests / self.load.requests.max(1e-9)
    }

    /// The direction with more timed requests.
    pub fn main_side(&self) -> &Side {
        if self.sides.write.timed > self.sides.read.timed {
            &self.sides.write
        } else {
            &self.sides.read
        }
    }

    pub fn tenant(&self, name: &str) -> Option<&TenantSample> {
        self.tenants.iter().find(|tenant| *tenant.name == *name)
    }

    pub fn longest_waiter(&self) -> Option<LongestWaiter> {
        let waited = |tenant: &TenantSample| tenant.load.requests * tenant.wait_ns.unwrap_or(0.0);
        let most = self
            .tenants
            .iter()
            .max_by(|left, right| waited(left).total_cmp(&waited(right)))?;
        Some(LongestWaiter { tenant: most.name.clone(), wait_ns: most.wait_ns? })
    }
}

/// The tenant whose requests wait longest in all.
#[derive(Clone, Debug)]
pub struct LongestWaiter {
    pub tenant: Arc<str>,
    /// For each request.
    pub wait_ns: f64,
}
