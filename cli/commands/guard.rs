use std::path::PathBuf;

use anyhow::{Result, ensure};
use blkheat_collector::advice::guard::{Guard, GuardOptions, Policy};
use blkheat_collector::advice::place::parse_iops;
use blkheat_collector::epoch::{Epoch, Epocher};
use blkheat_collector::host::throttle::{self, STATE_FOLDER, Throttle};
use blkheat_collector::host::{Block, CgroupTree};
use blkheat_collector::source::clock::{self, Stop};
use blkheat_collector::source::live::LiveOptions;
use blkheat_collector::units::{Bytes, Span};

use crate::arguments::values;
use crate::{Usage, output, session};

#[derive(Clone, Copy, clap::ValueEnum)]
enum PolicyName {
    /// Cap only tenants above their max-min fair share, and raise caps step by step
    Fair,
    /// Cap the biggest tenant at a fraction of its rate, for a while
    Top,
}

/// Cap noisy neighbours through io.max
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
    #[arg(long, value_name = "DURATION", default_value = "60s", hide_short_help = true)]
    hold: Span,
    /// Where the limits to restore are noted
    #[arg(long, value_name = "DIR", default_value = STATE_FOLDER, hide_short_help = true)]
    state_dir: PathBuf,
}

fn release(throttle: &mut Throttle) -> Result<usize> {
    let released = throttle.release_all()?;
    released
        .iter()
        .try_for_each(|cgroup| output::line(&format!("released {cgroup}: its earlier limits are back")))?;
    Ok(released.len())
}

fn act(guard: &mut Guard, mut throttle: Option<&mut Throttle>, interval: &Epoch) -> Result<()> {
    let known = guard.capacity();
    let decisions = guard.decide(interval, &throttle::own_cgroup());
    guard
        .capacity()
        .filter(|now| Some(now) != known.as_ref())
        .inspect(|now| log::info!("{} serves {now}", interval.device.name));
    for decision in decisions {
        if let Some(throttle) = &mut throttle
            && !throttle.set(&decision.cgroup, decision.limits)?
        {
            guard.forget(&decision.cgroup);
            log::info!("{} has gone", decision.tenant);
            continue;
        }
        let action = match (decision.limits, throttle.is_some()) {
            (Some(limits), true) => format!("capped {} at {limits}: {}", decision.tenant, decision.reason),
            (Some(limits), false) => {
                format!("would cap {} at {limits}: {}", decision.tenant, decision.reason)
            }
            (None, _) => format!("released {}: {}", decision.tenant, decision.reason),
        };
        match &throttle {
            Some(throttle) => throttle.log(&action),
            // No cap is in force, so the next interval says nothing about its effect.
            None => guard.forget(&decision.cgroup),
        }
        output::line(&format!("{} {action}", interval.end()))?;
    }
    Ok(())
}

pub fn run(arguments: Arguments) -> Result<()> {
    let named = arguments.device.as_deref().map(Block::find).transpose()?;
    let (Some(block), false) = (&named, arguments.release) else {
        let disks = named.map_or_else(|| throttle::guarded_disks(&arguments.state_dir), |block| vec![block]);
        let released = disks
            .iter()
            .map(|disk| release(&mut Throttle::open(&arguments.state_dir, disk)?))
            .sum::<Result<usize>>()?;
        return if released == 0 { output::line("no caps were left behind") } else { Ok(()) };
    };
    let Arguments {
        max_iops,
        max_bandwidth,
        weight: weights,
        floor: floors,
        never: exempt,
        trigger,
        target,
        fraction,
        hold,
        interval,
        ..
    } = arguments;
    ensure!(
        !block.takes_bios() || max_iops.is_some() || max_bandwidth.is_some(),
        Usage(format!(
            "{} has no queue to learn its limit from; give --max-iops or --max-bandwidth, or guard the disk under it",
            block.name()
        ))
    );
    let stop = Stop::on_signals()?;
    CgroupTree::caveat(CgroupTree::find().as_ref()).inspect(|caveat| log::warn!("{caveat}"));
    let mut throttle = arguments.apply.then(|| Throttle::open(&arguments.state_dir, block)).transpose()?;
    throttle.as_mut().map(release).transpose()?;

    let policy = [Policy::Fair, Policy::Top][arguments.policy as usize];
    let mut guard = Guard::new(GuardOptions {
        policy,
        max_iops,
        max_bandwidth,
        weights,
        floors,
        exempt,
        trigger,
        target,
        fraction,
        hold,
    });
    let purpose = format!(
        "to guard it, deciding every {interval}{}",
        if arguments.apply { "" } else { "; without --apply it only logs" }
    );
    let mut live =
        session::trace(LiveOptions { devices: vec![block.name()], ..LiveOptions::default() }, &purpose)?;
    let mut epocher = Epocher::new(interval);
    clock::run(&mut live, arguments.duration, &stop, |ticks| {
        let mut whole =
            epocher.push(ticks).into_iter().filter(|epoch| epoch.observed.0 * 5 >= interval.0 * 3);
        whole.try_for_each(|epoch| act(&mut guard, throttle.as_mut(), &epoch))
    })?;
    throttle.as_mut().map(release).transpose().map(drop)
}
