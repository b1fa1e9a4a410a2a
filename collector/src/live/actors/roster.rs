//! The processes that use one device, each with its timeline.

use blkheat_model::epoch::{
    Actor, Basis, Direction, EndedWait, Purpose, Queueing, Reason, Timeline,
};
use blkheat_model::vote::Vote;
use blkheat_probe::counting::UNKNOWN;
use blkheat_probe::files::owner;
use blkheat_probe::record::{Access, Operation};
use blkheat_probe::waits::Subject;
use rustc_hash::FxHashMap;

use super::matching::Bio;
use super::parents::Parents;
use super::slept::Slept;
use crate::host::cgroups::Tenants;
use crate::live::names::Names;
use crate::live::processes::process_name;
use crate::live::purpose::purpose_of;
use crate::live::weighing::direction_of;

/// Further processes count under their cgroup.
const MOST_FOLLOWED: usize = 1024;
/// What it has done can overlap the waits of one more second.
const IDLE_SECONDS: u8 = 2;

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum Who {
    Process {
        pid: u32,
        name: [u64; 2],
        cgroup: u32,
    },
    Cgroup(u32),
    Journal,
}

struct Followed {
    who: Who,
    parent_pid: u32,
    is_named: bool,
    timeline: Timeline,
    /// On the number of the file that most of its bytes went to.
    file: Vote<u64, u64>,
    has_timed_syncs: bool,
    idle_seconds: u8,
}

/// The actors of one device. Each keeps its position while any bio refers to it.
#[derive(Default)]
pub(super) struct Roster {
    all: Vec<Option<Box<Followed>>>,
    positions: FxHashMap<Who, usize>,
    free: Vec<usize>,
    latest: Option<(Who, usize)>,
    pub second_start_ns: u64,
    /// If not, the writes of an fsync stand in for it.
    has_timed_syncs: bool,
}

impl Roster {
    pub fn new(now_ns: u64) -> Self {
        Self { second_start_ns: now_ns, ..Self::default() }
    }

    #[inline]
    pub fn position_of(&mut self, who: Who, parent_pid: u32) -> usize {
        match self.latest {
            Some((latest, position)) if latest == who => position,
            _ => {
                let position = self
                    .positions
                    .get(&who)
                    .copied()
                    .unwrap_or_else(|| self.admit(who, parent_pid));
                self.latest.insert((who, position)).1
            }
        }
    }

    #[cold]
    fn admit(&mut self, who: Who, parent_pid: u32) -> usize {
        if self.positions.len() >= MOST_FOLLOWED {
            match who {
                Who::Process { cgroup, .. } => return self.position_of(Who::Cgroup(cgroup), 0),
                Who::Cgroup(1..) if self.positions.len() >= 2 * MOST_FOLLOWED => {
                    return self.position_of(Who::Cgroup(0), 0);
                }
                _ => {}
            }
        }
        let position = self.free.pop().unwrap_or(self.all.len());
        self.all.resize_with(self.all.len().max(position + 1), || None);
        self.all[position] = Some(Box::new(Followed {
            who,
            parent_pid,
            is_named: false,
            timeline: Timeline::new(self.second_start_ns),
            file: Vote::default(),
            has_timed_syncs: false,
            idle_seconds: 0,
        }));
        self.positions.insert(who, position);
        position
    }

    /// Nobody waits for writeback, and a journal's writes are waited for in an fsync.
    fn reason_of(&self, request: &Access, purpose: Purpose) -> Option<Reason> {
        match (request.operation, purpose) {
            (Operation::Read, Purpose::Swap) => Some(Reason::Swap),
            (Operation::Read, Purpose::Metadata) => Some(Reason::Metadata),
            (Operation::Read, _) => Some(Reason::Read),
            (Operation::Write, Purpose::Data) => Some(Reason::Direct),
            (Operation::Write, Purpose::Sync) if !self.has_timed_syncs => Some(Reason::Sync),
            (Operation::Discard, _) => Some(Reason::Device),
            _ => None,
        }
    }

    /// Counts a finished request, which stands for `weight` of its like.
    pub fn count(
        &mut self,
        actor: usize,
        request: &Access,
        end_ns: u64,
        submitted_ns: u64,
        weight: u64,
    ) {
        let purpose = purpose_of(request);
        let reason = self.reason_of(request, purpose);
        let is_the_journals = purpose == Purpose::Journal && request.operation == Operation::Write;
        let actor = if is_the_journals {
            self.position_of(Who::Journal, 0)
        } else {
            actor
        };
        let Some(followed) = &mut self.all[actor] else {
            return;
        };
        let device_ns = known(request.transfer.latency);
        let load = &mut followed.timeline.load;
        let bytes = if request.operation == Operation::Discard {
            load.discards += 1;
            load.discard_ns += device_ns;
            0
        } else {
            let bytes = weight * request.transfer.bytes;
            load.requests[direction_of(request)] += weight;
            load.bytes[direction_of(request)] += bytes;
            load.metadata_reads += weight * u64::from(reason == Some(Reason::Metadata));
            load.buffered_bytes +=
                bytes * u64::from(matches!(purpose, Purpose::Writeback | Purpose::Sync));
            bytes
        };
        if request.owner >= owner::FILE_BIT {
            followed.file = followed.file.joined(Vote { leader: request.owner, lead: bytes });
        }
        followed.timeline.serve(end_ns, device_ns, weight, bytes);
        if let Some(reason) = reason
            && request.transfer.latency != UNKNOWN
        {
            let length_ns = end_ns.saturating_sub(submitted_ns).max(time_of(request));
            let wait = EndedWait {
                reason,
                end_ns,
                length_ns,
                device_ns,
                bytes: bytes / weight,
                count: weight,
            };
            followed.timeline.wait(Basis::Requests, wait);
        }
    }

    /// For a bio that was drawn and then merged into another.
    pub fn count_without_a_request(&mut self, bio: Bio) {
        if let Some(followed) = &mut self.all[bio.actor] {
            let bytes = bio.weight * bio.bytes;
            followed.timeline.load.bytes[Direction::BOTH[usize::from(bio.is_write)]] += bytes;
            followed.timeline.serve(bio.submitted_ns, 0, 0, bytes);
        }
    }

    pub fn note(&mut self, slept: &Slept) {
        let Subject {
            pid,
            name_start,
            name_end,
            cgroup,
            nanoseconds,
            time,
            ..
        } = slept.subject;
        let who = Who::Process {
            pid: pid as u32,
            name: [name_start, name_end],
            cgroup: cgroup as u32,
        };
        let position = self.position_of(who, 0);
        let Some(followed) = &mut self.all[position] else {
            return;
        };
        match slept.sampled_ns {
            None => {
                followed.has_timed_syncs = true;
                self.has_timed_syncs = true;
                let wait = EndedWait {
                    reason: Reason::Sync,
                    end_ns: time,
                    length_ns: nanoseconds,
                    count: 1,
                    ..EndedWait::default()
                };
                followed.timeline.wait(Basis::Calls, wait);
            }
            Some(_)
                if slept.reason == Reason::Sync && followed.has_timed_syncs && !slept.is_long() => {
            }
            Some(weight_ns) => followed.timeline.sample(slept.reason, time, nanoseconds, weight_ns),
        }
    }

    /// There is no measure of a second in which nobody did anything.
    pub fn measure(
        &mut self,
        names: &mut Names,
        tenants: &mut Tenants,
        parents: &mut Parents,
    ) -> Option<Queueing> {
        self.name_the_new(tenants, parents);
        self.join_writeback_to_its_process();
        let mut timelines = Vec::new();
        for followed in self.all.iter_mut().flatten() {
            followed.idle_seconds = if followed.timeline.is_active() {
                0
            } else {
                followed.idle_seconds.saturating_add(1)
            };
            if let Vote { leader, lead: 1.. } = std::mem::take(&mut followed.file) {
                followed.timeline.load.path = names.of(leader).name.path;
            }
            if followed.idle_seconds < IDLE_SECONDS {
                timelines.push(&followed.timeline);
            }
        }
        timelines
            .iter()
            .any(|timeline| timeline.is_active())
            .then(|| Queueing::of(&timelines))
    }

    fn name_the_new(&mut self, tenants: &mut Tenants, parents: &mut Parents) {
        for followed in self.all.iter_mut().flatten().filter(|followed| !followed.is_named) {
            followed.is_named = true;
            followed.timeline.load.actor = match followed.who {
                Who::Process { pid, name, cgroup } => Actor {
                    tenant: tenants.of(cgroup).name.clone(),
                    process: Some(process_name(name)),
                    pid: Some(pid.into()),
                    parent: parents.of(pid, followed.parent_pid),
                },
                Who::Cgroup(cgroup) => Actor {
                    tenant: tenants.of(cgroup).name.clone(),
                    ..Actor::default()
                },
                Who::Journal => Actor::named("/", Actor::JOURNAL),
            };
        }
    }

    /// Under cgroup v1 all writeback is the root's, which must not make two actors of one process.
    fn join_writeback_to_its_process(&mut self) {
        let mut tenants = FxHashMap::default();
        let mut in_the_root = Vec::new();
        for actor in self.all.iter_mut().flatten().map(|followed| &mut followed.timeline.load.actor)
        {
            if actor.pid.is_none() || actor.is_the_kernels() {
                continue;
            }
            if &*actor.tenant == "/" {
                in_the_root.push(actor);
            } else {
                tenants.insert(actor.pid, actor.tenant.clone());
            }
        }
        for actor in in_the_root {
            if let Some(tenant) = tenants.get(&actor.pid) {
                actor.tenant = tenant.clone();
            }
        }
    }

    pub fn begin_a_second(&mut self, now_ns: u64, still_wanted: impl Iterator<Item = usize>) {
        let mut is_wanted = vec![false; self.all.len()];
        for position in still_wanted {
            is_wanted[position] = true;
        }
        for (position, place) in self.all.iter_mut().enumerate() {
            if let Some(gone) = place
                .take_if(|followed| followed.idle_seconds >= IDLE_SECONDS && !is_wanted[position])
            {
                self.positions.remove(&gone.who);
                self.free.push(position);
            } else if let Some(followed) = place {
                followed.timeline.begin_a_second(now_ns);
            }
        }
        self.latest = None;
        self.second_start_ns = now_ns;
    }
}

fn known(time: u64) -> u64 {
    if time == UNKNOWN { 0 } else { time }
}

pub(super) fn time_of(request: &Access) -> u64 {
    known(request.transfer.latency) + known(request.transfer.queued)
}
