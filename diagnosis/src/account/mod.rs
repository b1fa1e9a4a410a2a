//! The account: every nanosecond that a process waited for storage goes to exactly one cause.
//!
//! It has no opinion on whether a wait is too long. That is for [`crate::harm`] to decide.

mod estimate;
mod limits;
mod meanwhile;
mod own_work;
mod region;
mod saturation;
mod sharing;
mod slowdown;

use blkheat_model::account::{CauseKind, Part};
use blkheat_model::epoch::{self, Actor, ActorLoad, ActorWait, Reason, Wait};

pub use self::estimate::estimate;
pub use self::limits::{held_limit, needless_share, wasted_readahead};
pub use self::region::SlowRegion;
pub use self::saturation::{Basis, Cap, FLAT_EPOCHS, Saturation, Sign};
pub use self::slowdown::{SlowDevice, SlowFlush, SlowMember, Slowdown, Slower, Yardstick};
use crate::host::{Device, Host};

/// An actor on one device.
#[derive(Clone, Copy)]
pub struct User<'a> {
    pub device: &'a Device<'a>,
    pub load: &'a ActorLoad,
    /// The least that it has done in a second, by what was served for it during a wait. A burst may have ended in the
    /// second before that wait does.
    pub work_meanwhile: f64,
}

impl<'a> User<'a> {
    pub fn all_of(device: &'a Device<'a>) -> impl Iterator<Item = Self> + Clone {
        device
            .queueing
            .actors
            .iter()
            .map(move |load| Self { device, load, work_meanwhile: 0.0 })
    }

    pub fn actor(self) -> &'a Actor {
        &self.load.actor
    }

    pub fn work(self) -> f64 {
        self.device.work_of(self.load).max(self.work_meanwhile)
    }

    pub fn waits(self) -> impl Iterator<Item = &'a ActorWait> {
        let position = self.device.queueing.actors.element_offset(self.load);
        self.device
            .queueing
            .waits
            .iter()
            .filter(move |wait| Some(wait.actor) == position)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Limit {
    IoMax,
    Dirty,
    /// It reads again what its page cache had to drop.
    Memory,
    Swap,
    /// It reads far more around each page than it uses.
    Readahead,
    /// Its requests queue behind its own, since the device can do no more.
    Capacity,
}

impl Limit {
    fn name(self) -> &'static str {
        match self {
            Self::IoMax => "io.max",
            Self::Dirty => "dirty-limit",
            Self::Memory => "memory",
            Self::Swap => "swap",
            Self::Readahead => "readahead",
            Self::Capacity => "capacity",
        }
    }
}

#[derive(Clone, Copy)]
pub enum Cause<'a> {
    Own,
    Actor(User<'a>),
    Limit(Limit),
    /// A lock, a freeze or a server.
    Holder,
    /// It took longer than it should, with no backlog to explain that.
    Device(&'a Device<'a>),
    Unexplained,
}

/// One actor's waits of one sort.
pub struct Entry<'a> {
    pub actor: Actor,
    /// The device that it asked, which is the top of its stack.
    pub device: Option<&'a Device<'a>>,
    /// `None` for a wait that is known only from the host's samples.
    pub user: Option<User<'a>>,
    pub sampled: Option<&'a Wait>,
    pub reason: Reason,
    pub basis: epoch::Basis,
    /// Zero where samples cannot tell.
    pub count: f64,
    pub bytes: f64,
    pub longest_ns: u64,
    pub parts: Vec<(Cause<'a>, f64)>,
}

impl<'a> Entry<'a> {
    fn of_samples(
        wait: &'a Wait,
        device: Option<&'a Device<'a>>,
        cause: Cause<'a>,
        wait_ns: f64,
    ) -> Self {
        Self {
            actor: (&wait.program).into(),
            device,
            user: None,
            sampled: Some(wait),
            reason: wait.reason,
            basis: epoch::Basis::Samples,
            count: 0.0,
            bytes: 0.0,
            longest_ns: wait.longest_ns,
            parts: vec![(cause, wait_ns)],
        }
    }

    pub fn wait_ns(&self) -> f64 {
        self.parts.iter().map(|(_, part_ns)| part_ns).sum()
    }

    /// Its parts under their names.
    pub fn named_parts(&self) -> impl Iterator<Item = Part> {
        self.parts.iter().map(|&(cause, part_ns)| Part {
            wait_ns: part_ns.round() as u64,
            ..self.name(cause)
        })
    }

    fn name(&self, cause: Cause<'_>) -> Part {
        let part = |cause, name: Option<&str>| Part {
            cause,
            name: name.map(Into::into),
            ..Part::default()
        };
        match (cause, self.sampled) {
            (Cause::Own, _) => part(CauseKind::Own, None),
            (Cause::Actor(other), _) => Part {
                tenant: Some(other.actor().tenant.clone()),
                pid: other.actor().pid,
                ..part(CauseKind::Actor, other.actor().process.as_deref())
            },
            (Cause::Limit(limit), _) => part(CauseKind::Limit, Some(limit.name())),
            (Cause::Holder, Some(Wait { holder: Some(holder), .. })) => Part {
                pid: Some(holder.pid),
                ..part(CauseKind::Holder, Some(&holder.process))
            },
            (Cause::Holder, _) => part(CauseKind::Holder, Some(self.reason.name())),
            (Cause::Device(device), _) => part(CauseKind::Device, Some(&device.label)),
            (Cause::Unexplained, wait) => part(
                CauseKind::Unexplained,
                Some(wait.and_then(|wait| wait.function.as_deref()).unwrap_or(self.reason.name())),
            ),
        }
    }
}

/// A wait is measured on every layer of a stack, and counts on the top one.
fn counts_above(host: &Host<'_>, user: User<'_>, reason: Reason) -> bool {
    let waits_there = |other: User<'_>| {
        other.actor().has_the_job_of(user.actor())
            && other.waits().any(|wait| wait.reason == reason)
    };
    let mut uppers =
        host.devices.iter().filter(|upper| upper.below.contains(&user.device.position));
    uppers.any(|upper| {
        user.actor().process.is_none() && upper.now.requests > 0
            || User::all_of(upper).any(waits_there)
    })
}

/// The cause of a sampled wait, unless a device's own measures have that wait already.
fn cause_of<'a>(
    wait: &Wait,
    device: Option<&Device<'_>>,
    account: &[Entry<'_>],
) -> Option<Cause<'a>> {
    let is_timed = || {
        wait.longest_ns <= ActorWait::TIMED_UP_TO_NS
            && account.iter().any(|entry| entry.actor.is_of(&wait.program))
    };
    match wait.reason {
        Reason::Lock | Reason::Frozen | Reason::Remote => Some(Cause::Holder),
        Reason::Reclaim => Some(Cause::Limit(Limit::Memory)),
        Reason::Other => Some(Cause::Unexplained),
        _ if device.is_some() => None,
        Reason::DirtyLimit => Some(Cause::Limit(Limit::Dirty)),
        _ if is_timed() => None,
        Reason::Swap => Some(Cause::Limit(Limit::Swap)),
        _ => Some(Cause::Unexplained),
    }
}

/// The waits for the watched devices, and those that lie on no device. The kernel's threads wait for others.
pub fn of<'a>(host: &'a Host<'a>) -> Vec<Entry<'a>> {
    let mut account = Vec::new();
    for device in host.active() {
        for user in User::all_of(device).filter(|user| !user.actor().is_the_kernels()) {
            let waits = user.waits().filter(|wait| !counts_above(host, user, wait.reason));
            account.extend(waits.filter_map(|wait| sharing::share_out(host, user, wait)));
        }
        limits::add_io_max(host, device, &mut account);
    }
    let measured = account.len();
    for wait in host.waits().iter().filter(|wait| !wait.program.is_the_kernels()) {
        let device = wait.target.device.as_deref().map(|label| host.named(label));
        if !matches!(device, Some(None))
            && let Some(cause) = cause_of(wait, device.flatten(), &account[..measured])
        {
            account.push(Entry::of_samples(wait, device.flatten(), cause, wait.wait_ns as f64));
        }
    }
    account
}
