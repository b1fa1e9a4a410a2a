//! Four queueing disks under triangular hot spots, before and after balancing, and after the load shifts.

use blkheat_model::units::Extent;
use fastrand::Rng;
use serde::Serialize;

use super::{BalanceOptions, Disk, balance};

const DISKS: usize = 4;
/// 5 GB used and 2 GB free on each disk, in extents of 8 MB.
const USED: usize = 625;
const FREE: u64 = 250;
const SERVICE_SECONDS: f64 = 0.005;
/// Each client sends its next request when the last one is done.
const CLIENTS: usize = 32;
/// The lighter load, which arrives at random whatever the disks do.
const PACED_IOPS: f64 = 240.0;
const REQUESTS: usize = 100_000;

#[derive(Clone, Debug, Serialize)]
pub struct Stage {
    pub name: &'static str,
    pub moves: usize,
    pub throughput_iops: f64,
    pub paced_response_ms: f64,
}

struct Simulation {
    random: Rng,
    /// By extent.
    disk_of: Vec<usize>,
    /// The middle of each hot spot, and its share of requests.
    spots: [(f64, f64); 2],
}

impl Simulation {
    fn extent(&mut self) -> usize {
        let [(first, share), (second, more)] = self.spots;
        let roll = self.random.f64();
        let triangle = (self.random.f64() - self.random.f64()) * 250.0;
        match roll {
            _ if roll < share => (first + triangle) as usize,
            _ if roll < share + more => (second + triangle) as usize,
            _ => self.random.usize(..self.disk_of.len()),
        }
    }

    fn exponential(&mut self, mean: f64) -> f64 {
        -mean * (1.0 - self.random.f64()).ln()
    }

    /// Queues a request that arrives at `now`, and returns when it ends.
    fn serve(&mut self, free_at: &mut [f64; DISKS], now: f64) -> f64 {
        let extent = self.extent();
        let disk = self.disk_of[extent];
        free_at[disk] = free_at[disk].max(now) + self.exponential(SERVICE_SECONDS);
        free_at[disk]
    }

    fn measure(&mut self, name: &'static str, moves: usize) -> Stage {
        let mut free_at = [0.0; DISKS];
        let mut clients = [0.0f64; CLIENTS];
        for _ in 0..REQUESTS {
            let next = (0..CLIENTS)
                .min_by(|&left, &right| clients[left].total_cmp(&clients[right]))
                .unwrap_or(0);
            clients[next] = self.serve(&mut free_at, clients[next]);
        }
        let throughput_iops = REQUESTS as f64 / free_at.into_iter().fold(0.0, f64::max);
        let mut free_at = [0.0; DISKS];
        let mut now = 0.0;
        let mut waited = 0.0;
        for _ in 0..REQUESTS {
            now += self.exponential(1.0 / PACED_IOPS);
            waited += self.serve(&mut free_at, now) - now;
        }
        Stage {
            name,
            moves,
            throughput_iops,
            paced_response_ms: 1000.0 * waited / REQUESTS as f64,
        }
    }

    /// Balances by a sample of the load, as the real planner has to.
    fn rebalance(&mut self) -> usize {
        let mut loads = vec![0.0; self.disk_of.len()];
        for _ in 0..REQUESTS {
            loads[self.extent()] += 1.0;
        }
        let disk = |number: usize| {
            let own = (0..).zip(&self.disk_of).filter(|(_, disk)| **disk == number);
            let extents: Vec<_> =
                own.map(|(extent, _)| (Extent(extent), loads[extent as usize])).collect();
            Disk {
                name: String::new(),
                speed: 1.0,
                free: FREE + USED as u64 - extents.len() as u64,
                extents,
            }
        };
        let transfers =
            balance((0..DISKS).map(disk).collect(), BalanceOptions::default()).transfers;
        for step in transfers.iter() {
            self.disk_of[step.extent.0 as usize] = step.to;
        }
        transfers.len()
    }
}

pub fn simulate() -> Vec<Stage> {
    let disk_of = (0..DISKS * USED).map(|extent| extent / USED).collect();
    let mut simulation = Simulation {
        random: Rng::with_seed(1),
        disk_of,
        spots: [(310.0, 0.6), (940.0, 0.2)],
    };
    let mut stages = Vec::new();
    for (before, after) in [("unbalanced", "balanced"), ("load shifted", "balanced again")] {
        stages.push(simulation.measure(before, 0));
        let moves = simulation.rebalance();
        stages.push(simulation.measure(after, moves));
        simulation.spots = [(2190.0, 0.6), (1560.0, 0.2)];
    }
    stages
}

#[cfg(test)]
mod tests {
    #[test]
    fn it_agrees_with_queueing_theory() {
        let stages = super::simulate();
        // The busiest disk gets 65% of requests and serves 200 a second; each disk is an M/M/1 queue.
        let response: f64 = [0.65, 0.25, 0.05, 0.05]
            .iter()
            .map(|share| 1000.0 * share / (200.0 - 240.0 * share))
            .sum();
        assert!((stages[0].throughput_iops / (200.0 / 0.65) - 1.0).abs() < 0.02, "{stages:?}");
        assert!((stages[0].paced_response_ms / response - 1.0).abs() < 0.1, "{stages:?}");
        for pair in stages.chunks(2) {
            assert!(
                pair[1].throughput_iops > 1.7 * pair[0].throughput_iops
                    && pair[1].paced_response_ms < 0.6 * pair[0].paced_response_ms
            );
        }
    }
}
