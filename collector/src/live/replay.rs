//! Feeds a recorded batch of requests through the collector's decisions, second by second and without a kernel.

use blkheat_model::epoch::Grid;
use blkheat_model::epoch::{ByDirection, Epoch, Health, Waiting};
use blkheat_model::testing::epoch_on;
use blkheat_model::units::{Bytes, Sectors, Span};
use blkheat_probe::counting::{Transfer, UNKNOWN};
use blkheat_probe::pace::{Pace, Weight};
use blkheat_probe::record::{Access, Operation};

use super::pacing::{self, CpuBudget, DiskLoad};
use super::rest::{Rest, Turns};
use super::ring_counts::RingCounts;
use super::weighing::{Weighing, direction_of, weighed};
use crate::host::cgroups::Tenants;

/// What `blkheat snoop` saw of fio's mixed sizes on a loop device. A line has the direction, the sector, the bytes
/// and the nanoseconds.
const BATCH: &str = include_str!("replay.txt");
const BATCH_REQUESTS: u64 = 1000;
const GRID: Grid = Grid { extent: Bytes(1 << 22), epoch: Span::SECOND };

fn batch() -> Vec<Access> {
    let request = |line: &str| {
        let (direction, numbers) = line.split_once(' ').unwrap();
        let numbers: Vec<u64> = numbers.split(' ').map(|word| word.parse().unwrap()).collect();
        Access {
            disk: 1,
            owner: 0,
            transfer: Transfer {
                sector: numbers[0],
                bytes: numbers[1],
                latency: numbers[2],
                queued: UNKNOWN,
                cgroup: 0,
            },
            operation: if direction == "read" {
                Operation::Read
            } else {
                Operation::Write
            },
            status: 0,
            hints: 0,
            carries_flush: false,
            weight: Weight::ONE,
        }
    };
    BATCH.lines().map(request).collect()
}

struct Disk {
    counts: RingCounts,
    weighing: Weighing,
    rest: Rest,
    paces: ByDirection<Pace>,
}

/// What became of one disk in one second.
struct Second {
    tick: Epoch,
    was_looked_at: bool,
    /// The bytes that the examined requests stand for.
    estimated_bytes: u64,
}

struct Host {
    batch: Vec<Access>,
    disks: Vec<Disk>,
    turns: Turns,
    tenants: Tenants,
    random: fastrand::Rng,
    /// What a look at any disk finds.
    health: Health,
}

impl Host {
    fn with(disks: usize) -> Self {
        let disk = |_| Disk {
            counts: RingCounts::new(4),
            weighing: Weighing::default(),
            rest: Rest::default(),
            paces: ByDirection::from_fn(|_| Pace::FULL),
        };
        Self {
            batch: batch(),
            disks: (0..disks).map(disk).collect(),
            turns: Turns::default(),
            tenants: Tenants::new(),
            random: fastrand::Rng::with_seed(1),
            health: Health::default(),
        }
    }

    /// Does the probe's part for so many batches, and counts what it would send.
    fn count(&mut self, disk: usize, batches: usize) -> u64 {
        let disk = &mut self.disks[disk];
        let mut estimated_bytes = 0;
        for access in std::iter::repeat_n(&self.batch, batches).flatten() {
            let (direction, transfer) = (direction_of(access), &access.transfer);
            let pace = disk.paces[direction];
            let weight = if transfer.latency >= pace.slow_ns {
                Weight::ONE
            } else {
                pace.weigh(transfer.bytes, self.random.u32(..))
            };
            let sent = Access::unpack(Access { weight, ..*access }.pack().unwrap());
            let extent = GRID.extent_at(Sectors(transfer.sector).bytes());
            disk.counts.count(extent, direction, &sent.transfer);
            disk.weighing.count(&sent);
            estimated_bytes += weighed(&sent).bytes;
        }
        estimated_bytes
    }

    /// The first disks get so many batches each, and the others none.
    fn second(&mut self, batches: &[usize]) -> Vec<Second> {
        self.turns.next_second();
        let mut seconds = Vec::new();
        for number in 0..self.disks.len() {
            let estimated_bytes = self.count(number, batches.get(number).copied().unwrap_or(0));
            let disk = &mut self.disks[number];
            let mut tick = epoch_on(GRID, 0, &[]);
            disk.counts.drain(&mut tick, &mut self.tenants);
            let was_looked_at = !disk.rest.goes_on(&tick, false, &mut self.turns);
            if was_looked_at {
                tick.health = self.health.clone();
                disk.weighing.finish(&mut tick.health);
                disk.rest.note(&tick);
            }
            seconds.push(Second { tick, was_looked_at, estimated_bytes });
        }
        let loads: Vec<_> = seconds
            .iter()
            .map(|second| DiskLoad::of([&second.tick].into_iter(), false))
            .collect();
        for (disk, paces) in self.disks.iter_mut().zip(pacing::paces(&loads, CpuBudget::default()))
        {
            disk.paces = paces;
        }
        seconds
    }
}

#[test]
fn a_burst_is_sampled_from_its_second_second_until_one_after_it_and_always_counted_whole() {
    let mut host = Host::with(1);
    let batch_bytes: u64 = host.batch.iter().map(|access| access.transfer.bytes).sum();
    for (batches, is_sampled) in
        [(9, false), (9, false), (100, false), (100, true), (2, true), (2, false)]
    {
        let tick = host.second(&[batches]).remove(0).tick;
        let totals = tick.totals();
        assert_eq!(totals.read.requests + totals.write.requests, batches as u64 * BATCH_REQUESTS);
        assert_eq!(totals.read.bytes + totals.write.bytes, batches as u64 * batch_bytes);
        assert_eq!(tick.health.sampling.is_some(), is_sampled, "{batches}");
    }
}

#[test]
fn a_busy_disk_keeps_the_budget_and_its_estimate_and_a_quiet_one_stays_exact() {
    for batches in [20, 60, 300] {
        let mut host = Host::with(2);
        host.second(&[batches, 1]);
        let seconds = host.second(&[batches, 1]);
        let examined = seconds[0].tick.health.sampling.as_ref().unwrap().examined + BATCH_REQUESTS;
        let budget = CpuBudget::default().requests();
        assert!(
            (0.5 * budget..1.05 * budget).contains(&(examined as f64)),
            "{examined} of {batches}"
        );
        let totals = seconds[0].tick.totals();
        let error = seconds[0].estimated_bytes as f64
            / (totals.read.bytes + totals.write.bytes) as f64
            - 1.0;
        assert!(error.abs() < 0.05, "{error} of {batches}");
        assert!(seconds[1].tick.health.sampling.is_none());
    }
}

fn looks(seconds: &[Second]) -> usize {
    seconds.iter().filter(|second| second.was_looked_at).count()
}

#[test]
fn idle_disks_rest_and_one_request_wakes_its_own() {
    let mut host = Host::with(240);
    assert_eq!(looks(&host.second(&[])), 240);
    host.second(&[]);
    assert_eq!(looks(&host.second(&[])), 12);
    let woken = host.second(&[1]);
    assert!(woken[0].was_looked_at && looks(&woken) <= 13);
    assert!(host.second(&[])[0].was_looked_at);
}

#[test]
fn a_disk_on_which_a_request_hangs_never_rests() {
    let mut host = Host::with(240);
    host.health.waiting = Some(Waiting { requests: 1, ..Waiting::default() });
    for _ in 0..4 {
        assert_eq!(looks(&host.second(&[])), 240);
    }
}
