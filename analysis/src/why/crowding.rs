//! Who is crowded out just now. It needs no past: a light party is hurt when it waits far longer than its own requests take.

use std::collections::BTreeMap;

use blkheat_model::epoch::{Direction, Flow, Program, Purpose, Reason, TenantLoad};
use blkheat_model::finding::Victim;

use super::case::Case;
use super::kinds::writeback::NOTICEABLE_SHARE;
use super::party::Party;
use super::rule::SEVERALFOLD;
use super::sample::class_of;
use crate::classes::sound_ns;

/// A party that takes this share of the time that the culprit does is a rival, and no victim.
pub const RIVAL_FROM: f64 = 0.5;
/// A hard disk may take longer by itself. But it serves one request at a time, so there the load tells.
pub const LONG_AT_ANY_DEVICE_NS: f64 = 10e6;
/// Requests that are so many times as large as a victim's hold it up even one at a time.
const MUCH_LARGER: f64 = 4.0;

#[derive(Clone, Debug)]
pub struct Sufferer {
    pub party: Party,
    pub direction: Direction,
    /// For one request: for a slot, in the queue and at the device.
    pub wait_ns: f64,
    pub device_ns: f64,
    /// What it waited before the trouble, if that was seen.
    pub usual_ns: Option<f64>,
    /// Whether those are the times of a whole sync.
    pub is_in_syncs: bool,
}

impl Sufferer {
    pub fn waits_before_the_device(&self) -> bool {
        self.wait_ns >= SEVERALFOLD * self.device_ns
    }

    /// The mean number of its requests that are waiting.
    pub fn depth(&self) -> f64 {
        self.wait_ns / 1e9 * self.party.loads[self.direction].requests.max(1.0)
    }
}

/// What fills the device.
#[derive(Clone, Copy)]
pub enum Crowd<'a> {
    Load(&'a Party),
    /// With whoever asks for them, if that is known.
    Discards(Option<&'a Program>),
}

impl Crowd<'_> {
    fn includes(self, program: &Program) -> bool {
        match self {
            Self::Load(party) => party.includes(program),
            Self::Discards(trimmer) => {
                trimmer.is_some_and(|trimmer| trimmer.process == program.process)
            }
        }
    }
}

/// The mean numbers of one program's threads that were seen to wait lately.
#[derive(Default)]
struct Sampled<'a> {
    all: f64,
    for_a_slot: f64,
    for_commits: f64,
    device: Option<&'a str>,
}

impl<'a> Case<'a> {
    fn sampled_by_program(&self) -> BTreeMap<&'a Program, Sampled<'a>> {
        let mut all = BTreeMap::<_, Sampled<'_>>::new();
        for wait in self.recent_waits() {
            if wait.reason == Reason::DirtyLimit || wait.program.is_the_kernels() {
                continue;
            }
            let sampled = all.entry(&wait.program).or_default();
            sampled.device = wait.target.device.as_deref();
            let threads = self.host.lately.span().rate(wait.wait_ns) / 1e9;
            sampled.all += threads;
            match wait.reason {
                Reason::Throttle => sampled.for_a_slot += threads,
                Reason::Sync | Reason::Journal => sampled.for_commits += threads,
                _ => {}
            }
        }
        all
    }

    /// Nobody waits for writeback, and a journal's thread waits for others.
    fn waits_for_its_writes(&self, tenant: &TenantLoad) -> bool {
        let mix = self.epoch.health.purposes().mix_of(&tenant.name).write;
        mix.of(Purpose::Data).saturating_add(mix.of(Purpose::Sync)) > mix.total() / 2
    }

    /// By the times of its own requests, which also serves a program that never sleeps on them.
    fn tenant_as_sufferer(&self, tenant: &TenantLoad, direction: Direction) -> Option<Sufferer> {
        if direction == Direction::Write && !self.waits_for_its_writes(tenant) {
            return None;
        }
        let flow = tenant.flows[direction];
        let device_ns = flow.mean_latency_ns()? as f64;
        Some(Sufferer {
            party: self.party_of(self.now.tenant(&tenant.name)?),
            direction,
            wait_ns: device_ns + flow.mean_queue_ns().unwrap_or(0) as f64,
            device_ns,
            usual_ns: None,
            is_in_syncs: false,
        })
    }

    /// Requests are not timed by program. So this takes the time of the device's like requests, as far as the
    /// program's own sampled waits bear that out.
    fn program_as_sufferer(&self, program: &Program, sampled: &Sampled<'_>) -> Option<Sufferer> {
        let one_sample = self.host.lately.one_sample();
        let threads = sampled.all - one_sample;
        if threads < NOTICEABLE_SHARE {
            return None;
        }
        let own = self.now.program(program)?;
        let commits = sampled.for_commits > sampled.all / 2.0;
        let direction = if commits || own.loads.read.requests == 0.0 {
            Direction::Write
        } else {
            Direction::Read
        };
        // On a member of an array, only a part of its requests are seen.
        let whole = sampled
            .device
            .and_then(|device| self.host.sample_of(device)?.program(program))
            .unwrap_or(own);
        let between_requests_ns = 1e9 / whole.loads[direction].requests.max(1.0);
        let side = &self.now.sides[direction];
        let like = side.classes[class_of(&Flow {
            requests: 1,
            bytes: own.loads[direction].request_size() as u64,
            ..Flow::default()
        })];
        let device_ns = like.mean_ns().or(side.device_ns).or(side.any_mean_ns())?;
        let for_a_slot_ns = (sampled.for_a_slot - one_sample).max(0.0) * between_requests_ns;
        let wait_ns =
            (device_ns + side.queue_ns + for_a_slot_ns).min(threads * between_requests_ns);
        Some(Sufferer {
            party: own.into(),
            direction,
            wait_ns,
            device_ns: device_ns.min(wait_ns),
            usual_ns: None,
            is_in_syncs: false,
        })
    }

    fn is_hurt(&self, sufferer: &Sufferer, crowd: Crowd<'_>) -> bool {
        let now = self.now;
        if sufferer.depth() < NOTICEABLE_SHARE || self.is_at_its_limit(&sufferer.party.tenant) {
            return false;
        }
        let allowance =
            sound_ns(now.class, sufferer.direction) / sound_ns(now.class, Direction::Read);
        let is_long = sufferer.device_ns
            >= allowance * sound_ns(now.class, Direction::Read).min(LONG_AT_ANY_DEVICE_NS);
        let Crowd::Load(culprit) = crowd else {
            return sufferer.waits_before_the_device() || is_long;
        };
        if now.share_of(sufferer.party.load()) >= RIVAL_FROM * now.share_of(culprit.load()) {
            return false;
        }
        // A queue inside the device shows only as time at it. So does a device that is slow and works in parallel.
        let own = sufferer.party.loads[sufferer.direction];
        let alone_ns = now.busy_share * now.share_of(own) / own.requests.max(1e-9) * 1e9;
        let is_behind_others = now.depth() >= SEVERALFOLD
            || culprit.load().request_size() >= MUCH_LARGER * own.request_size();
        sufferer.waits_before_the_device()
            || is_long && is_behind_others && sufferer.device_ns >= SEVERALFOLD * alone_ns
    }

    /// The one that waits most first.
    pub fn crowded_out(&self, crowd: Crowd<'_>) -> Vec<Sufferer> {
        let mut sufferers = Vec::new();
        for tenant in &self.epoch.tenants {
            if matches!(crowd, Crowd::Load(culprit) if culprit.tenant == tenant.name) {
                continue;
            }
            let sides = Direction::BOTH
                .into_iter()
                .filter_map(|direction| self.tenant_as_sufferer(tenant, direction));
            let mut others = sides.filter(|sufferer| {
                !sufferer.party.program().is_some_and(|program| crowd.includes(&program))
            });
            sufferers.extend(others.find(|sufferer| self.is_hurt(sufferer, crowd)));
        }
        for (program, sampled) in self.sampled_by_program() {
            if !crowd.includes(program)
                && !sufferers.iter().any(|known| known.party.includes(program))
                && let Some(sufferer) = self.program_as_sufferer(program, &sampled)
                && self.is_hurt(&sufferer, crowd)
            {
                sufferers.push(sufferer);
            }
        }
        sufferers.sort_by(|left, right| right.depth().total_cmp(&left.depth()));
        sufferers
    }

    /// What these have waited in this epoch.
    pub fn victims_among(&self, sufferers: &[Sufferer]) -> Vec<Victim> {
        let mut victims = self
            .victims(|tenant| sufferers.iter().any(|sufferer| *sufferer.party.tenant == *tenant));
        victims.retain(|victim| {
            let is_it = |party: &Party| {
                party.tenant == victim.tenant
                    && (party.process.is_none()
                        || victim.process.is_none()
                        || party.process == victim.process)
            };
            sufferers.iter().any(|sufferer| is_it(&sufferer.party))
        });
        victims
    }
}
