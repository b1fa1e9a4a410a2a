//! Keeps a volume's hot extents on a fast disk, or its disks evenly loaded, for as long as it runs.
//!
//! Heat is measured on the volume, above the copies that a move makes, so autopilot never mistakes its own
//! work for load. A move takes seconds to minutes, so deciding and moving happen on a thread of their own.
//! Epochs that close meanwhile wait, and are learned before the next decision.

mod goals;
mod volumes;

use std::sync::mpsc::{Receiver, Sender};
use std::thread::JoinHandle;

use anyhow::{Result, anyhow};
use blkheat_analysis::planner::Planner;
use blkheat_analysis::tiering::{Budget, Cadence, Limits};
use blkheat_collector::stop::Stop;
use blkheat_model::consumer::Consumer;
use blkheat_model::epoch::Epoch;
use blkheat_model::remedy::{explain, is_closed_pipe};
use blkheat_model::series::{Series, in_step};
use blkheat_model::text::counted;
use blkheat_model::units::Time;

pub use self::goals::{EvenDisks, FastTier, Goal};
pub use self::volumes::{Member, Volumes};

/// The end of autopilot that the collector's loop feeds.
pub struct Autopilot {
    epochs: Sender<Vec<Epoch>>,
    thread: JoinHandle<Result<()>>,
}

impl Autopilot {
    /// It learns from `history` before anything else. That must be on the volumes' grid, and have ended.
    pub fn start(
        goal: Box<dyn Goal>,
        volumes: Volumes,
        history: Vec<Series>,
        limits: Limits,
        stop: Stop,
    ) -> Self {
        let budget = Budget::new(limits.daily_budget, volumes.copies());
        let mut worker = Worker {
            goal,
            volumes,
            budget,
            cadence: Cadence::new(limits.every),
            limits,
            stop,
        };
        let (epochs, waiting) = std::sync::mpsc::channel();
        let thread = std::thread::spawn(move || {
            let outcome = worker.recall(&history).and_then(|()| worker.learn_and_decide(&waiting));
            worker.stop.request();
            outcome
        });
        Self { epochs, thread }
    }
}

impl Consumer for Autopilot {
    fn epochs(&mut self, closed: &[Epoch]) -> Result<()> {
        for of_one_time in closed.chunk_by(|left, right| left.start == right.start) {
            // A worker that has ended has also requested a stop, and `finish` tells why.
            let _ = self.epochs.send(of_one_time.to_vec());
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
    volumes: Volumes,
    budget: Budget,
    cadence: Cadence,
    limits: Limits,
    stop: Stop,
}

impl Worker {
    /// Takes one epoch of each volume.
    fn learn(&mut self, epochs: &[Epoch]) -> Result<()> {
        self.cadence.pass(self.volumes.grid.epoch);
        self.volumes.joint_epoch(epochs).map_or(Ok(()), |epoch| self.goal.learn(&epoch))
    }

    fn recall(&mut self, history: &[Series]) -> Result<()> {
        let mut count = 0;
        for epochs in in_step(history.iter().map(Series::epochs)) {
            if self.stop.requested() {
                return Ok(());
            }
            self.learn(&epochs)?;
            count += 1;
        }
        if count > 0 {
            log::info!("learned from {} in the archive", counted(count, "epoch"));
        }
        Ok(())
    }

    fn learn_and_decide(&mut self, waiting: &Receiver<Vec<Epoch>>) -> Result<()> {
        while let Ok(first) = waiting.recv() {
            for epochs in std::iter::once(first).chain(waiting.try_iter()) {
                self.learn(&epochs)?;
            }
            if self.stop.requested() || !self.cadence.take_turn() {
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
        if self.volumes.applies() {
            self.volumes.look_again()?;
            self.budget = Budget::new(self.limits.daily_budget, self.volumes.copies());
        }
        let mut planner = Planner::new(
            self.volumes.joint()?,
            Some(self.budget.left(now)),
            self.limits.most_segments,
        );
        self.goal.steer(&mut planner, self.volumes.grid)?;
        let (joint, steps) = planner.finish();
        self.budget.spend(now, joint.bytes_in(&steps));
        self.volumes.take_all(&steps, &self.stop)
    }
}
