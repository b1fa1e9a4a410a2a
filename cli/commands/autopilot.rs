use std::collections::HashMap;
use std::sync::mpsc::Receiver;

use anyhow::{Result, anyhow, ensure};
use blkheat_collector::advice::steering::{self, Budget};
use blkheat_collector::advice::tiering::{Advisor, TierOptions};
use blkheat_collector::epoch::{Epoch, Epocher, Grid};
use blkheat_collector::host::migrator::Migrator;
use blkheat_collector::host::{Block, lvm};
use blkheat_collector::plan::{Planner, Volume};
use blkheat_collector::source::clock::{self, Stop};
use blkheat_collector::source::live::LiveOptions;
use blkheat_collector::units::{Bytes, Extent, Span, Time};

use super::migrate::MoveArgs;
use crate::arguments::{BalanceArgs, TierArgs, values};
use crate::{Usage, output, session};

/// With fewer requests than this, the disks' shares are mostly chance.
const REQUESTS_TO_BALANCE: f64 = 500.0;

/// Keep a logical volume's hot extents on a fast disk, or its disks evenly loaded
#[derive(clap::Args)]
#[command(
    after_help = "Examples:\n  sudo blkheat autopilot vg/data --fast /dev/nvme0n1\n  sudo blkheat autopilot vg/data --balance --apply"
)]
#[command(group = clap::ArgGroup::new("goal").required(true))]
pub struct Arguments {
    /// The logical volume: vg/lv, /dev/vg/lv or its mount point
    #[arg(value_name = "LV")]
    volume: String,
    /// Keep the hot extents on this physical volume
    #[arg(long, value_name = "PV", group = "goal")]
    fast: Option<String>,
    /// Keep the volume's disks evenly loaded
    #[arg(long, group = "goal")]
    balance: bool,
    /// How often to decide
    #[arg(long, value_name = "DURATION", default_value = "10m", value_parser = values::whole_seconds)]
    every: Span,
    /// The most bytes to move in any 24 hours
    #[arg(long, value_name = "SIZE", default_value = "256G")]
    budget: Bytes,
    /// Stop after this long
    #[arg(long, value_name = "DURATION")]
    duration: Option<Span>,
    /// Size of an extent: a whole multiple of LVM's [default: at most 8,192 to the volume]
    #[arg(long, value_name = "SIZE", value_parser = values::extent)]
    extent: Option<Bytes>,
    /// Length of an epoch [default: 1m, or --every if that is shorter]
    #[arg(long, value_name = "DURATION", value_parser = values::whole_seconds)]
    epoch: Option<Span>,
    #[command(flatten)]
    moving: MoveArgs,
    #[command(flatten)]
    balancing: BalanceArgs,
    #[command(flatten)]
    tiers: TierArgs,
}

/// What has been learned about the load. Heat is measured on the volume, above the copies that a move makes.
enum Goal {
    /// The fast disk's UUID, its room, and the policy once an epoch has come.
    Fast(String, Bytes, Option<Box<Advisor>>),
    /// Requests by extent and the seconds that they took, both fading from one decision to the next.
    Even(HashMap<Extent, f64>, f64),
}

struct Pilot<'a> {
    arguments: &'a Arguments,
    grid: Grid,
    goal: Goal,
    migrator: Migrator,
    /// The layout; without `--apply`, as it would be by now.
    volume: Volume,
    budget: Budget,
    reached: Time,
}

impl Pilot<'_> {
    fn learn(&mut self, epoch: &Epoch) -> Result<()> {
        let stepped_back = epoch.start < std::mem::replace(&mut self.reached, epoch.end());
        match &mut self.goal {
            Goal::Fast(_, room, advisor) => {
                let options = TierOptions { capacity: Some(*room), ..self.arguments.tiers.options() };
                let known = advisor.take().filter(|_| !stepped_back);
                advisor
                    .insert(
                        known.map_or_else(
                            || Advisor::new(&epoch.device, self.grid, options).map(Box::new),
                            Ok,
                        )?,
                    )
                    .push(epoch);
            }
            Goal::Even(loads, seconds) => {
                epoch
                    .cells
                    .iter()
                    .for_each(|cell| *loads.entry(cell.extent).or_default() += cell.requests() as f64);
                *seconds += epoch.observed.seconds();
            }
        }
        Ok(())
    }

    fn decide(&mut self, stop: &Stop) -> Result<()> {
        let (arguments, now) = (self.arguments, Time::now());
        if arguments.moving.apply {
            self.volume = self.migrator.volume()?;
            self.budget = Budget::new(arguments.budget, self.migrator.copies());
        }
        let mut planner =
            Planner::new(self.volume.clone(), Some(self.budget.left(now)), arguments.balancing.max_segments);
        match &mut self.goal {
            Goal::Fast(uuid, room, Some(advisor)) => {
                let fast = self
                    .volume
                    .disks
                    .iter()
                    .position(|disk| disk.uuid == *uuid)
                    .ok_or_else(|| anyhow!("the fast disk has left the group"))?;
                steering::toward_fast(&mut planner, advisor, self.grid, fast, *room);
            }
            Goal::Even(loads, seconds) if loads.values().sum::<f64>() >= REQUESTS_TO_BALANCE => {
                let (speeds, load) =
                    (super::balance::speeds(&self.volume, &arguments.balancing.speed)?, |extent| {
                        loads.get(&extent).map_or(0.0, |load| load / *seconds)
                    });
                steering::toward_even(
                    &mut planner,
                    self.grid,
                    arguments.balancing.options(),
                    |name| speeds.get(name).copied(),
                    load,
                );
                loads.values_mut().chain([seconds]).for_each(|value| *value /= 2.0);
            }
            _ => {}
        }
        let steps = planner.finish().1;
        if !steps.is_empty() {
            output::line(&format!("{} {}:", now.floor(Span::SECOND), self.volume.name))?;
        }
        self.budget.spend(now, steps.iter().map(|step| self.volume.unit.times(step.to.count)).sum());
        arguments.moving.take(&mut self.migrator, &steps, &mut self.volume, stop).map(drop)
    }

    /// Epochs that close during a move wait in the channel, and are learned before the next decision.
    fn fly(&mut self, epochs: &Receiver<Epoch>, stop: &Stop) -> Result<()> {
        let mut waited = Span::ZERO;
        while let Ok(first) = epochs.recv() {
            for epoch in [first].into_iter().chain(epochs.try_iter()) {
                waited += self.grid.epoch;
                self.learn(&epoch)?;
            }
            if waited >= self.arguments.every && !stop.requested() {
                waited = Span::ZERO;
                match self.decide(stop) {
                    Err(error) if !output::is_closed_pipe(&error) => log::warn!("{error:#}"),
                    result => result?,
                }
            }
        }
        Ok(())
    }
}

pub fn run(arguments: Arguments) -> Result<()> {
    let (stop, block) = (Stop::on_signals()?, Block::find(&arguments.volume)?);
    let mut migrator = arguments.moving.migrator(&lvm::volume_uuid(&block)?)?;
    let volume = migrator.volume()?;
    let extent = arguments
        .extent
        .unwrap_or_else(|| Bytes(Grid::default_extent(volume.size()).0.next_multiple_of(volume.unit.0)));
    ensure!(
        extent.0.is_multiple_of(volume.unit.0),
        Usage(format!("--extent must be a whole multiple of LVM's extent, {}", volume.unit))
    );
    let grid = Grid { extent, epoch: arguments.epoch.unwrap_or(Grid::DEFAULT_EPOCH.min(arguments.every)) };
    let (goal, purpose) = match &arguments.fast {
        Some(fast) => {
            let disk = lvm::find_disk(&volume, fast)?;
            let room = volume.room_on(disk, arguments.tiers.options().capacity, extent)?;
            (
                Goal::Fast(volume.disks[disk].uuid.clone(), room, None),
                format!("to keep its hottest {room} on {fast}"),
            )
        }
        None => {
            let named = super::balance::speeds(&volume, &arguments.balancing.speed)?.len();
            ensure!(
                named > 1 || volume.segments.iter().any(|segment| segment.disk != volume.segments[0].disk),
                "{} lies on one disk; admit others with --speed PV=IOPS",
                volume.name
            );
            (Goal::Even(HashMap::new(), 0.0), "to keep its disks even".to_owned())
        }
    };
    let mode = if arguments.moving.apply { "" } else { "; without --apply it only logs" };
    let options = LiveOptions { devices: vec![block.name()], extent: Some(extent), processes: false };
    let mut live = session::trace(options, &format!("{purpose}, deciding every {}{mode}", arguments.every))?;
    let budget = Budget::new(arguments.budget, migrator.copies());
    let mut pilot = Pilot { arguments: &arguments, grid, goal, migrator, volume, budget, reached: Time::MIN };

    let ((closed, epochs), mut epocher, stop) = (std::sync::mpsc::channel(), Epocher::new(grid.epoch), &stop);
    std::thread::scope(|scope| {
        let duration = arguments.duration;
        let ticking = scope.spawn(move || {
            let ticked = clock::run(&mut live, duration, stop, |ticks| {
                epocher.push(ticks).into_iter().try_for_each(|epoch| Ok(closed.send(epoch)?))
            });
            stop.request();
            ticked
        });
        let flown = pilot.fly(&epochs, stop);
        stop.request();
        flown.and(ticking.join().map_err(|_| anyhow!("the tracing thread failed"))?)
    })
}
