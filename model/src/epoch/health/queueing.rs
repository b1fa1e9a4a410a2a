//! Who used a device, who waited for it, and what it served during each of those waits.
//!
//! These are measurements, with no price and no baseline in them, so those of any two times add up. The account of
//! where a wait went is made from them.

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::path::Path;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::epoch::{ByDirection, DeviceClass, Direction, Measured, Program, Reason, TenantLoad};
use crate::price::Price;
use crate::sorted::sum_neighbours;

/// So many of the busiest processes stay apart. The rest are added up by job, and beyond so many jobs all together.
const MOST_PROCESSES: usize = 12;
const MOST_JOBS: usize = 12;

/// The script, shell or server that started a process.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Parent {
    pub process: Arc<str>,
    pub pid: u64,
}

/// One process. Without an id it is several of one name, and without a name whatever else its tenant does.
#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Actor {
    pub tenant: Arc<str>,
    pub process: Option<Arc<str>>,
    pub pid: Option<u64>,
    pub parent: Option<Parent>,
}

impl Actor {
    /// The name of the actor that writes a filesystem's journal, whichever thread does it.
    pub const JOURNAL: &str = "(journal)";

    pub fn named(tenant: &str, process: &str) -> Self {
        Self {
            tenant: tenant.into(),
            process: Some(process.into()),
            ..Self::default()
        }
    }

    /// All processes of its name in its tenant.
    pub fn job(&self) -> Self {
        Self { pid: None, parent: None, ..self.clone() }
    }

    pub fn has_the_job_of(&self, other: &Self) -> bool {
        self.process == other.process && self.tenant == other.tenant
    }

    pub fn is_of(&self, program: &Program) -> bool {
        self.tenant == program.tenant
            && self.process.as_ref().is_none_or(|process| *process == program.process)
    }

    /// The root cgroup says nothing about a process.
    pub fn label(&self) -> String {
        match (&self.process, &*self.tenant) {
            (Some(process), tenant) => Program {
                tenant: tenant.into(),
                process: process.clone(),
                pid: None,
            }
            .label(),
            (None, TenantLoad::UNKNOWN) => "an unknown program".into(),
            (None, tenant) => TenantLoad::label(tenant).into(),
        }
    }

    pub fn is_the_journal(&self) -> bool {
        self.process
            .as_deref()
            .is_some_and(|name| name == Self::JOURNAL || name.starts_with("jbd2/"))
    }

    pub fn is_the_kernels(&self) -> bool {
        self.is_the_journal()
            || self.parent.as_ref().is_some_and(|parent| &*parent.process == "kthreadd")
            || self.process.as_deref().is_some_and(Program::is_a_kernel_thread)
    }
}

impl From<&Program> for Actor {
    fn from(program: &Program) -> Self {
        Self {
            tenant: program.tenant.clone(),
            process: Some(program.process.clone()),
            pid: program.pid,
            parent: None,
        }
    }
}

/// What a device has completed for one actor, with the writeback of what that has dirtied.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct ActorLoad {
    pub actor: Actor,
    /// How many processes it stands for.
    pub processes: u64,
    pub requests: ByDirection<u64>,
    pub bytes: ByDirection<u64>,
    /// Those of its reads that are of folders and inodes.
    pub metadata_reads: u64,
    /// Those of its written bytes that went through the page cache.
    pub buffered_bytes: u64,
    pub discards: u64,
    pub discard_ns: u64,
    /// The file that most of it went to, or a folder with several such files.
    pub path: Option<Arc<str>>,
}

/// The deepest folder that holds both paths, unless that is the root.
fn common_folder(one: &str, other: &str) -> Option<Arc<str>> {
    let folder = Path::new(one).ancestors().find(|folder| Path::new(other).starts_with(folder))?;
    folder.parent().and(folder.to_str()).map(Into::into)
}

impl ActorLoad {
    fn size(&self) -> u64 {
        let requests =
            self.requests.read as f64 + self.requests.write as f64 + self.discards as f64;
        let bytes = self.bytes.read as f64 + self.bytes.write as f64;
        Price::of(DeviceClass::Unknown).work(requests, bytes) as u64
    }

    fn add(&mut self, other: &Self) {
        self.path = match (self.path.take(), &other.path) {
            (Some(own), Some(_)) if self.size() / 3 > other.size() => Some(own),
            (Some(own), Some(path)) if other.size() / 3 <= self.size() => common_folder(&own, path),
            (own, path) => path.clone().or(own),
        };
        let add = |sum: &mut u64, more: &u64| *sum = sum.saturating_add(*more);
        self.requests.add_with(&other.requests, add);
        self.bytes.add_with(&other.bytes, add);
        add_fields!(self, other: metadata_reads, buffered_bytes, discards, discard_ns);
    }
}

/// How some waits were measured.
#[derive(
    Clone,
    Copy,
    Debug,
    Default,
    PartialEq,
    Eq,
    PartialOrd,
    Ord,
    Serialize,
    Deserialize,
    strum::IntoStaticStr,
    strum::EnumString,
)]
#[serde(rename_all = "lowercase")]
#[strum(serialize_all = "lowercase")]
pub enum Basis {
    /// Each request, from its submission to its completion.
    Requests,
    /// Each fsync.
    Calls,
    /// Looks at the sleeping threads, which do not tell how many waits there were.
    #[default]
    Samples,
}

/// What the device served for one actor during another's waits, or during its own. Where several waits overlap, it
/// counts for each.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Served {
    /// A position among the actors.
    pub actor: usize,
    pub requests: u64,
    pub bytes: u64,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct ActorWait {
    /// A position among the actors.
    pub actor: usize,
    pub reason: Reason,
    pub basis: Basis,
    pub count: u64,
    /// Those of the requests that it waited for.
    pub bytes: u64,
    pub wait_ns: u64,
    /// The part of that which its requests spent at the device.
    pub device_ns: u64,
    pub longest_ns: u64,
    pub meanwhile: Vec<Served>,
}

impl ActorWait {
    /// A request or an fsync counts for at most so long. Samples give the rest of a longer wait, second by second.
    pub const TIMED_UP_TO_NS: u64 = 1_000_000_000;

    fn key(&self) -> (usize, Reason, Basis) {
        (self.actor, self.reason, self.basis)
    }

    pub fn add(&mut self, other: &Self) {
        add_fields!(self, other: count, bytes, wait_ns, device_ns);
        self.longest_ns = self.longest_ns.max(other.longest_ns);
        self.meanwhile.extend(&other.meanwhile);
    }
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Queueing {
    pub actors: Vec<ActorLoad>,
    pub waits: Vec<ActorWait>,
}

/// Loads that have been added up, and where each of the original ones went.
pub(super) struct Grouped {
    pub loads: Vec<ActorLoad>,
    pub positions: Vec<usize>,
}

impl Grouped {
    /// `count` gives the number of processes in a sum of two loads.
    fn by(loads: &[ActorLoad], actors: Vec<Actor>, count: fn(u64, u64) -> u64) -> Self {
        let mut known = BTreeMap::new();
        let mut grouped = Self { loads: Vec::new(), positions: Vec::new() };
        for (load, actor) in loads.iter().zip(actors) {
            let position = *known.entry(actor.clone()).or_insert(grouped.loads.len());
            match grouped.loads.get_mut(position) {
                Some(sum) => {
                    sum.add(load);
                    sum.processes = count(sum.processes, load.processes);
                }
                None => grouped.loads.push(ActorLoad { actor, ..load.clone() }),
            }
            grouped.positions.push(position);
        }
        grouped
    }

    /// Changes all but the `most` busiest of the actors that are `chosen`.
    fn blurred(self, most: usize, chosen: fn(&Actor) -> bool, blur: fn(&Actor) -> Actor) -> Self {
        let mut ranked: Vec<_> =
            (0..self.loads.len()).filter(|&at| chosen(&self.loads[at].actor)).collect();
        if ranked.len() <= most {
            return self;
        }
        ranked.sort_by_key(|&at| Reverse(self.loads[at].size()));
        let mut actors: Vec<_> = self.loads.iter().map(|load| load.actor.clone()).collect();
        for &at in &ranked[most..] {
            actors[at] = blur(&actors[at]);
        }
        let next = Self::by(&self.loads, actors, u64::saturating_add);
        Self {
            positions: self.positions.iter().map(|&at| next.positions[at]).collect(),
            loads: next.loads,
        }
    }

    /// One load for each actor, and few enough of them.
    pub fn of(loads: &[ActorLoad]) -> Self {
        Self::by(loads, loads.iter().map(|load| load.actor.clone()).collect(), u64::max)
            .blurred(
                MOST_PROCESSES,
                |actor| actor.pid.is_some(),
                |actor| Actor { pid: None, ..actor.clone() },
            )
            .blurred(
                MOST_JOBS,
                |actor| actor.pid.is_none(),
                |_| Actor::named(Program::OTHERS, Program::OTHERS),
            )
    }
}

impl Queueing {
    /// Adds up the smallest actors, if there are many.
    pub fn bound(&mut self) {
        if self.actors.len() > MOST_JOBS {
            self.add(&Self::default());
        }
    }

    /// Leaves one row for each actor and sort of wait, and one in each of those for each actor that was served.
    pub(super) fn sum_alike(&mut self) {
        self.waits.sort_by_key(ActorWait::key);
        sum_neighbours(&mut self.waits, |left, right| left.key() == right.key(), ActorWait::add);
        for wait in &mut self.waits {
            wait.meanwhile.sort_by_key(|served| served.actor);
            sum_neighbours(
                &mut wait.meanwhile,
                |left, right| left.actor == right.actor,
                |sum, more| {
                    add_fields!(sum, more: requests, bytes);
                },
            );
        }
    }
}

/// A row of a damaged file may point to no actor, and is then left out.
fn moved(waits: &[ActorWait], positions: &[usize]) -> Vec<ActorWait> {
    let mut moved = Vec::new();
    for wait in waits {
        let meanwhile = wait
            .meanwhile
            .iter()
            .filter_map(|served| Some(Served { actor: *positions.get(served.actor)?, ..*served }));
        if let Some(&actor) = positions.get(wait.actor) {
            moved.push(ActorWait { actor, meanwhile: meanwhile.collect(), ..*wait });
        }
    }
    moved
}

impl Measured for Queueing {
    fn add(&mut self, later: &Self) {
        let Grouped { loads, positions } = Grouped::of(&[&self.actors[..], &later.actors].concat());
        let (earlier_positions, later_positions) = positions.split_at(self.actors.len());
        self.waits = moved(&self.waits, earlier_positions);
        self.waits.extend(moved(&later.waits, later_positions));
        self.actors = loads;
        self.sum_alike();
    }

    /// A wait is for both directions at once, so nothing of it holds for one.
    fn forget(&mut self, _: Direction) {
        *self = Self::default();
    }

    fn hide_paths(&mut self) {
        for load in &mut self.actors {
            load.path = None;
        }
    }

    fn weight(&self) -> usize {
        let served: usize = self.waits.iter().map(|wait| size_of_val(&*wait.meanwhile)).sum();
        size_of_val(&*self.actors) + size_of_val(&*self.waits) + served
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn second_of(job: u8, pid: u64, reads: u64, path: &str) -> Queueing {
        let load = ActorLoad {
            actor: Actor {
                pid: Some(pid),
                ..Actor::named("/", &format!("job{job}"))
            },
            processes: 1,
            requests: ByDirection { read: reads, write: 0 },
            path: Some(path.into()),
            ..ActorLoad::default()
        };
        let meanwhile = vec![Served { actor: 0, requests: reads, bytes: 0 }];
        Queueing {
            actors: vec![load],
            waits: vec![ActorWait { wait_ns: reads, meanwhile, ..ActorWait::default() }],
        }
    }

    proptest! {
        #![proptest_config(crate::testing::seeded(32))]

        #[test]
        fn a_sum_stays_short_and_exact_and_keeps_its_busiest_process(drawn in prop::collection::vec((0..40u8, 2..300u64, 1..100u64), 0..200)) {
            let mut sum = second_of(0, 1, 1 << 30, "/a");
            for &(job, pid, reads) in &drawn {
                sum.add(&second_of(job, pid, reads, "/a"));
            }
            let total = drawn.iter().map(|(.., reads)| reads).sum::<u64>() + (1 << 30);
            prop_assert!(sum.actors.len() <= MOST_PROCESSES + MOST_JOBS + 1 && sum.actors[0].actor.pid == Some(1));
            prop_assert_eq!(sum.waits.iter().map(|wait| wait.wait_ns).sum::<u64>(), total);
            for wait in &sum.waits {
                prop_assert_eq!(wait.wait_ns, sum.actors[wait.actor].requests.read);
                prop_assert_eq!(&wait.meanwhile, &[Served { actor: wait.actor, requests: wait.wait_ns, bytes: 0 }]);
            }
        }
    }

    #[test]
    fn like_loads_on_two_files_are_on_their_folder() {
        for (reads, path, expected) in [
            (9, "/srv/photos/2", Some("/srv/photos")),
            (1, "/srv/log", Some("/srv/photos/1")),
            (9, "/tmp/x", None),
        ] {
            let mut sum = second_of(0, 1, 10, "/srv/photos/1");
            sum.add(&second_of(0, 1, reads, path));
            assert_eq!(sum.actors[0].path.as_deref(), expected);
        }
    }
}
