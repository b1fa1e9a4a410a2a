//! What autopilot can steer toward: a fast tier, or evenly loaded disks.

use std::collections::HashMap;

use anyhow::{Context, Result};
use blkheat_analysis::balance::{BalanceOptions, Moments};
use blkheat_analysis::planner::Planner;
use blkheat_analysis::steering;
use blkheat_analysis::tiering::{TierOptions, Tiering};
use blkheat_model::epoch::{Epoch, Grid};
use blkheat_model::units::{Bytes, Extent, Time};

/// With fewer requests than this, the disks' shares are mostly chance.
const REQUESTS_TO_BALANCE: f64 = 500.0;
/// What was busy together is remembered for longer than the means: it counts half after so many decisions.
const MOMENTS_HALF_LIFE: f64 = 6.0;

/// What autopilot steers toward, with what it has learned about the load.
pub trait Goal: Send {
    fn learn(&mut self, epoch: &Epoch) -> Result<()>;
    /// Adds the moves that are due now.
    fn steer(&mut self, planner: &mut Planner, grid: Grid) -> Result<()>;
}

/// The hottest extents belong on one fast disk.
pub struct FastTier {
    disk_uuid: String,
    /// What the volume may have on that disk.
    room: Bytes,
    options: TierOptions,
    /// Made with the first epoch.
    tiering: Option<Tiering>,
    /// The end of the last epoch.
    reached: Time,
}

impl FastTier {
    pub fn new(disk_uuid: String, room: Bytes, options: TierOptions) -> Self {
        let options = TierOptions { capacity: Some(room), ..options };
        Self {
            disk_uuid,
            room,
            options,
            tiering: None,
            reached: Time::MIN,
        }
    }
}

impl Goal for FastTier {
    fn learn(&mut self, epoch: &Epoch) -> Result<()> {
        // After the clock has stepped back, what was learned lies in the future, and learning starts again.
        let tiering = match &mut self.tiering {
            Some(tiering) if epoch.start >= self.reached => tiering,
            outdated => outdated.insert(Tiering::new(&epoch.device, epoch.grid, &self.options)?),
        };
        tiering.learn(epoch);
        self.reached = epoch.end();
        Ok(())
    }

    fn steer(&mut self, planner: &mut Planner, _: Grid) -> Result<()> {
        let Some(tiering) = &self.tiering else {
            return Ok(());
        };
        let disks = &planner.volume().disks;
        let fast = disks
            .iter()
            .position(|disk| disk.uuid == self.disk_uuid)
            .context("the fast disk has left the group")?;
        tiering.steer(planner, fast, self.room);
        Ok(())
    }
}

/// The volume's disks should be equally busy.
pub struct EvenDisks {
    options: BalanceOptions,
    /// The speeds that the user gave, by the disks' names as typed.
    speeds: Vec<(String, f64)>,
    /// Requests by extent, and the seconds that they took. Both halve with each decision.
    loads: HashMap<Extent, f64>,
    seconds: f64,
    moments: Moments,
}

impl EvenDisks {
    pub fn new(options: BalanceOptions, speeds: Vec<(String, f64)>) -> Self {
        Self {
            options,
            speeds,
            loads: HashMap::new(),
            seconds: 0.0,
            moments: Moments::default(),
        }
    }
}

impl Goal for EvenDisks {
    fn learn(&mut self, epoch: &Epoch) -> Result<()> {
        for cell in &epoch.cells {
            *self.loads.entry(cell.extent).or_default() += cell.requests() as f64;
        }
        self.seconds += epoch.observed.seconds();
        self.moments.push(epoch);
        Ok(())
    }

    fn steer(&mut self, planner: &mut Planner, grid: Grid) -> Result<()> {
        if self.loads.values().sum::<f64>() < REQUESTS_TO_BALANCE {
            return Ok(());
        }
        let speeds = crate::lvm::disk_speeds(planner.volume(), &self.speeds)?;
        let speed = |name: &str| speeds.get(name).copied();
        let load = |extent| self.loads.get(&extent).map_or(0.0, |load| load / self.seconds);
        steering::toward_even(planner, grid, self.options, speed, load, &self.moments);
        self.moments.fade(0.5f64.powf(1.0 / MOMENTS_HALF_LIFE));
        for load in self.loads.values_mut() {
            *load /= 2.0;
        }
        self.seconds /= 2.0;
        Ok(())
    }
}
