//! Whom the devices worked for during a wait, down the stack, and for whom the kernel's own threads did.

use blkheat_model::epoch::{ActorWait, Reason};

use super::User;
use crate::host::{Device, Host};

/// In the units of [`blkheat_model::price::Price::work`].
#[derive(Default)]
pub struct Meanwhile<'a> {
    pub own: f64,
    /// The same on the disks below, where the pieces of a large request end long before it does.
    pub own_below: f64,
    pub others: Vec<(User<'a>, f64)>,
}

impl<'a> Meanwhile<'a> {
    pub fn of_others(&self) -> f64 {
        self.others.iter().map(|(_, work)| work).sum()
    }

    fn add(&mut self, waiter: User<'a>, user: User<'a>, work: f64) {
        if user.actor() == waiter.actor() {
            self.own += work;
        } else if let Some((_, sum)) =
            self.others.iter_mut().find(|(known, _)| known.actor() == user.actor())
        {
            *sum += work;
        } else if work > 0.0 {
            self.others.push((user, work));
        }
    }
}

/// The actors of a device, each with its share of some weight.
fn weighted<'a>(
    device: &'a Device<'a>,
    weight: impl Fn(User<'a>) -> f64,
) -> Option<Vec<(User<'a>, f64)>> {
    let users = User::all_of(device).filter(|user| !user.actor().is_the_journal());
    let all: f64 = users.clone().map(&weight).sum();
    (all > 0.0).then(|| users.map(|user| (user, weight(user) / all)).collect())
}

/// A journal is written for those who sync, or else for those who write.
fn users_of_the_journal<'a>(device: &'a Device<'a>) -> Option<Vec<(User<'a>, f64)>> {
    let syncs = |user: User<'_>| {
        user.waits()
            .filter(|wait| wait.reason == Reason::Sync)
            .map(|wait| wait.wait_ns as f64)
            .sum()
    };
    weighted(device, syncs).or_else(|| weighted(device, |user| user.load.requests.write as f64))
}

/// In a second in which a device has completed nothing, those who wait for it stand in.
fn programs_on<'a>(device: &'a Device<'a>) -> Option<Vec<(User<'a>, f64)>> {
    let of_programs = |weight: fn(User<'a>) -> f64| {
        weighted(device, move |user| {
            if is_a_program(user) {
                weight(user)
            } else {
                0.0
            }
        })
    };
    of_programs(User::work)
        .or_else(|| of_programs(|user| user.waits().count() as f64))
        .or_else(|| weighted(device, User::work))
}

/// Requests from before the recorder began have no process. Whoever works on the same file has most likely made them.
fn users_of_the_same_file<'a>(unknown: User<'a>) -> Option<Vec<(User<'a>, f64)>> {
    let path = unknown.load.path.as_ref().filter(|_| unknown.actor().process.is_none())?;
    weighted(unknown.device, |user| {
        let is_alike =
            user.load.path.as_ref() == Some(path) && user.actor().tenant == unknown.actor().tenant;
        if is_alike && is_a_program(user) {
            user.work()
        } else {
            0.0
        }
    })
}

fn is_a_program(user: User<'_>) -> bool {
    user.actor().process.is_some() && !user.actor().is_the_kernels()
}

/// Whom an actor works for. A kernel thread may pass on the requests of a device above, or of a loop device.
fn principals<'a>(host: &'a Host<'a>, user: User<'a>) -> Vec<(User<'a>, f64)> {
    let passes_on = |upper: &&Device<'_>| {
        let is_its_file =
            upper.backing_file().is_some() && upper.backing_file() == user.load.path.as_deref();
        let is_above =
            upper.below.contains(&user.device.position) && host.above(upper).next().is_none();
        let copies_by_itself =
            || host.at_or_below(upper).any(|layer| layer.epoch.health.stack().resync.is_some());
        let is_known_there =
            || User::all_of(upper).any(|known| known.actor().has_the_job_of(user.actor()));
        is_its_file || is_above && !copies_by_itself() && !is_known_there()
    };
    let found = if user.actor().is_the_journal() {
        users_of_the_journal(user.device)
    } else if !is_a_program(user) {
        let above = host.active().filter(passes_on).find_map(programs_on);
        above.or_else(|| users_of_the_same_file(user))
    } else {
        None
    };
    found.unwrap_or_else(|| vec![(user, 1.0)])
}

/// What one device served during a wait, as that device has measured it.
fn served<'a>(
    device: &'a Device<'a>,
    wait: &'a ActorWait,
) -> impl Iterator<Item = (User<'a>, f64)> {
    wait.meanwhile.iter().filter_map(move |served| {
        let load = device.queueing.actors.get(served.actor)?;
        let [requests, discards] =
            [load.requests.read as f64 + load.requests.write as f64, load.discards as f64];
        let each =
            (requests + discards * device.discard_weight(load)) / (requests + discards).max(1.0);
        Some((
            User { device, load, work_meanwhile: 0.0 },
            device.price.work(served.requests as f64 * each.max(1.0), served.bytes as f64),
        ))
    })
}

/// Where a kernel thread has passed the waiter's requests on, a disk below knows only its means.
fn served_below<'a>(
    disk: &'a Device<'a>,
    waiter: User<'a>,
    wait: &ActorWait,
) -> Vec<(User<'a>, f64)> {
    let there = User::all_of(disk).filter(|user| user.actor() == waiter.actor());
    match there
        .flat_map(User::waits)
        .find(|own| (own.reason, own.basis) == (wait.reason, wait.basis))
    {
        Some(own) => served(disk, own).collect(),
        None => User::all_of(disk)
            .map(|user| (user, user.work() * wait.wait_ns as f64 / 1e9))
            .collect(),
    }
}

/// Whether a program fsyncs the very file that another has written. The processes of one server share a log, and can
/// still be in each other's way.
fn is_synced_by(host: &Host<'_>, writer: User<'_>, waiter: User<'_>) -> bool {
    let timed = host.measures().into_iter().flat_map(|measures| &measures.syncs().rows.0);
    let sampled = host.lately.waits().filter(|wait| wait.reason == Reason::Sync);
    let mut syncs = timed
        .map(|syncs| (&syncs.program, &syncs.target))
        .chain(sampled.map(|wait| (&wait.program, &wait.target)));
    writer.load.path.is_some()
        && writer.load.buffered_bytes > 0
        && !writer.actor().has_the_job_of(waiter.actor())
        && syncs.any(|(program, target)| {
            target.path == writer.load.path && waiter.actor().is_of(program)
        })
}

pub fn meanwhile<'a>(host: &'a Host<'a>, waiter: User<'a>, wait: &'a ActorWait) -> Meanwhile<'a> {
    let top = waiter.device;
    let mut all = Meanwhile::default();
    for (user, work) in served(top, wait) {
        for (principal, share) in principals(host, user) {
            all.add(waiter, principal, work * share);
        }
    }
    // The disks below add those who come to them by another way. Several disks work side by side.
    let disks = host
        .bottom_of(top)
        .filter(|disk| disk.position != top.position)
        .chain(host.backing_of(top));
    let count = disks.clone().count() as f64;
    for (user, work) in disks.flat_map(|disk| served_below(disk, waiter, wait)) {
        for (principal, share) in principals(host, user) {
            if principal.actor().has_the_job_of(waiter.actor()) {
                all.own_below += work * share / count;
            } else if !User::all_of(top)
                .any(|known| known.actor().has_the_job_of(principal.actor()))
            {
                all.add(waiter, principal, work * share / count);
            }
        }
    }
    if wait.reason == Reason::Sync {
        let asked_for = all.others.extract_if(.., |(other, _)| is_synced_by(host, *other, waiter));
        all.own += asked_for.map(|(_, work)| work).sum::<f64>();
    }
    let seconds = top.now.seconds.max(wait.wait_ns as f64 / 1e9);
    for (other, work) in &mut all.others {
        other.work_meanwhile = *work / seconds;
    }
    all
}
