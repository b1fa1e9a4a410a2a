//! Gathers the harmed of one epoch by what harms them, and names their culprits.

use std::collections::BTreeMap;
use std::sync::Arc;

use blkheat_model::epoch::{Actor, Reason, Wait};

use crate::account::{Cause, Entry, Limit, Saturation, User, Yardstick};
use crate::harm::{Ground, HANG_NS, dirtiers, ground_of, is_harm, loss_of};
use crate::host::{Device, Host};

/// One wait that takes so long behind others is a finding at once.
const LONG_NS: u64 = 500_000_000;

/// The waits of some actors that one thing lengthens.
pub struct Trouble<'a> {
    pub host: &'a Host<'a>,
    pub ground: Ground,
    /// The device that it lies on.
    pub device: Option<&'a Device<'a>>,
    /// Each with the time that it has lost, the greatest first.
    pub victims: Vec<(&'a Entry<'a>, f64)>,
    /// Each with the time that is lost to it, the greatest first.
    pub culprits: Vec<(User<'a>, f64)>,
    /// If not, it is only somebody's load, which may be worth a note.
    pub is_harm: bool,
}

/// A load is felt on every layer of a stack, and lies on its disk if there is only one.
fn place_of_a_load<'a>(host: &'a Host<'a>, device: &'a Device<'a>) -> &'a Device<'a> {
    let mut disks = host.bottom_of(device);
    match (disks.next(), disks.next()) {
        (Some(only), None) => only,
        _ => device,
    }
}

/// Troubles that differ in this are apart.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Key {
    device: Option<usize>,
    /// `None` for all that come of the device's load.
    ground: Option<Ground>,
    subject: Option<Arc<str>>,
}

impl Key {
    fn of<'a>(host: &'a Host<'a>, ground: Ground, entry: &Entry<'a>) -> Self {
        let own = entry.device.map(|device| device.position);
        let (device, subject) = match (ground, entry.sampled) {
            (Ground::Crowding | Ground::Limit(Limit::Dirty | Limit::Capacity), _) => {
                let device = entry.device.map(|device| place_of_a_load(host, device).position);
                return Self { device, ground: None, subject: None };
            }
            (Ground::Device(position), _) => (Some(position), None),
            (Ground::Limit(_), _) => (own, Some(entry.actor.tenant.clone())),
            (Ground::Holder, Some(Wait { holder: Some(holder), .. })) => {
                (own, Some(holder.pid.to_string().into()))
            }
            (_, Some(wait)) if own.is_none() => (own, wait.target.mount.clone()),
            _ => (own, None),
        };
        Self { device, ground: Some(ground), subject }
    }
}

fn add_to<'a>(culprits: &mut Vec<(User<'a>, f64)>, user: User<'a>, lost_ns: f64) {
    match culprits.iter_mut().find(|(known, _)| known.actor() == user.actor()) {
        Some((_, sum)) => *sum += lost_ns,
        None => culprits.push((user, lost_ns)),
    }
}

impl<'a> Trouble<'a> {
    fn new(
        host: &'a Host<'a>,
        device: Option<&'a Device<'a>>,
        mut losses: Vec<(Ground, &'a Entry<'a>, f64)>,
    ) -> Self {
        // Those who fill a device also wait for it, and are not its victims for that.
        let capacity = Ground::Limit(Limit::Capacity);
        if losses.iter().any(|(ground, ..)| *ground != capacity) {
            losses.retain(|(ground, ..)| *ground != capacity);
        }
        losses.sort_by(|left, right| right.2.total_cmp(&left.2));
        let victims = losses.iter().map(|&(_, entry, lost_ns)| (entry, lost_ns)).collect();
        let mut trouble = Self {
            host,
            ground: losses[0].0,
            device,
            victims,
            culprits: Vec::new(),
            is_harm: true,
        };
        for &(ground, entry, lost_ns) in &losses {
            trouble.blame(ground, entry, lost_ns);
        }
        trouble.culprits.sort_by(|left, right| right.1.total_cmp(&left.1));
        if matches!(trouble.ground, Ground::Crowding | Ground::Limit(Limit::Dirty)) {
            let first = trouble.victims[0].0;
            trouble.culprits.retain(|(culprit, _)| *culprit.actor() != first.actor);
            let culprits = &trouble.culprits;
            trouble.victims.retain(|(entry, _)| {
                culprits.iter().all(|(culprit, _)| *culprit.actor() != entry.actor)
            });
        }
        trouble
    }

    fn blame(&mut self, ground: Ground, entry: &Entry<'a>, lost_ns: f64) {
        match ground {
            Ground::Crowding => {
                for &(cause, part_ns) in &entry.parts {
                    if let Cause::Actor(other) = cause
                        && ground_of(self.host, entry, cause) == Some(ground)
                    {
                        add_to(&mut self.culprits, other, part_ns);
                    }
                }
            }
            Ground::Limit(Limit::Dirty) => {
                let all: f64 = dirtiers(entry).map(|other| other.load.buffered_bytes as f64).sum();
                for other in dirtiers(entry) {
                    add_to(
                        &mut self.culprits,
                        other,
                        lost_ns * other.load.buffered_bytes as f64 / all,
                    );
                }
            }
            Ground::Limit(Limit::Capacity | Limit::Memory | Limit::Readahead | Limit::Swap) => {
                if let Some(own) = entry.user {
                    add_to(&mut self.culprits, own, lost_ns);
                }
            }
            Ground::Limit(Limit::IoMax)
            | Ground::Holder
            | Ground::Device(_)
            | Ground::Unexplained => {}
        }
    }

    /// The busiest actor of a stack on which nobody is harmed, with its own waits.
    fn of_a_load(host: &'a Host<'a>, top: &'a Device<'a>, account: &'a [Entry<'a>]) -> Self {
        let users = User::all_of(top).filter(|user| !user.actor().is_the_journal());
        let busiest = users.max_by(|left, right| left.work().total_cmp(&right.work()));
        let is_its_own = |entry: &&Entry<'_>| {
            entry
                .user
                .zip(busiest)
                .is_some_and(|(own, busiest)| std::ptr::eq(own.load, busiest.load))
        };
        let mut victims: Vec<_> =
            account.iter().filter(is_its_own).map(|entry| (entry, 0.0)).collect();
        victims.sort_by(|left, right| right.0.wait_ns().total_cmp(&left.0.wait_ns()));
        Self {
            host,
            ground: Ground::Limit(Limit::Capacity),
            device: Some(place_of_a_load(host, top)),
            victims,
            culprits: Vec::from_iter(busiest.map(|user| (user, 1.0))),
            is_harm: false,
        }
    }

    /// The first culprit.
    pub fn culprit(&self) -> Option<User<'a>> {
        Some(self.culprits.first()?.0)
    }

    /// Whether it comes of what is asked of the device.
    pub fn is_of_a_load(&self) -> bool {
        matches!(self.ground, Ground::Crowding | Ground::Limit(Limit::Dirty | Limit::Capacity))
    }

    /// What shows its device to be slow, if that is its ground.
    pub fn yardstick(&self) -> Option<&'a Yardstick> {
        let Ground::Device(position) = self.ground else {
            return None;
        };
        Some(&self.host.devices[position].slowdown.as_ref()?.yardstick)
    }

    /// The lowest of its devices that can do no more, if it comes of the load.
    pub fn saturated(&self) -> Option<(&'a Device<'a>, &'a Saturation)> {
        let mut full = self
            .layers()
            .rev()
            .filter_map(|layer| Some((layer, layer.saturation.as_ref()?)));
        if self.is_of_a_load() {
            full.next()
        } else {
            None
        }
    }

    /// The mean number of its victims' threads that wait for one reason.
    pub fn threads_in(&self, reason: Reason) -> f64 {
        let waits = self.victims.iter().filter(|(entry, _)| entry.reason == reason);
        waits.map(|(entry, _)| entry.wait_ns()).sum::<f64>()
            / 1e9
            / self.host.devices[0].now.seconds
    }

    /// Whether one wait is so long that it is a finding without lasting.
    pub fn is_acute(&self) -> bool {
        let least_ns = if self.ground == Ground::Crowding {
            LONG_NS
        } else {
            HANG_NS
        };
        self.is_harm && self.victims.iter().any(|(entry, _)| entry.longest_ns >= least_ns)
    }

    /// The devices that its victims wait for, from the top down.
    pub fn layers(&self) -> impl DoubleEndedIterator<Item = &'a Device<'a>> + use<'a> {
        let host = self.host;
        let top = self
            .victims
            .first()
            .and_then(|(entry, _)| entry.device)
            .or(self.culprit().map(|user| user.device))
            .or(self.device);
        top.into_iter().flat_map(move |top| host.at_or_below(top))
    }
}

/// Every harm, and then the load of each stack that has none.
pub fn troubles<'a>(
    host: &'a Host<'a>,
    account: &'a [Entry<'a>],
    seconds: f64,
) -> Vec<Trouble<'a>> {
    let mut by_job = BTreeMap::<(Key, Ground, Actor, Reason), Vec<_>>::new();
    for entry in account {
        if let Some((ground, lost_ns)) = loss_of(host, entry) {
            by_job
                .entry((Key::of(host, ground, entry), ground, entry.actor.job(), entry.reason))
                .or_default()
                .push((entry, lost_ns));
        }
    }
    let mut harmed = BTreeMap::<Key, Vec<_>>::new();
    for ((key, ground, ..), losses) in by_job {
        if is_harm(host, ground, &losses, seconds) {
            harmed
                .entry(key)
                .or_default()
                .extend(losses.into_iter().map(|(entry, lost_ns)| (ground, entry, lost_ns)));
        }
    }
    let mut troubles = Vec::new();
    for (key, losses) in harmed {
        troubles.push(Trouble::new(
            host,
            key.device.map(|position| &host.devices[position]),
            losses,
        ));
    }
    for top in host.active().filter(|device| host.above(device).next().is_none()) {
        let is_there = |trouble: &Trouble<'_>| {
            trouble.device.is_some_and(|device| {
                host.at_or_below(top).any(|layer| layer.position == device.position)
            })
        };
        if !troubles.iter().any(is_there) {
            troubles.push(Trouble::of_a_load(host, top, account));
        }
    }
    troubles
}
