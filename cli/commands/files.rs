//! `blkheat files`: which files a device works for.

use anyhow::Result;
use blkheat_analysis::Analysis;
use blkheat_analysis::files::{FileRanking, Grouping, Order};
use blkheat_report::describe;
use blkheat_report::results::Results;

use crate::arguments::{Need, SourceArgs, values};
use crate::output;

/// Which files are read and written, and by whom
#[derive(clap::Args)]
#[command(
    mut_arg("paths", SourceArgs::live_by_default),
    after_help = "Examples:\n  sudo blkheat files\n  sudo blkheat files --live 1m /srv --by folder\n  blkheat files heat --since 03:00 --until 03:30 --sort bytes"
)]
pub struct Arguments {
    /// Print JSON
    #[arg(long)]
    json: bool,
    /// List files, or add up those of each folder, or each family of numbered files
    #[arg(long, default_value = "file", value_parser = values::choice::<Grouping>())]
    by: Grouping,
    /// What to rank by; time is the time that requests waited
    #[arg(long, default_value = "requests", value_parser = values::choice::<Order>())]
    sort: Order,
    /// How many to list; one more line holds the rest [default: 20, or 1000 in JSON]
    #[arg(long, value_name = "N")]
    top: Option<usize>,
    #[command(flatten)]
    source: SourceArgs,
}

pub fn run(mut arguments: Arguments) -> Result<()> {
    arguments.source.need = Need::Files;
    let all = arguments.source.open_or_watch()?;
    let top = arguments.top.unwrap_or(if arguments.json { 1000 } else { 20 });
    let mut results = Results::of(&all, 16, |series| {
        Ok(FileRanking::new(arguments.by, arguments.sort, top).run(series))
    });
    results.devices.sort_by_key(|device| std::cmp::Reverse(device.result.requests));
    output::results_with(results, arguments.json, |sheet, results| {
        let busy = results.devices.iter().filter(|device| device.result.requests > 0).count();
        results.describe(sheet, busy.max(1), describe::files::describe);
    })
}
