use anyhow::Result;
use blkheat_collector::analysis::similarity::{SimilarOptions, Stability, StabilityFinder};
use blkheat_collector::source::Series;
use blkheat_collector::text::{grouped, percent};
use blkheat_collector::units::{Span, Time};

use crate::arguments::{SimilarArgs, SourceArgs, values};
use crate::results::Results;
use crate::sheet::{Sheet, cells, or_dash};

/// Whether extents that move together on the first day still do later
#[derive(clap::Args)]
#[command(after_help = "Example:\n  blkheat stability heat --hours 08:00-20:00 --timezone Asia/Tokyo")]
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

pub fn analyse(series: &Series, options: SimilarOptions, period: Span) -> Result<Stability> {
    let selection = series.selection();
    // With --hours, periods start where those do, even if they wrap around midnight.
    let offset = Span::SECOND.times(selection.zone.to_offset(series.span.start.timestamp()).seconds().into());
    let anchor = selection.hours.map(|hours| (Time(0) + hours.start() - offset).floor(series.grid.epoch));
    let mut finder = StabilityFinder::new(series.grid, options, period, anchor)?;
    series.digests(|epoch| options.column(epoch)).try_for_each(|column| finder.push(column))?;
    finder.finish()
}

pub fn run(arguments: Arguments) -> Result<()> {
    let all = arguments.source.open_counts()?;
    let results =
        Results::of(&all, 1, |series| analyse(series, arguments.similar.options(), arguments.period));
    if arguments.json && results.devices.iter().any(|device| device.result.periods.len() < 2) {
        log::warn!("there is only one period to compare; use a shorter --period");
    }
    results.print(arguments.json, describe)
}

pub fn finding(stability: &Stability) -> String {
    let later: Vec<_> = stability
        .periods
        .iter()
        .skip(1)
        .filter_map(|period| period.intersect_rate.zip(period.shuffled_intersect_rate))
        .collect();
    let mean =
        |rate: fn(&(f64, f64)) -> f64| percent(later.iter().map(rate).sum::<f64>() / later.len() as f64);
    match (stability.periods.len(), later.len()) {
        (..2, _) => format!(
            "Stability needs more than one period of {}; record for longer, or use a shorter --period.",
            stability.period_seconds
        ),
        (_, 0) => "No extent is active in the first period at times that a later one shares.".to_owned(),
        _ => format!(
            "In later periods of {}, {} of extents stay with their first cluster, where chance would give {}.",
            stability.period_seconds,
            mean(|rates| rates.0),
            mean(|rates| rates.1)
        ),
    }
}

pub fn describe(sheet: &mut Sheet, series: &Series, stability: &Stability) {
    sheet.say(finding(stability));
    let number = |value: Option<f64>| or_dash(value, |value| format!("{value:.3}"));
    let rows = stability.periods.iter().filter(|_| stability.periods.len() > 1).map(|period| {
        cells![
            period.start.local(&series.selection().zone),
            grouped(period.epochs),
            number(period.dist_rate_mean),
            number(period.dist_rate_variance),
            or_dash(period.dist_rate_interval, |[low, high]| format!("{low:.2} to {high:.2}")),
            grouped(period.pairs_left_out),
            or_dash(period.intersect_rate, percent),
            or_dash(period.shuffled_intersect_rate, percent),
        ]
    });
    sheet.table(
        &[
            "<period",
            "epochs",
            "dist_rate",
            "variance",
            "95% interval",
            "left out",
            "intersect_rate",
            "shuffled",
        ],
        rows,
    );
}
