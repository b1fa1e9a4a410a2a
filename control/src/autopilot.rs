//! Keeps a volume's hot extents on a fast disk, or its disks evenly loaded, for as long as it runs.
//!
//! Heat is measured on the volume, above the copies that a move makes, so autopilot never mistakes its own
//! work for load. A move takes seconds to minutes, so deciding and moving happen on a thread of their own.
//! Epochs that close meanwhile wait, and are learned before the next decision.

use std::collections::HashMap;
use std::sync::mpsc::{Receiver, Sender};
use std::thread::JoinHandle;

use anyhow::{Context, Result, anyhow};
use blkheat_analysis::balance::BalanceOptions;
use blkheat_analysis::planner::Planner;
use blkheat_analysis::steering;
use blkheat_analysis::tiering::{Budget, Cadence, Limits, TierOptions, Tiering};
use blkheat_collector::stop::Stop;
use blkheat_model::consumer::Consumer;
use blkheat_model::epoch::{Epoch, Grid};
use blkheat_model::remedy::{explain, is_closed_pipe};
use blkheat_model::units::{Bytes, Extent, Span, Time};
use blkheat_model::volume::Volume;

use crate::migrator::Migrator;

/// With fewer requests than this, the disks' shares are mostly chance.
const REQUESTS_TO_BALANCE: f64 = 500.0;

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
}

impl EvenDisks {
    pub fn new(options: BalanceOptions, speeds: Vec<(String, f64)>) -> Self {
        Self {
            options,
            speeds,
            loads: HashMap::new(),
            seconds: 0.0,
        }
    }
}

impl Goal for EvenDisks {
    fn learn(&mut self, epoch: &Epoch) -> Result<()> {
        for cell in &epoch.cells {
            *self.loads.entry(cell.extent).or_default() += cell.requests() as f64;
        }
        self.seconds += epoch.observed.seconds();
        Ok(())
    }

    fn steer(&mut self, planner: &mut Planner, grid: Grid) -> Result<()> {
        if self.loads.values().sum::<f64>() < REQUESTS_TO_BALANCE {
            return Ok(());
        }
        let speeds = crate::lvm::disk_speeds(planner.volume(), &self.speeds)?;
        let speed = |name: &str| speeds.get(name).copied();
        let load = |extent| self.loads.get(&extent).map_or(0.0, |load| load / self.seconds);
        steering::toward_even(planner, grid, self.options, speed, load);
        for load in self.loads.values_mut() {
            *load /= 2.0;
        }
        self.seconds /= 2.0;
        Ok(())
    }
}

#[derive(Clone, Copy)]
pub struct AutopilotOptions {
    pub grid: Grid,
    pub limits: Limits,
}

/// The end of autopilot that the collector's loop feeds.
pub struct Autopilot {
    epochs: Sender<Epoch>,
    thread: JoinHandle<Result<()>>,
}

impl Autopilot {
    pub fn start(
        goal: Box<dyn Goal>,
        migrator: Migrator,
        volume: Volume,
        options: AutopilotOptions,
        stop: Stop,
    ) -> Self {
        let budget = Budget::new(options.limits.daily_budget, migrator.copies());
        let mut worker = Worker { goal, migrator, volume, budget, options, stop };
        let (epochs, waiting) = std::sync::mpsc::channel();
        let thread = std::thread::spawn(move || {
            let outcome = worker.learn_and_decide(&waiting);
            worker.stop.request();
            outcome
        });
        Self { epochs, thread }
    }
}

impl Consumer for Autopilot {
    fn epochs(&mut self, closed: &[Epoch]) -> Result<()> {
        for epoch in closed {
            // A worker that has ended has also requested a stop, and `finish` tells why.
            let _ = self.epochs.send(epoch.clone());
        }
        Ok(())
    }

    fn finish(self: Box<Self>, _open: &[Epoch]) -> Result<()> {
        drop(self.epochs);
        self.thread.join().map_err(|_| anyhow!("autopilot's thread failed"))?
    }
}

struct Worker {
    goal: Box<dyn Goal>,
    migrator: Migrator,
    /// The layout. Without `--apply`, it is the layout as it would be by now.
    volume: Volume,
    budget: Budget,
    options: AutopilotOptions,
    stop: Stop,
}

impl Worker {
    fn learn_and_decide(&mut self, epochs: &Receiver<Epoch>) -> Result<()> {
        let mut cadence = Cadence::new(self.options.limits.every);
        while let Ok(first) = epochs.recv() {
            for epoch in std::iter::once(first).chain(epochs.try_iter()) {
                cadence.pass(self.options.grid.epoch);
                self.goal.learn(&epoch)?;
            }
            if self.stop.requested() || !cadence.take_turn() {
                continue;
            }
            // LVM may well work at the next decision, but output that nobody reads will not come back.
            match self.decide() {
                Err(error) if !is_closed_pipe(&error) => log::warn!("{}", explain(&error)),
                outcome => outcome?,
            }
        }
        Ok(())
    }

    fn decide(&mut self) -> Result<()> {
        let now = Time::now();
        if self.migrator.manner.apply {
            self.volume = self.migrator.volume()?;
            self.budget = Budget::new(self.options.limits.daily_budget, self.migrator.copies());
        }
        let mut planner = Planner::new(
            self.volume.clone(),
            Some(self.budget.left(now)),
            self.options.limits.most_segments,
        );
        self.goal.steer(&mut planner, self.options.grid)?;
        let (_, steps) = planner.finish();
        if !steps.is_empty() {
            (self.migrator.manner.announce)(&format!(
                "{} {}:",
                now.floor(Span::SECOND),
                self.volume.name
            ))?;
        }
        self.budget.spend(now, self.volume.bytes_in(&steps));
        self.migrator.take_all(&steps, &mut self.volume, &self.stop)?;
        Ok(())
    }
}
