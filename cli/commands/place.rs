//! `blkheat place`: a device spread over several tiers.

use std::path::PathBuf;

use anyhow::Result;
use blkheat_analysis::place::{TierSpec, place};
use blkheat_analysis::summary::Totals;
use blkheat_control::planning;
use blkheat_report::describe;
use blkheat_report::results::Results;

use crate::arguments::SourceArgs;
use crate::output;

/// Place a device over several tiers, and find the pool's limit
#[derive(clap::Args)]
#[command(
    after_help = "Example:\n  blkheat place heat --tier nvme:100G:200k --tier ssd:500G:50k --tier hdd:4T:800"
)]
pub struct Arguments {
    /// A tier, the fastest first; repeat it. Tiers named after a logical volume's disks make a plan for LVM
    #[arg(long, value_name = "NAME:CAPACITY:IOPS", required = true)]
    tier: Vec<TierSpec>,
    /// Write the capped placement as a plan
    #[arg(long, value_name = "FILE")]
    plan: Option<PathBuf>,
    /// Print JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    source: SourceArgs,
}

pub fn run(arguments: Arguments) -> Result<()> {
    let all = arguments.source.open_one_if(arguments.plan.as_ref().map(|_| "--plan"))?;
    let results = Results::of(&all, 16, |series| {
        place(
            &Totals::of(series).loads(),
            series.grid,
            series.device.capacity,
            &arguments.tier,
        )
    });
    output::plan(arguments.plan.as_deref(), &results, planning::placement)?;
    output::results(results, arguments.json, describe::place::describe)
}
