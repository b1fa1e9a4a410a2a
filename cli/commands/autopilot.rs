//! `blkheat autopilot`: a volume kept in shape while its load shifts.

use anyhow::{Result, ensure};

use blkheat_collector::host::Block;
use blkheat_collector::live::LiveOptions;
use blkheat_collector::pipeline::Pipeline;
use blkheat_collector::stop::Stop;
use blkheat_control::autopilot::{Autopilot, AutopilotOptions, EvenDisks, FastTier, Goal};
use blkheat_control::lvm;
use blkheat_model::epoch::Grid;
use blkheat_model::remedy::Usage;
use blkheat_model::units::{Bytes, Span};
use blkheat_model::volume::Volume;

use super::migrate::MoveArgs;
use crate::arguments::{BalanceArgs, TierArgs, values};
use crate::session;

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

impl Arguments {
    fn grid(&self, volume: &Volume) -> Result<Grid> {
        let usual = Bytes(Grid::default_extent(volume.size()).0.next_multiple_of(volume.unit.0));
        let extent = self.extent.unwrap_or(usual);
        ensure!(
            extent.0.is_multiple_of(volume.unit.0),
            Usage(format!("--extent must be a whole multiple of LVM's extent, {}", volume.unit))
        );
        Ok(Grid {
            extent,
            epoch: self.epoch.unwrap_or(Grid::DEFAULT_EPOCH.min(self.tiers.options().limits.every)),
        })
    }

    /// The goal, and a few words that tell the user of it.
    fn goal(&self, volume: &Volume, grid: Grid) -> Result<(Box<dyn Goal>, String)> {
        if let Some(fast) = &self.fast {
            let disk = lvm::find_disk(volume, fast)?;
            let room = volume.room_on(disk, self.tiers.options().capacity, grid.extent)?;
            let goal = FastTier::new(volume.disks[disk].uuid.clone(), room, self.tiers.options());
            return Ok((Box::new(goal), format!("to keep its hottest {room} on {fast}")));
        }
        let admitted = lvm::disk_speeds(volume, &self.balancing.speed)?.len();
        let is_spread =
            volume.segments.iter().any(|segment| segment.disk != volume.segments[0].disk);
        ensure!(
            admitted > 1 || is_spread,
            "{} lies on one disk; admit others with --speed PV=IOPS",
            volume.name
        );
        let goal = EvenDisks::new(self.balancing.options(), self.balancing.speed.clone());
        Ok((Box::new(goal), "to keep its disks even".to_owned()))
    }
}

pub fn run(arguments: Arguments) -> Result<()> {
    let stop = Stop::on_signals()?;
    let block = Block::find(&arguments.volume)?;
    let mut migrator = arguments.moving.migrator(&lvm::volume_uuid(&block)?)?;
    let volume = migrator.volume()?;
    let grid = arguments.grid(&volume)?;
    let (goal, purpose) = arguments.goal(&volume, grid)?;

    let limits = arguments.tiers.options().limits;
    let mode = if arguments.moving.apply {
        ""
    } else {
        "; without --apply it only logs"
    };
    let watched = LiveOptions {
        devices: vec![block.name()],
        extent: Some(grid.extent),
        ..LiveOptions::default()
    };
    let mut live =
        session::trace(watched, &format!("{purpose}, deciding every {}{mode}", limits.every))?;
    let options = AutopilotOptions { grid, limits };
    let mut pipeline = Pipeline::new(grid.epoch);
    pipeline.add(Autopilot::start(goal, migrator, volume, options, stop.clone()));
    pipeline.run(&mut live, arguments.duration, &stop)
}
