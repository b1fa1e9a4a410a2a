//! `blkheat why`: what is wrong, its cause and its cure.

use anyhow::Result;
use blkheat_report::describe;
use blkheat_report::results::Results;

use crate::arguments::{SourceArgs, unused};
use crate::output;

/// What is wrong, its cause and its cure
#[derive(clap::Args)]
#[command(
    mut_arg("paths", SourceArgs::live_by_default),
    after_help = "Examples:\n  sudo blkheat why\n  sudo blkheat why --live 1m md0\n  blkheat why heat --since 03:00"
)]
pub struct Arguments {
    /// Print JSON, with every finding
    #[arg(long)]
    json: bool,
    /// How many causes to describe
    #[arg(long, value_name = "N", default_value_t = 5)]
    top: usize,
    #[command(flatten)]
    source: SourceArgs,
}

pub fn run(mut arguments: Arguments) -> Result<()> {
    unused::top_if(arguments.json);
    arguments.source.watches_members = true;
    let all = arguments.source.open_or_watch()?;
    output::results_with(Results::diagnosed(&all), arguments.json, |sheet, results| {
        describe::why::describe(sheet, results, arguments.top)
    })
}
