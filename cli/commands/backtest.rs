use anyhow::Result;
use blkheat_collector::advice::tiering::{Backtest, Score, Side, TierOptions};
use blkheat_collector::text::percent;
use blkheat_collector::units::{Bytes, Span};
use serde::Serialize;

use crate::arguments::{SourceArgs, TierArgs};
use crate::results::Results;
use crate::sheet::{Sheet, bar, cells};

/// Score six tiering policies on a device's own history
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
    #[command(flatten)]
    tiers: TierArgs,
    #[command(flatten)]
    source: SourceArgs,
}

#[derive(Serialize)]
struct Scores {
    fast_capacity: Bytes,
    copy_rate: Bytes,
    half_life_seconds: Span,
    policies: Vec<Score>,
}

pub fn run(arguments: Arguments) -> Result<()> {
    let (all, options) = (
        arguments.source.open_counts()?,
        TierOptions { keep_moves: arguments.moves, ..arguments.tiers.options() },
    );
    let results = Results::of(&all, 16, |series| {
        let mut backtest = Backtest::new(&series.device, series.grid, &options)?;
        series.epochs().for_each(|epoch| backtest.push(&epoch));
        Ok(Scores {
            fast_capacity: backtest.capacity(),
            copy_rate: options.copy_rate,
            half_life_seconds: options.half_life,
            policies: backtest.scores(),
        })
    });
    results.print(arguments.json, |sheet, series, scores| {
        sheet.say(format!(
            "{}; decay has a half-life of {}.",
            tier(scores.fast_capacity, options.capacity.is_none(), scores.copy_rate),
            scores.half_life_seconds
        ));
        describe(sheet, &scores.policies);
        let moves = scores
            .policies
            .iter()
            .flat_map(|policy| policy.moves.iter().flatten().map(move |step| (policy.name, step)));
        let rows = moves.map(|(name, step)| {
            cells![
                name,
                step.time.local(&series.selection().zone),
                step.offset.as_offset(),
                if step.to == Side::Fast { "fast" } else { "slow" }
            ]
        });
        sheet.table(&["<policy", "<time", "offset", "<to"], rows);
    })
}

pub fn tier(capacity: Bytes, assumed: bool, copy_rate: Bytes) -> String {
    let assumed = if assumed { " (assumed: 5% of the device; set --fast-capacity)" } else { "" };
    format!("A fast tier of {capacity}{assumed}, copying {copy_rate} a second")
}

pub fn describe(sheet: &mut Sheet, policies: &[Score]) {
    let moved = |score: &Score| {
        if score.name.starts_with("best") { "(hindsight)".to_owned() } else { score.moved_bytes.to_string() }
    };
    sheet.table(
        &["<backtest", "moved", "served fast", "<"],
        policies
            .iter()
            .map(|score| cells![score.name, moved(score), percent(score.fast_share), bar(score.fast_share)]),
    );
}
