//! `blkheat guard`: caps on noisy neighbours.

use std::path::{Path, PathBuf};

use anyhow::{Result, ensure};
use blkheat_analysis::guard::{Guard, GuardOptions, Policy};
use blkheat_analysis::place::parse_iops;
use blkheat_collector::host::Block;
use blkheat_collector::live::LiveOptions;
use blkheat_collector::pipeline::Pipeline;
use blkheat_collector::stop::Stop;
use blkheat_control::guard::Enforcer;
use blkheat_control::levers::Levers;
use blkheat_control::throttle::{self, STATE_FOLDER};
use blkheat_model::remedy::Usage;
use blkheat_model::units::{Bytes, Span};

use crate::arguments::{unused, values};
use crate::{output, session};

#[derive(Clone, Copy, clap::ValueEnum)]
enum PolicyName {
    /// Cap only tenants above their max-min fair share, and raise caps step by step
    Fair,
    /// Cap the biggest tenant at a fraction of its rate, for a while
    Top,
    /// Learn the disk's parameters, and let the kernel's io.cost share it out
    Cost,
}

/// Hold noisy neighbours back, through io.max or io.cost
#[derive(clap::Args)]
#[command(
    after_help = "Examples:\n  sudo blkheat guard sda\n  sudo blkheat guard sda --apply --weight postgresql=3 --never sshd\n  sudo blkheat guard --release"
)]
pub struct Arguments {
    /// The shared device
    #[arg(value_name = "DEVICE", required_unless_present = "release")]
    device: Option<String>,
    /// Really write io.max
    #[arg(long)]
    apply: bool,
    /// Only put back the limits that a killed guard has left, and exit
    #[arg(long)]
    release: bool,
    /// Whom to cap
    #[arg(long, default_value = "fair")]
    policy: PolicyName,
    /// The most requests a second that the device serves [default: learned]
    #[arg(long, value_name = "N", value_parser = parse_iops)]
    max_iops: Option<f64>,
    /// The most bytes a second that the device serves [default: learned]
    #[arg(long, value_name = "SIZE", value_parser = values::size)]
    max_bandwidth: Option<Bytes>,
    /// How often to decide
    #[arg(long, value_name = "DURATION", default_value = "5s", value_parser = values::whole_seconds)]
    interval: Span,
    /// Stop after this long
    #[arg(long, value_name = "DURATION")]
    duration: Option<Span>,
    /// A tenant's weight, where others have 1; may be repeated
    #[arg(long, value_name = "TENANT=N", value_parser = values::setting)]
    weight: Vec<(String, f64)>,
    /// Never cap a tenant below so many requests a second; may be repeated
    #[arg(long, value_name = "TENANT=IOPS", value_parser = values::setting)]
    floor: Vec<(String, f64)>,
    /// Never cap this tenant; may be repeated
    #[arg(long, value_name = "TENANT")]
    never: Vec<String>,
    /// Act from this share of the device's maximum on
    #[arg(long, value_name = "SHARE", default_value = "0.9", value_parser = values::share, hide_short_help = true)]
    trigger: f64,
    /// fair: the share of the device that is handed out
    #[arg(long, value_name = "SHARE", default_value = "0.87", value_parser = values::share, hide_short_help = true)]
    target: f64,
    /// top: the share of its rate that the biggest tenant keeps
    #[arg(long, value_name = "SHARE", default_value = "0.5", value_parser = values::share, hide_short_help = true)]
    fraction: f64,
    /// top: how long a cap lasts
    #[arg(
        long,
        value_name = "DURATION",
        default_value = "60s",
        hide_short_help = true
    )]
    hold: Span,
    /// Where the limits to restore are noted
    #[arg(long, value_name = "DIR", default_value = STATE_FOLDER, hide_short_help = true)]
    state_dir: PathBuf,
}

impl Arguments {
    fn warn_of_unused(&self) {
        if self.release {
            return unused::all_but(&["release", "state-dir", "apply"], "with --release");
        }
        let reason = "under this --policy";
        match self.policy {
            PolicyName::Fair => unused::flags(&["fraction", "hold"], reason),
            PolicyName::Top => unused::flags(&["target", "weight"], reason),
            PolicyName::Cost => unused::flags(&["fraction", "hold", "target"], reason),
        }
    }

    fn options(&self) -> GuardOptions {
        GuardOptions {
            policy: match self.policy {
                PolicyName::Fair => Policy::Fair,
                PolicyName::Top => Policy::Top,
                PolicyName::Cost => Policy::Cost,
            },
            max_iops: self.max_iops,
            max_bandwidth: self.max_bandwidth,
            weights: self.weight.clone(),
            floors: self.floor.clone(),
            exempt: self.never.clone(),
            trigger: self.trigger,
            target: self.target,
            fraction: self.fraction,
            hold: self.hold,
        }
    }
}

/// Puts back what a killed guard has left, on one disk or on all.
fn release_leftovers(named: Option<Block>, state_folder: &Path) -> Result<()> {
    let mut released = false;
    for disk in named.map_or_else(|| throttle::guarded_disks(state_folder), |block| vec![block]) {
        released |=
            Levers::open(state_folder, &disk, &disk.crypts_above())?.release(output::line)?;
    }
    if !released {
        output::line("no caps were left behind")?;
    }
    Ok(())
}

pub fn run(arguments: Arguments) -> Result<()> {
    arguments.warn_of_unused();
    let named = arguments.device.as_deref().map(Block::find).transpose()?;
    let Some(block) = named.clone().filter(|_| !arguments.release) else {
        return release_leftovers(named, &arguments.state_dir);
    };
    ensure!(
        !block.takes_bios() || arguments.max_iops.is_some() || arguments.max_bandwidth.is_some(),
        Usage(format!(
            "{} has no queue to learn its limit from; give --max-iops or --max-bandwidth, or guard the disk under it",
            block.name()
        ))
    );
    if matches!(arguments.policy, PolicyName::Cost) {
        ensure!(
            !block.is_multipath_head(),
            Usage(format!(
                "io.cost cannot act on {}, which only hands requests to its paths; use --policy fair",
                block.name()
            ))
        );
        ensure!(
            !block.takes_bios(),
            Usage(format!(
                "io.cost needs a disk with a queue; guard the disk under {}",
                block.name()
            ))
        );
        ensure!(
        arguments.never.is_empty() && arguments.floor.is_empty() && arguments.weight.is_empty(),
        Usage("io.cost shares the disk by each cgroup's io.weight, so --never, --floor and --weight do not apply; set IOWeight= on the unit".into())
    );
    }
    let mappings = block.crypts_above();
    let stop = Stop::on_signals()?;
    let mut enforcer = Enforcer::new(Guard::new(arguments.options()), block.clone(), output::line)?;
    if arguments.apply {
        enforcer.apply_through(Levers::open(&arguments.state_dir, &block, &mappings)?)?;
    }

    let mode = if arguments.apply {
        ""
    } else {
        "; without --apply it only logs"
    };
    let watched = LiveOptions {
        devices: [&block].into_iter().chain(&mappings).map(Block::name).collect(),
        waits: matches!(arguments.policy, PolicyName::Fair),
        ..LiveOptions::default()
    };
    let mut live = session::trace(
        watched,
        &format!("to guard it, deciding every {}{mode}", arguments.interval),
    )?;
    let mut pipeline = Pipeline::new(arguments.interval);
    pipeline.add(enforcer);
    pipeline.run(&mut live, arguments.duration, &stop)
}
