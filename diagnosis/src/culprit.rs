//! Those who are blamed, and what they are doing: in one epoch, and added up over a finding.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;
use std::sync::Arc;

use blkheat_model::epoch::{Actor, ByDirection, Direction, FileKind, Purpose, TenantLoad};
use blkheat_model::finding::Blamed;
use blkheat_model::fix::{Intervention, Pids};

use crate::account::User;
use crate::host::Host;
use crate::relief::{Relief, cap_disk, is_a_job, pids_of, relief, to_two_digits};
use crate::sample::Load;
use crate::trouble::Trouble;

/// Whoever has less of the blame than this is not named.
pub const TELLING_SHARE: f64 = 0.1;
/// So many processes of one name, one after another, are a script's doing.
const SUCCESSORS: usize = 3;
/// A cap lets requests through in bursts, so it must leave the device far from full.
const CAP_SHARE: f64 = 0.25;
const LEAST_CAP: u64 = 16_384;
const MOST_PIDS: usize = 64;
const MOST_PATHS: usize = 256;

/// The file that most of a load goes to, or else the deepest folder.
#[derive(Clone, Debug)]
pub struct Place {
    pub path: Arc<str>,
    pub is_a_folder: bool,
}

/// The processes of one name that others wait behind.
#[derive(Clone, Debug)]
pub struct Culprit {
    /// The busiest of them in the latest epoch.
    pub actor: Actor,
    /// Of the time that its victims have lost.
    pub share: f64,
    /// Of the device's work.
    pub device_share: f64,
    pub loads: ByDirection<Load>,
    /// The time lost to it while each sort of relief was right, in their order.
    reliefs: [f64; 3],
    /// The disk on which it could be capped.
    cap_disk: Option<Arc<str>>,
    pub pids: Pids,
    /// What the means are weighted by.
    pub(crate) lost_ns: f64,
    metadata_reads: f64,
    buffered_bytes: f64,
    pub(crate) paths: BTreeMap<Arc<str>, f64>,
    /// The ids of its processes, as far as there is room.
    seen: BTreeSet<u64>,
    has_successors: bool,
}

/// Where its requests did not name a file: those that it was seen to wait for or to dirty, or else its tenant's.
fn paths_of(host: &Host<'_>, user: User<'_>) -> Vec<(Arc<str>, f64)> {
    if let Some(path) = &user.load.path {
        return vec![(path.clone(), 1.0)];
    }
    let actor = user.actor();
    let of_tenant = User::all_of(user.device).filter(|other| other.actor().tenant == actor.tenant);
    let mut paths = Vec::new();
    if user.work() >= 0.9 * of_tenant.map(User::work).sum::<f64>() {
        let files = user.device.files().0.iter().filter(|load| {
            load.tenant.as_ref() == Some(&actor.tenant) && load.name.kind != FileKind::Raw
        });
        paths.extend(
            files.filter_map(|load| Some((load.name.path.clone()?, load.both().bytes as f64))),
        );
    }
    if paths.is_empty() {
        let writers = host.lately.writers().filter(|writer| actor.is_of(&writer.program));
        paths.extend(
            writers.filter_map(|writer| Some((writer.target.path.clone()?, writer.bytes as f64))),
        );
    }
    if paths.is_empty() {
        let waits = host
            .lately
            .waits()
            .filter(|wait| actor.is_of(&wait.program) && wait.reason.is_for_data());
        paths.extend(
            waits.filter_map(|wait| Some((wait.target.path.clone()?, wait.wait_ns as f64))),
        );
    }
    paths
}

impl Culprit {
    fn of(host: &Host<'_>, user: User<'_>, lost_ns: f64) -> Self {
        let (load, observed) = (user.load, user.device.epoch.observed);
        let found = paths_of(host, user);
        let all: f64 = found.iter().map(|(_, weight)| weight).sum();
        let mut reliefs = [0.0; 3];
        reliefs[relief(host, user) as usize] = lost_ns;
        // Its load in the epoch may be only the end of the burst that others waited behind.
        let scale = user.work() / user.device.work_of(load).max(1.0);
        let mut paths = BTreeMap::new();
        for (path, weight) in found {
            *paths.entry(path).or_default() += lost_ns * weight / all.max(1.0);
        }
        Self {
            actor: load.actor.clone(),
            share: 0.0,
            device_share: user.work()
                / (user.device.all_work() - user.device.work_of(load) + user.work())
                    .max(f64::MIN_POSITIVE),
            loads: ByDirection::from_fn(|direction| {
                Load::of(load.requests[direction], load.bytes[direction], observed).scaled(scale)
            }),
            reliefs,
            cap_disk: cap_disk(user),
            pids: pids_of(user),
            lost_ns,
            metadata_reads: observed.rate(load.metadata_reads) * scale,
            buffered_bytes: observed.rate(load.buffered_bytes) * scale,
            paths,
            seen: load.actor.pid.into_iter().collect(),
            has_successors: false,
        }
    }

    /// Those of one epoch, by name.
    pub(crate) fn all_of(trouble: &Trouble<'_>) -> Vec<Self> {
        let mut all = Vec::<Self>::new();
        for &(user, lost_ns) in &trouble.culprits {
            let next = Self::of(trouble.host, user, lost_ns);
            match all.iter_mut().find(|known| known.actor.has_the_job_of(user.actor())) {
                Some(sum) => sum.mix(&next, 1.0, 1.0),
                None => all.push(next),
            }
        }
        Self::rank(&mut all);
        all
    }

    pub(crate) fn rank(all: &mut [Self]) {
        let lost_ns: f64 = all.iter().map(|culprit| culprit.lost_ns).sum();
        for culprit in &mut *all {
            culprit.share = culprit.lost_ns / lost_ns.max(f64::MIN_POSITIVE);
        }
        all.sort_by(|left, right| right.share.total_cmp(&left.share));
    }

    fn mix(&mut self, other: &Self, own_weight: f64, its_weight: f64) {
        let mix = |own: f64, its: f64| own * own_weight + its * its_weight;
        self.loads.add_with(&other.loads, |own, its| {
            *own = own.scaled(own_weight).plus(its.scaled(its_weight))
        });
        self.device_share = mix(self.device_share, other.device_share).min(1.0);
        self.metadata_reads = mix(self.metadata_reads, other.metadata_reads);
        self.buffered_bytes = mix(self.buffered_bytes, other.buffered_bytes);
        self.lost_ns += other.lost_ns;
        for (sum, more) in self.reliefs.iter_mut().zip(other.reliefs) {
            *sum += more;
        }
        self.seen
            .extend(other.seen.iter().take(MOST_PIDS.saturating_sub(self.seen.len())));
        for (path, weight) in &other.paths {
            let folder = Path::new(&**path)
                .parent()
                .and_then(Path::to_str)
                .filter(|_| self.paths.len() >= MOST_PATHS);
            if self.paths.len() < 2 * MOST_PATHS || self.paths.contains_key(folder.unwrap_or(path))
            {
                *self.paths.entry(folder.map_or(path.clone(), Into::into)).or_default() += weight;
            }
        }
    }

    /// Takes in a later epoch. A fix needs the latest processes.
    pub(crate) fn add(&mut self, later: &Self) {
        let weight = |culprit: &Self| {
            if culprit.load().requests > 0.0 {
                culprit.lost_ns
            } else {
                0.0
            }
        };
        let its_weight = weight(later) / (weight(self) + weight(later)).max(f64::MIN_POSITIVE);
        self.mix(later, 1.0 - its_weight, its_weight);
        self.has_successors |= self.seen.difference(&later.seen).count()
            >= SUCCESSORS.max(later.seen.len()) - 1
            && self.seen.len() >= SUCCESSORS;
        self.actor = Actor {
            parent: later.actor.parent.clone().or(self.actor.parent.take()),
            ..later.actor.clone()
        };
        self.cap_disk = later.cap_disk.clone();
        if !later.pids.culprits.is_empty() {
            self.pids = later.pids.clone();
        }
    }

    /// Whether a script or the like starts one such process after another. A server's workers have its own name.
    pub fn is_short_lived(&self) -> bool {
        self.has_successors
            && self
                .actor
                .parent
                .as_ref()
                .is_some_and(|parent| self.actor.process.as_ref() != Some(&parent.process))
    }

    /// The most careful that a telling part of its time has called for.
    pub fn relief(&self) -> Relief {
        let mut careful = [Relief::Memory, Relief::SharedJournal].into_iter();
        careful
            .find(|&relief| self.reliefs[relief as usize] >= TELLING_SHARE * self.lost_ns)
            .unwrap_or(Relief::SlowDown)
    }

    /// The gentlest first.
    pub fn ways_to_slow(&self) -> Vec<Intervention> {
        let mut ways = Vec::new();
        if let (Relief::SlowDown, Some(disk)) = (self.relief(), &self.cap_disk) {
            // The kernel counts a cgroup's requests before it merges them, so only bytes are the same there as here.
            let direction = self.direction();
            let rate = to_two_digits(CAP_SHARE * self.loads[direction].bytes);
            ways.push(Intervention::Cap {
                disk: disk.clone(),
                direction,
                bytes_per_second: rate.max(LEAST_CAP),
            });
        }
        if is_a_job(self.actor.process.as_deref()) {
            ways.push(Intervention::Pause);
        }
        ways
    }

    /// The root cgroup and an unknown tenant tell a reader nothing.
    pub fn has_a_name(&self) -> bool {
        self.actor.process.is_some() || !["/", TenantLoad::UNKNOWN].contains(&&*self.actor.tenant)
    }

    pub fn load(&self) -> Load {
        self.loads.read.plus(self.loads.write)
    }

    /// That of most of its bytes.
    pub fn direction(&self) -> Direction {
        if self.loads.write.bytes > self.loads.read.bytes {
            Direction::Write
        } else {
            Direction::Read
        }
    }

    pub fn purpose(&self) -> Purpose {
        match self.direction() {
            Direction::Read if self.metadata_reads > self.loads.read.requests / 2.0 => {
                Purpose::Metadata
            }
            Direction::Write if self.buffered_bytes > self.loads.write.bytes / 2.0 => {
                Purpose::Writeback
            }
            _ => Purpose::Data,
        }
    }

    pub fn place(&self) -> Option<Place> {
        let mut within = BTreeMap::<&Path, f64>::new();
        for (path, weight) in &self.paths {
            for folder in Path::new(&**path).ancestors().filter(|folder| folder.parent().is_some())
            {
                *within.entry(folder).or_default() += weight;
            }
        }
        // Of those that hold most of it, the deepest comes last.
        let all: f64 = self.paths.values().sum();
        let (path, _) = within.into_iter().rfind(|(_, weight)| *weight > all * 0.51)?;
        let path: Arc<str> = path.to_str()?.into();
        Some(Place {
            is_a_folder: self.paths.get(&path).is_none_or(|weight| *weight <= all / 2.0),
            path,
        })
    }

    pub fn hide_paths(&mut self) {
        self.paths.clear();
    }

    /// As it is stored.
    pub fn blamed(&self) -> Blamed {
        let Actor { tenant, process, pid, parent } = self.actor.clone();
        Blamed {
            tenant,
            process,
            pid,
            parent_pid: parent.as_ref().map(|parent| parent.pid),
            parent: parent.map(|parent| parent.process),
            short_lived: self.is_short_lived(),
            path: self.place().map(|place| place.path),
            share: self.share,
        }
    }
}
