//! `blkheat advise`: what to move to a fast tier.

use std::path::PathBuf;

use anyhow::Result;
use blkheat_analysis::tiering::Advisor;
use blkheat_control::planning;
use blkheat_model::text::shell_word;
use blkheat_report::describe;
use blkheat_report::results::Results;

use crate::arguments::{SourceArgs, TierArgs, unused};
use crate::{carrying_out, output};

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
    let paths = arguments.source.paths.iter().map(|path| shell_word(&path.to_string_lossy()));
    let source = paths.collect::<Vec<_>>().join(" ");
    output::results(results, arguments.json, |sheet, series, advised| {
        let commands = carrying_out::commands(advised, series, &source, arguments.plan.as_deref());
        describe::advice::describe(sheet, &advised.advice, commands.as_ref(), arguments.top);
    })
}
