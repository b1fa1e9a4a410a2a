//! `blkheat stability`: whether similarity lasts.

use anyhow::Result;
use blkheat_analysis::Analysis;
use blkheat_analysis::similarity::StabilityFinder;
use blkheat_model::units::Span;
use blkheat_report::describe;
use blkheat_report::results::Results;

use crate::arguments::{SimilarArgs, SourceArgs, values};
use crate::output;

/// Whether extents that move together on the first day still do later
#[derive(clap::Args)]
#[command(
    after_help = "Example:\n  blkheat stability heat --hours 08:00-20:00 --timezone Asia/Tokyo"
)]
pub struct Arguments {
    /// Print JSON
    #[arg(long)]
    json: bool,
    /// Length of the periods that are compared
    #[arg(long, value_name = "DURATION", default_value = "1d", value_parser = values::duration)]
    period: Span,
    #[command(flatten)]
    similar: SimilarArgs,
    #[command(flatten)]
    source: SourceArgs,
}

pub fn run(arguments: Arguments) -> Result<()> {
    let all = arguments.source.open_counts()?;
    let results = Results::of(&all, 1, |series| {
        StabilityFinder::for_series(series, arguments.similar.options(), arguments.period)?
            .run(series)
    });
    if arguments.json && results.devices.iter().any(|device| device.result.periods.len() < 2) {
        log::warn!("there is only one period to compare; use a shorter --period");
    }
    output::results(results, arguments.json, describe::stability::describe)
}
