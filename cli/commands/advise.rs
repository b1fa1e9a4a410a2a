use std::path::PathBuf;

use anyhow::Result;
use blkheat_collector::advice::tiering::{Action, Advice, Advisor, TierOptions};
use blkheat_collector::cure::Cure;
use blkheat_collector::host::lvm;
use blkheat_collector::plan::{Plan, PlannedMove, Planner, Volume};
use blkheat_collector::source::Series;
use blkheat_collector::text::{counted, percent};
use serde::Serialize;

use super::backtest;
use crate::arguments::{SourceArgs, TierArgs};
use crate::results::Results;
use crate::sheet::{Sheet, bar, cells};

/// What to tier, cache, pin or demote, and what a larger fast tier would buy
#[derive(clap::Args)]
#[command(
    after_help = "Examples:\n  blkheat advise heat --fast-capacity 100G\n  sudo blkheat advise heat --device vg-data --fast /dev/nvme0n1 --plan plan.json"
)]
pub struct Arguments {
    /// Print JSON
    #[arg(long)]
    json: bool,
    /// The fast physical volume, if the device is a logical volume on this host
    #[arg(long, value_name = "PV")]
    fast: Option<String>,
    /// Write the moves as a plan, for `blkheat migrate`
    #[arg(long, value_name = "FILE")]
    plan: Option<PathBuf>,
    /// How many ranges to list
    #[arg(long, value_name = "N", default_value_t = 12)]
    top: usize,
    #[command(flatten)]
    tiers: TierArgs,
    #[command(flatten)]
    source: SourceArgs,
}

#[derive(Serialize)]
struct Advised {
    #[serde(flatten)]
    advice: Advice,
    commands: Vec<String>,
    #[serde(skip)]
    plan: Plan,
}

pub fn advisor(series: &Series, options: TierOptions) -> Result<Advisor> {
    let mut advisor = Advisor::new(&series.device, series.grid, options)?.with_sizing();
    series.epochs().for_each(|epoch| advisor.push(&epoch));
    Ok(advisor)
}

fn anywhere(series: &Series, options: TierOptions) -> Result<Advised> {
    let advice = advisor(series, options)?.advice(None, &series.selection().zone);
    let moves = advice.advice.iter().filter(|line| line.planned).map(|line| {
        let to = if line.action == Action::Demote { "slow" } else { "fast" }.to_owned();
        PlannedMove { offset: line.offset, length: line.length, from: None, to, reason: line.reason.clone() }
    });
    Ok(Advised { plan: Plan::new("advise", &series.device, moves.collect()), advice, commands: Vec::new() })
}

fn on_lvm(series: &Series, mut options: TierOptions, volume: Volume, fast: &str) -> Result<Advised> {
    let fast = lvm::find_disk(&volume, fast)?;
    options.capacity = Some(volume.room_on(fast, options.capacity, series.grid.extent)?);
    let advice = advisor(series, options)?
        .advice(Some(&volume.ranges_on(fast).collect::<Vec<_>>()), &series.selection().zone);
    let mut planner = Planner::new(volume, None, Planner::MOST_SEGMENTS);
    // Demotions come last in the advice and first in the plan, where they make room.
    for line in advice.advice.iter().filter(|line| line.action == Action::Demote) {
        planner.move_off(line.offset..line.offset + line.length, fast, &line.reason);
    }
    for line in advice.advice.iter().filter(|line| line.planned && line.action != Action::Demote) {
        planner.move_to(line.offset..line.offset + line.length, fast, &line.reason);
    }
    let plan = planner.into_plan("advise", &series.device);
    Ok(Advised { commands: plan.commands(), advice, plan })
}

pub fn run(arguments: Arguments) -> Result<()> {
    let all = arguments.source.open_one_if(
        arguments.fast.as_ref().map(|_| "--fast").or(arguments.plan.as_ref().map(|_| "--plan")),
    )?;
    let results = Results::of(&all, 16, |series| match &arguments.fast {
        Some(fast) => on_lvm(
            series,
            arguments.tiers.options(),
            lvm::volume_of(&series.device).cure("--fast needs one, and --fast-capacity works anywhere")?,
            fast,
        ),
        None => anywhere(series, arguments.tiers.options()),
    });
    results.write_plan(arguments.plan.as_deref(), |_, advised| advised.plan.clone())?;
    results.print(arguments.json, |sheet, series, advised| {
        describe(sheet, &advised.advice, arguments.top);
        sheet.table(&["<to carry it out"], advised.commands.iter().map(|command| cells![command]));
        if arguments.fast.is_none()
            && series.device.identity.as_ref().is_some_and(|identity| identity.starts_with("LVM-"))
        {
            sheet.say(
                "This is a logical volume: name its fast disk with --fast PV to get the pvmove commands.",
            );
        }
    })
}

pub fn describe(sheet: &mut Sheet, advice: &Advice, top: usize) {
    sheet.say(format!("{}.", backtest::tier(advice.fast_capacity, advice.assumed, advice.copy_rate)));
    sheet.say(&advice.verdict);
    let mut lines: Vec<_> = advice.advice.iter().collect();
    lines.sort_by(|left, right| right.expected_share.total_cmp(&left.expected_share));
    let rows = lines.iter().take(top).map(|line| {
        cells![
            line.action.name(),
            line.offset.as_offset(),
            line.length,
            line.cost,
            percent(line.expected_share),
            line.reason
        ]
    });
    sheet.table(&["<action", "offset", "size", "cost", "requests", "<reason"], rows);
    if lines.len() > top {
        sheet.say(format!("These are the busiest {top} of {}.", counted(lines.len() as u64, "range")));
    }
    backtest::describe(sheet, &advice.backtest);
    let gains =
        [0.0].into_iter().chain(advice.sizing.iter().map(|point| point.fast_share)).zip(&advice.sizing);
    let rows = gains.map(|(smaller, point)| {
        cells![
            point.capacity,
            point.moved_bytes,
            percent(point.fast_share),
            format!("{:+.1}", 100.0 * (point.fast_share - smaller)),
            bar(point.fast_share)
        ]
    });
    sheet.table(&["fast tier", "moved", "served fast", "points gained", "<"], rows);
}
