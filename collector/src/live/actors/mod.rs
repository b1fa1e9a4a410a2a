//! Follows each process on one device: what was served for it, how long it waited, and behind whom.
//!
//! It needs the submitted bios, which name the process. The cost is a search and a few additions for each request. On
//! a sampled disk only the bios that were drawn are followed, and their waits begin where their requests do.

mod matching;
mod parents;
mod roster;
mod slept;

use blkheat_model::epoch::Queueing;
use blkheat_probe::record::{Access, Operation, Submitter};
use rustc_hash::FxHashMap;

use self::matching::{Bio, Matcher};
pub(super) use self::parents::Parents;
use self::roster::{Roster, Who, time_of};
pub(super) use self::slept::Slept;
use super::in_flight::monotonic_ns;
use super::names::Names;
use crate::host::cgroups::Tenants;

fn place_of(access: &Access) -> u64 {
    access.transfer.sector << 1 | u64::from(access.direction())
}

#[derive(Default)]
pub(super) struct Actors {
    roster: Roster,
    matcher: Matcher,
    /// In the coming second.
    pub is_sampled: bool,
    /// The bios that were drawn on a sampled disk, by their place.
    drawn: FxHashMap<u64, Bio>,
    /// Whoever has last submitted a discard gets all that end, since one is split into many.
    trimmer: Option<usize>,
}

impl Actors {
    pub fn new() -> Self {
        Self {
            roster: Roster::new(monotonic_ns()),
            ..Self::default()
        }
    }

    #[inline]
    pub fn submit(&mut self, submitter: &Submitter, access: &Access) {
        let who = Who::Process {
            pid: submitter.pid,
            name: submitter.name,
            cgroup: access.transfer.cgroup as u32,
        };
        let bio = Bio {
            is_write: access.operation == Operation::Write,
            sector: access.transfer.sector,
            bytes: access.transfer.bytes,
            submitted_ns: access.submitted(),
            actor: self.roster.position_of(who, submitter.parent),
            weight: access.weight.get(),
        };
        if access.operation == Operation::Discard {
            self.trimmer = Some(bio.actor);
        } else if !self.is_sampled {
            self.matcher.submit(bio);
        } else if let Some(earlier) = self.drawn.insert(place_of(access), bio) {
            self.roster.count_without_a_request(earlier);
        }
    }

    /// Takes a read, a write or a discard. `end_ns` is zero for one that was passed over.
    #[inline]
    pub fn finish(&mut self, request: &Access, end_ns: u64) {
        if request.operation == Operation::Discard {
            let unknown = Who::Cgroup(request.transfer.cgroup as u32);
            let actor = self.trimmer.unwrap_or_else(|| self.roster.position_of(unknown, 0));
            self.roster.count(actor, request, end_ns, end_ns, 1);
        } else if !self.is_sampled {
            if end_ns != 0 {
                self.matcher.finish(end_ns, request);
            }
        } else if let Some(bio) = self.drawn.remove(&place_of(request)) {
            let mut request = *request;
            request.transfer.bytes = bio.bytes;
            let end_ns = bio.submitted_ns + time_of(&request);
            self.roster.count(bio.actor, &request, end_ns, bio.submitted_ns, bio.weight);
        }
    }

    /// Call this once the bios of all finished requests have been submitted.
    pub fn match_up(&mut self) {
        let roster = &mut self.roster;
        self.matcher.match_up(|end_ns, request, bio| match bio {
            Some(bio) => roster.count(bio.actor, request, end_ns, bio.submitted_ns, 1),
            None => {
                let actor = roster.position_of(Who::Cgroup(request.transfer.cgroup as u32), 0);
                roster.count(actor, request, end_ns, end_ns, 1);
            }
        });
    }

    pub fn note(&mut self, slept: &Slept) {
        self.roster.note(slept);
    }

    /// Ends the second.
    pub fn take(
        &mut self,
        now_ns: u64,
        names: &mut Names,
        tenants: &mut Tenants,
        parents: &mut Parents,
    ) -> Option<Queueing> {
        let last_start_ns = self.roster.second_start_ns;
        for (_, bio) in self.drawn.extract_if(|_, bio| bio.submitted_ns < last_start_ns) {
            self.roster.count_without_a_request(bio);
        }
        let queueing = self.roster.measure(names, tenants, parents);
        self.matcher.forget_the_lost(now_ns);
        let bios = self.matcher.pending().chain(self.drawn.values());
        self.roster
            .begin_a_second(now_ns, bios.map(|bio| bio.actor).chain(self.trimmer));
        queueing
    }
}
