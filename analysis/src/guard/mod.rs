//! Deciding whom to cap on a shared disk.

mod capacity;
mod cost;
mod encrypted;
mod fair;
mod harm;
mod names;
#[cfg(test)]
mod tests;
mod top;

use std::collections::BTreeMap;
use std::sync::Arc;

use blkheat_model::epoch::{ByDirection, Epoch, TenantLoad};
use blkheat_model::limits::Limits;
use blkheat_model::units::{Bytes, Span};

use self::capacity::Capacity;
pub use self::cost::CostModel;
pub use self::encrypted::credit_encrypted_writes;
use self::harm::HarmWatch;
pub use self::names::Cgroup;
use self::names::is_within;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Policy {
    Fair,
    Top,
    /// The kernel's io.cost shares the disk out, and the guard only finds its parameters.
    Cost,
}

#[derive(Clone, Debug)]
pub struct GuardOptions {
    pub policy: Policy,
    pub max_iops: Option<f64>,
    /// Bytes a second.
    pub max_bandwidth: Option<Bytes>,
    /// Each by a tenant's name or cgroup.
    pub weights: Vec<(String, f64)>,
    /// Requests a second that a tenant is never capped below.
    pub floors: Vec<(String, f64)>,
    pub exempt: Vec<String>,
    /// The share of the disk from which the guard acts.
    pub trigger: f64,
    /// `fair`: the share of the disk that it hands out.
    pub target: f64,
    /// `top`: the share of its rate that the biggest tenant keeps, and for how long.
    pub fraction: f64,
    pub hold: Span,
}

impl Default for GuardOptions {
    fn default() -> Self {
        let (weights, floors, exempt) = Default::default();
        Self {
            policy: Policy::Fair,
            max_iops: None,
            max_bandwidth: None,
            weights,
            floors,
            exempt,
            trigger: 0.9,
            target: 0.87,
            fraction: 0.5,
            hold: Span::MINUTE,
        }
    }
}

/// A cap to set, change or lift, with the reason in words.
#[derive(Clone, Debug, PartialEq)]
pub struct Decision {
    pub tenant: Arc<str>,
    pub cgroup: Arc<str>,
    /// `None` lets the tenant go.
    pub limits: Option<Limits>,
    pub reason: String,
}

/// How a tenant's threads spent an interval, in shares of it that are added up over them.
#[derive(Clone, Copy, Debug, Default)]
pub struct Occupation {
    /// For the disk, by the sampled waits.
    pub waiting: f64,
    /// Running, or ready to run.
    pub with_cpu: f64,
}

/// What a tenant did in the last interval.
#[derive(Clone)]
struct Usage {
    name: Arc<str>,
    cgroup: Arc<str>,
    /// Requests a second.
    iops: ByDirection<f64>,
    bandwidth: ByDirection<f64>,
    /// Its share of the disk.
    cost: f64,
    /// Its requests wait longer than they are served.
    is_queueing: bool,
    /// Its requests in the queue or at the disk on average, if any was timed.
    in_flight: Option<f64>,
    occupation: Occupation,
    weight: f64,
    floor_iops: f64,
    may_be_capped: bool,
}

/// No cap is lower, in any direction.
const LEAST_IOPS: f64 = 5.0;
const LEAST_BANDWIDTH: f64 = 65_536.0;

/// A tenant that mostly computes is not taken to have less time than this for its requests.
const LEAST_TIME_LEFT: f64 = 0.4;

impl Usage {
    /// The share that it waits for the disk, of the time that the CPU leaves it. At 1 it has no time to spare.
    /// Its requests show what it waits for without sleeping, as with asynchronous I/O.
    fn waiting(&self) -> f64 {
        let Occupation { waiting, with_cpu } = self.occupation;
        waiting.max(self.in_flight.unwrap_or(0.0)) / (1.0 - with_cpu).max(LEAST_TIME_LEFT)
    }

    fn weighted_request_cost(&self) -> f64 {
        self.cost / (self.iops.sum()) / self.weight
    }

    /// The limits under which the tenant's present mix runs at `factor` times its rate. A direction that it
    /// hardly uses gets a tenth, so that it can neither escape nor starve there.
    fn scaled(&self, factor: f64) -> Limits {
        let all_iops = self.iops.sum();
        let factor = factor.max(self.floor_iops / all_iops.max(1e-9));
        let limit = |rates: ByDirection<f64>, least: f64| {
            rates.map(|rate| (rate.max(rates.sum() / 10.0) * factor).max(least).round() as u64)
        };
        Limits {
            bytes: limit(self.bandwidth, LEAST_BANDWIDTH),
            requests: limit(self.iops, LEAST_IOPS),
        }
    }
}

struct Cap {
    /// The tenant when it was last seen busy.
    usage: Usage,
    /// `fair`: its share of the disk. `top`: unused.
    allowed: f64,
    /// `top`: the time that the cap has left.
    left: Span,
}

/// Decides which tenants to cap. It only decides, and `blkheat-control` writes the limits.
pub struct Guard {
    options: GuardOptions,
    capacity: Capacity,
    /// By cgroup.
    caps: BTreeMap<Arc<str>, Cap>,
    /// The cgroups that the options name, by path. One that has gone stays, since a service that is
    /// restarting will be back in the same place.
    named: BTreeMap<String, Cgroup>,
    harm: HarmWatch,
    /// By cgroup, in the interval that is decided on next.
    pub occupations: BTreeMap<Arc<str>, Occupation>,
}

impl Guard {
    pub fn new(options: GuardOptions) -> Self {
        Self {
            capacity: Capacity::new(options.max_iops, options.max_bandwidth),
            options,
            caps: BTreeMap::new(),
            named: BTreeMap::new(),
            harm: HarmWatch::default(),
            occupations: BTreeMap::new(),
        }
    }

    /// Each name in the options, with its flag.
    fn typed_names(&self) -> impl Iterator<Item = (&'static str, &str)> {
        let options = &self.options;
        let exempt = options.exempt.iter().map(|typed| ("--never", &**typed));
        let weights = options.weights.iter().map(|(typed, _)| ("--weight", &**typed));
        let floors = options.floors.iter().map(|(typed, _)| ("--floor", &**typed));
        exempt.chain(weights).chain(floors)
    }

    /// Refuses options that name something which is not among the host's `cgroups`.
    pub fn check_names(&self, cgroups: &[Cgroup]) -> anyhow::Result<()> {
        self.typed_names()
            .try_for_each(|(flag, typed)| names::check(flag, typed, cgroups))
    }

    pub fn policy(&self) -> Policy {
        self.options.policy
    }

    pub fn has_names(&self) -> bool {
        self.typed_names().next().is_some()
    }

    /// Notes which of the host's cgroups the options name, and returns those that are new.
    pub fn look_at(&mut self, cgroups: Vec<Cgroup>) -> Vec<Cgroup> {
        let is_new_and_named = |cgroup: &Cgroup| {
            !self.named.contains_key(&cgroup.path)
                && self.typed_names().any(|(_, typed)| cgroup.is_called(typed))
        };
        let found: Vec<Cgroup> = cgroups.into_iter().filter(is_new_and_named).collect();
        self.named
            .extend(found.iter().map(|cgroup| (cgroup.path.clone(), cgroup.clone())));
        found
    }

    /// A cap on a cgroup holds for all below it, and a cgroup without its own io controller counts as the one
    /// above. So a name applies to a tenant if either of the two lies within the other.
    fn applies(&self, typed: &str, tenant_cgroup: &str) -> bool {
        let is_related = |cgroup: &&Cgroup| {
            is_within(&cgroup.path, tenant_cgroup) || is_within(tenant_cgroup, &cgroup.path)
        };
        self.named.values().filter(is_related).any(|cgroup| cgroup.is_called(typed))
    }

    fn may_cap(&self, cgroup: &str, own_cgroup: &str) -> bool {
        !is_within(own_cgroup, cgroup)
            && !self.options.exempt.iter().any(|typed| self.applies(typed, cgroup))
    }

    /// The disk's maxima as given or learned, in a few words.
    pub fn capacity(&self) -> Option<String> {
        self.capacity.describe()
    }

    /// The parameters for io.cost, if that is the policy and an interval shows that the disk is full.
    pub fn cost_model(&self, interval: &Epoch) -> Option<CostModel> {
        let totals = interval.totals();
        let rate = |count: u64| interval.observed.rate(count);
        let used = self
            .capacity
            .cost(rate(interval.requests()), rate(totals.read.bytes) + rate(totals.write.bytes))?;
        CostModel::of(&self.capacity, interval)
            .filter(|_| self.options.policy == Policy::Cost && used >= self.options.trigger)
    }

    /// Forgets a cap that was not, or is no longer, in force.
    pub fn forget(&mut self, cgroup: &str) {
        self.caps.remove(cgroup);
    }

    fn usage(&self, tenant: &TenantLoad, observed: Span, own_cgroup: &str) -> Option<Usage> {
        let setting = |settings: &[(String, f64)]| {
            let given = settings.iter().filter(|(typed, _)| {
                tenant.cgroup.len() > 1 && self.applies(typed, &tenant.cgroup)
            });
            given.map(|&(_, value)| value).reduce(f64::max)
        };
        let iops = tenant.flows.map(|flow| observed.rate(flow.requests));
        let bandwidth = tenant.flows.map(|flow| observed.rate(flow.bytes));
        let both = tenant.both();
        Some(Usage {
            name: tenant.name.clone(),
            cgroup: tenant.cgroup.clone(),
            iops,
            bandwidth,
            cost: self.capacity.cost(iops.sum(), bandwidth.sum())?,
            is_queueing: both.mean_queue_ns() > both.mean_latency_ns(),
            in_flight: (both.timed > 0)
                .then(|| observed.rate(both.queue_ns.saturating_add(both.latency_ns)) / 1e9),
            occupation: self.occupations.get(&tenant.cgroup).copied().unwrap_or_default(),
            weight: setting(&self.options.weights).unwrap_or(1.0),
            floor_iops: setting(&self.options.floors).unwrap_or(0.0),
            may_be_capped: self.may_cap(&tenant.cgroup, own_cgroup),
        })
    }

    /// Takes one interval. The root cgroup and `own_cgroup` are never capped.
    pub fn decide(&mut self, interval: &Epoch, own_cgroup: &str) -> Vec<Decision> {
        self.capacity.learn(interval, !self.caps.is_empty());
        let mut usages: Vec<_> = interval
            .tenants
            .iter()
            .filter_map(|tenant| self.usage(tenant, interval.observed, own_cgroup))
            .collect();
        // An exempt service may have started below a cgroup that is capped already.
        let sheltering: Vec<Arc<str>> = self
            .caps
            .keys()
            .filter(|cgroup| !self.may_cap(cgroup, own_cgroup))
            .cloned()
            .collect();
        let lifted = sheltering.iter().filter_map(|cgroup| self.caps.remove(cgroup));
        let mut decisions: Vec<_> = lifted
            .map(|cap| decision(&cap.usage, None, "an exempt cgroup now lies below it".to_owned()))
            .collect();
        let eased = self.harm.look(&mut self.caps, &usages, interval.observed);
        if !eased.is_empty() {
            decisions.extend(eased);
            return decisions;
        }
        for usage in &mut usages {
            usage.may_be_capped &= !self.harm.spares(&usage.cgroup);
        }
        decisions.extend(match self.options.policy {
            Policy::Cost => Vec::new(),
            Policy::Fair => fair::decide(&self.options, &mut self.caps, &usages),
            Policy::Top => top::decide(
                &self.options,
                &mut self.caps,
                &usages,
                &self.capacity,
                interval.observed,
            ),
        });
        decisions
    }
}

fn decision(usage: &Usage, limits: Option<Limits>, reason: String) -> Decision {
    Decision {
        tenant: usage.name.clone(),
        cgroup: usage.cgroup.clone(),
        limits,
        reason,
    }
}
