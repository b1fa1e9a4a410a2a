//! `blkheat backtest`: how each tiering policy would have done.

use anyhow::Result;
use blkheat_analysis::Analysis;
use blkheat_analysis::tiering::{Backtest, TierOptions};
use blkheat_report::describe;
use blkheat_report::results::Results;

use crate::arguments::{SourceArgs, TierArgs};
use crate::output;

/// Score tiering policies on a device's own history
#[derive(clap::Args)]
#[command(
    after_help = "Example:\n  blkheat backtest heat --fast-capacity 50G --copy-rate 200M --half-life 10m"
)]
pub struct Arguments {
    /// Print JSON
    #[arg(long)]
    json: bool,
    /// List each policy's moves
    #[arg(long)]
    moves: bool,
    /// Hold every policy to autopilot's --every and --budget
    #[arg(long)]
    limited: bool,
    #[command(flatten)]
    tiers: TierArgs,
    #[command(flatten)]
    source: SourceArgs,
}

pub fn run(arguments: Arguments) -> Result<()> {
    let all = arguments.source.open()?;
    let options = TierOptions {
        keep_moves: arguments.moves,
        limits_all: arguments.limited,
        ..arguments.tiers.options()
    };
    let results =
        Results::of(&all, 16, |series| Ok(Backtest::for_series(series, &options)?.run(series)));
    output::results(results, arguments.json, |sheet, series, scores| {
        describe::backtest::describe(sheet, series, scores, options.capacity.is_none())
    })
}
