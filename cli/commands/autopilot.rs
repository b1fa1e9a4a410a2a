//! `blkheat autopilot`: a volume kept in shape while its load shifts.

use std::path::PathBuf;

use anyhow::{Result, ensure};
use blkheat_archive::is_archive;
use blkheat_collector::host::{Block, host_name};
use blkheat_collector::live::{Live, LiveOptions};
use blkheat_collector::stop::Stop;
use blkheat_control::autopilot::{Autopilot, EvenDisks, FastTier, Goal, Member, Volumes};
use blkheat_control::lvm;
use blkheat_model::epoch::{Grid, Reuse};
use blkheat_model::remedy::{Usage, explain};
use blkheat_model::series::{Detail, Selection, Series};
use blkheat_model::units::{Bytes, Span, Time};
use blkheat_model::volume::Volume;

use super::migrate::MoveArgs;
use crate::arguments::{BalanceArgs, KeepArgs, TierArgs, unused, values};
use crate::recorded;
use crate::session::{self, Session};

/// Older heat counts for nothing.
const HISTORY: Span = Span::DAY.times(7);

/// Keep the hot extents of a volume or a whole group on a fast disk, or its disks evenly loaded
#[derive(clap::Args)]
#[command(
    after_help = "Examples:\n  sudo blkheat autopilot vg/data --fast /dev/nvme0n1\n  sudo blkheat autopilot vg --fast /dev/nvme0n1 --out heat --apply\n  sudo blkheat autopilot vg/data --balance --apply"
)]
#[command(group = clap::ArgGroup::new("goal").required(true))]
pub struct Arguments {
    /// A volume group, or one volume: vg/lv, /dev/vg/lv, a thin pool, an encrypted mapping or a mount point
    #[arg(value_name = "LV|VG")]
    volume: String,
    /// Keep the hot extents on this physical volume
    #[arg(long, value_name = "PV", group = "goal")]
    fast: Option<String>,
    /// Keep the volume's disks evenly loaded
    #[arg(long, group = "goal")]
    balance: bool,

    /// Start from the last week of this archive [default: the one of --out]
    #[arg(long, value_name = "DIR")]
    history: Option<PathBuf>,
    /// Also record, into this archive
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,
    /// Record without the paths of files
    #[arg(long, requires = "out")]
    no_files: bool,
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
    keep: KeepArgs,
    #[command(flatten)]
    balancing: BalanceArgs,
    #[command(flatten)]
    tiers: TierArgs,
}

impl Arguments {
    /// The volumes that were named. Of a group, those that the fast disk must not hold are left out.
    fn members(&self) -> Result<Vec<Member>> {
        let member = |block: Block| {
            let mut migrator = self.moving.migrator(&lvm::volume_uuid(&block)?)?;
            let volume = migrator.volume()?;
            if let Some(fast) = &self.fast {
                volume.check_may_hold(lvm::find_disk(&volume, fast)?)?;
            }
            ensure!(
                !self.balance || volume.stripings.is_empty(),
                "{} is striped, so its load is spread already",
                volume.name
            );
            Ok(Member { block, migrator, volume })
        };
        let named = Block::find(&self.volume);
        let name = self.volume.strip_prefix("/dev/").unwrap_or(&self.volume).trim_end_matches('/');
        let could_be_group = !name.contains('/') && lvm::is_installed();
        if let Some(blocks) =
            could_be_group.then(|| lvm::movable_in_group(name)).transpose()?.flatten()
        {
            let usable = |block| {
                member(block)
                    .inspect_err(|error| log::warn!("left out: {}", explain(error)))
                    .ok()
            };
            return Ok(blocks.into_iter().filter_map(usable).collect());
        }
        let named = named?;
        let block = lvm::movable_under(&named)?;
        if block != named {
            log::info!(
                "the data of {} lies in {}, so that is what is watched and moved",
                named.name(),
                block.name()
            );
        }
        Ok(vec![member(block)?])
    }

    /// The volumes' last week in the archive, on the grid that it was stored with.
    fn stored(&self, members: &[Member]) -> Result<Vec<Series>> {
        let Some(archive) =
            self.history.as_ref().or(self.out.as_ref().filter(|out| is_archive(out)))
        else {
            return Ok(Vec::new());
        };
        ensure!(
            is_archive(archive),
            "{} is not an archive; give --history the folder that `record --out` writes",
            archive.display()
        );
        let selection = Selection {
            devices: members.iter().filter_map(|member| member.block.identity()).collect(),
            range: Time::now() - HISTORY..Time::MAX,
            detail: Detail::COUNTS,
            ..Selection::default()
        };
        let found = recorded::open(std::slice::from_ref(archive), selection, &Default::default());
        Ok(found
            .inspect_err(|error| log::warn!("starting without history: {}", explain(error)))
            .unwrap_or_default())
    }

    /// An extent is whole rows of LVM's, and both it and the epoch are multiples of those in the history.
    fn grid(&self, members: &[Member], stored: &[Series]) -> Result<Grid> {
        let epoch =
            self.epoch.unwrap_or(Grid::DEFAULT_EPOCH.min(self.tiers.options().limits.every));
        let mut rows =
            members.iter().map(|member| Grid { extent: member.volume.row_bytes(), epoch });
        let least = rows.try_fold(Grid { extent: Bytes(512), epoch }, Grid::common)?;
        let finest = stored.iter().map(|series| series.grid).try_fold(least, Grid::common)?;
        let size = members.iter().map(|member| member.volume.size()).sum();
        let extent = self
            .extent
            .unwrap_or(Bytes(Grid::default_extent(size).0.next_multiple_of(finest.extent.0)));
        ensure!(
            extent.0.is_multiple_of(finest.extent.0),
            Usage(format!(
                "--extent must be a whole multiple of {}, for LVM and any history",
                finest.extent
            ))
        );
        ensure!(
            self.epoch.is_none_or(|given| given == finest.epoch),
            Usage(format!(
                "--epoch must be a whole multiple of the history's, such as {}",
                finest.epoch
            ))
        );
        Ok(Grid { extent, epoch: finest.epoch })
    }

    /// The goal, and a few words that tell the user of it.
    fn goal(&self, volume: &Volume, grid: Grid) -> Result<(Box<dyn Goal>, String)> {
        if let Some(fast) = &self.fast {
            let disk = lvm::find_disk(volume, fast)?;
            let room = volume.room_on(disk, self.tiers.options().capacity, grid.extent)?;
            let goal = FastTier::new(volume.disks[disk].uuid.clone(), room, self.tiers.options());
            return Ok((Box::new(goal), format!("to keep the hottest {room} on {fast}")));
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
    if arguments.balance {
        unused::group::<TierArgs>(&["every", "budget", "max-segments"], "with --balance");
    } else {
        unused::group::<BalanceArgs>(&[], "without --balance");
    }
    let stop = Stop::on_signals()?;
    let members = arguments.members()?;
    let stored = arguments.stored(&members)?;
    let grid = arguments.grid(&members, &stored)?;
    let is_recording = arguments.out.is_some();
    let watched = LiveOptions {
        devices: members.iter().map(|member| member.block.name()).collect(),
        extent: Some(grid.extent),
        files: is_recording && !arguments.no_files,
        reuse_blocks: if is_recording {
            Reuse::RECORDED_BLOCKS.into()
        } else {
            Vec::new()
        },
        ..LiveOptions::default()
    };
    let volumes = Volumes::new(members, grid)?;
    let (goal, purpose) = arguments.goal(&volumes.joint()?, grid)?;
    let limits = arguments.tiers.options().limits;

    session::check_retention(arguments.out.as_deref(), &arguments.keep, grid.epoch, &stop)?;
    let mut live = Live::attach(watched)?;
    let mut session = Session::new(
        &host_name(),
        grid.epoch,
        arguments.out.as_deref(),
        &arguments.keep,
        Default::default(),
    )?;
    let mode = if arguments.moving.apply {
        ""
    } else {
        "; without --apply it only logs"
    };
    session::announce(&live, &format!("{purpose}, deciding every {}{mode}", limits.every));
    // The epoch that is running now is learned live.
    let ended = Time::MIN..Time::now().floor(grid.epoch);
    let history = stored
        .iter()
        .map(|series| series.within(ended.clone()).coarsened(grid))
        .collect();
    session
        .pipeline
        .add(Autopilot::start(goal, volumes, history, limits, stop.clone()));
    session.pipeline.run(&mut live, arguments.duration, &stop)
}
