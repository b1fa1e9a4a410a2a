//! `blkheat advise`: what to move to a fast tier.

use std::path::PathBuf;

use anyhow::Result;
use blkheat_analysis::tiering::Advisor;
use blkheat_control::planning;
use blkheat_report::describe;
use blkheat_report::results::Results;

use crate::arguments::{SourceArgs, TierArgs, unused};
use crate::output;
use crate::this_host::commands_of;

/// Whether a fast disk should be a tier or a cache, what it would serve, and what to move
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

pub fn run(mut arguments: Arguments) -> Result<()> {
    unused::top_if(arguments.json);
    arguments.source.reuse_blocks = Advisor::CHUNKS.into();
    let needs_one = arguments
        .fast
        .as_ref()
        .map(|_| "--fast")
        .or(arguments.plan.as_ref().map(|_| "--plan"));
    let all = arguments.source.open_one_if(needs_one)?;
    let results = Results::of(&all, 16, |series| match &arguments.fast {
        Some(fast) => planning::advise_on_lvm(series, arguments.tiers.options(), fast),
        None => planning::advise_anywhere(series, arguments.tiers.options()),
    });
    output::plan(arguments.plan.as_deref(), &results, |_, advised| advised.plan.clone())?;
    output::results(results, arguments.json, |sheet, series, advised| {
        describe::advice::describe(sheet, &advised.advice, arguments.top);
        describe::advice::describe_commands(sheet, &commands_of(advised));
        let is_volume = series
            .device
            .identity
            .as_ref()
            .is_some_and(|identity| identity.starts_with("LVM-"));
        if is_volume && arguments.fast.is_none() {
            sheet.say("This is a logical volume: name its fast disk with --fast PV to get the pvmove commands.");
        }
    })
}
