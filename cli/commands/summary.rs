//! `blkheat summary`: totals for one device, or a ranking of many.

use anyhow::Result;
use blkheat_model::text::counted;
use blkheat_report::describe;
use blkheat_report::results::Results;

use crate::arguments::SourceArgs;
use crate::output;

/// With more devices, the table only ranks them.
const DESCRIBED: usize = 3;

/// Totals, latency, skew and the hottest extents; ranks many devices
#[derive(clap::Args)]
#[command(
    after_help = "Examples:\n  blkheat summary heat --since 2h\n  blkheat summary hm_0.csv.gz --json"
)]
pub struct Arguments {
    /// Print JSON
    #[arg(long)]
    json: bool,
    /// How many of the hottest extents to list
    #[arg(long, value_name = "N", default_value_t = 10)]
    top: usize,
    #[command(flatten)]
    source: SourceArgs,
}

pub fn run(arguments: Arguments) -> Result<()> {
    let all = arguments.source.open_totals()?;
    output::results_with(Results::ranked(&all, arguments.top), arguments.json, |sheet, ranked| {
        let is_too_many = all.len() > DESCRIBED;
        if all.len() > 1 {
            let hint = if is_too_many {
                "; --device shows one in full"
            } else {
                ""
            };
            sheet.heading(format!(
                "{}, the busiest first{hint}",
                counted(all.len() as u64, "device")
            ));
            describe::summary::rank(sheet, ranked, usize::MAX);
        }
        if !is_too_many {
            ranked.describe(sheet, DESCRIBED, describe::summary::describe);
        }
    })
}
