//! `blkheat similar`: which extents are busy at the same times.

use anyhow::Result;
use blkheat_analysis::Analysis;
use blkheat_analysis::similarity::Similarity;
use blkheat_report::describe;
use blkheat_report::results::Results;

use crate::arguments::{SimilarArgs, SourceArgs, unused};
use crate::output;

/// Which extents are busy at the same times: nearest extents and clusters
#[derive(clap::Args)]
#[command(
    after_help = "Examples:\n  blkheat similar heat --hours 08:00-20:00\n  blkheat similar hm_0.csv.gz --extent 1G --clusters 5 --json"
)]
pub struct Arguments {
    /// Print JSON, with every extent
    #[arg(long)]
    json: bool,
    /// How many clusters and pairs to list
    #[arg(long, value_name = "N", default_value_t = 10)]
    top: usize,
    #[command(flatten)]
    similar: SimilarArgs,
    #[command(flatten)]
    source: SourceArgs,
}

pub fn run(arguments: Arguments) -> Result<()> {
    unused::top_if(arguments.json);
    let all = arguments.source.open_counts()?;
    let results = Results::of(&all, 1, |series| {
        Similarity::new(series.grid, arguments.similar.options())
            .run(series)
            .map(|found| found.with_files(series).with_peaks(series))
    });
    output::results(results, arguments.json, |sheet, series, similar| {
        describe::similar::describe(sheet, series, similar, arguments.top);
        describe::similar::describe_distributions(sheet, similar);
    })
}
