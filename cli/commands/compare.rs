//! `blkheat compare`: what changed between two spans of time.

use std::path::PathBuf;

use anyhow::{Context, Result, ensure};
use blkheat_analysis::Analysis;
use blkheat_analysis::compare::{Comparison, SpanTotals, compare};
use blkheat_model::epoch::Measured;
use blkheat_model::series::{Detail, Series};
use blkheat_model::units::{Span, Time};
use blkheat_report::describe;
use blkheat_report::results::Results;

use crate::arguments::{SourceArgs, unused, values};
use crate::output;

/// What changed in load, latency, files, tenants and hot ranges
#[derive(clap::Args)]
#[command(
    mut_arg("paths", |paths| paths.required_unless_present("at")),
    group = clap::ArgGroup::new("sides").required(true),
    after_help = "Examples:\n  blkheat compare heat --at 14:05 --span 30m\n  blkheat compare monday --with tuesday"
)]
pub struct Arguments {
    /// Compare what came before this time with what came after it
    #[arg(long, value_name = "TIME", group = "sides", allow_hyphen_values = true)]
    at: Option<String>,
    /// Compare SOURCE, as before, with this one, as after; may be repeated
    #[arg(long, value_name = "SOURCE", group = "sides", conflicts_with = "live")]
    with: Vec<PathBuf>,
    /// Take only so much time on each side of --at [default: all that is selected]
    #[arg(long, value_name = "DURATION", conflicts_with = "with", value_parser = values::duration)]
    span: Option<Span>,
    /// Print JSON, with every change
    #[arg(long)]
    json: bool,
    /// How many changes to list
    #[arg(long, value_name = "N", default_value_t = 15)]
    top: usize,
    #[command(flatten)]
    source: SourceArgs,
}

fn comparison(before: &Series, after: &Series) -> Result<Comparison> {
    let totals = |series: &Series| {
        SpanTotals::new(series.grid.extent).run(&series.with_detail(Detail::EVERYTHING))
    };
    let earlier = totals(before);
    let later = totals(after);
    ensure!(earlier.is_recorded(), "nothing is recorded on the side before");
    ensure!(later.is_recorded(), "nothing is recorded on the side after");
    Ok(compare(&earlier, &later).with_files(before, after))
}

fn split(series: &Series, at: Time, span: Option<Span>) -> Result<Comparison> {
    let zone = &series.selection().zone;
    // The epoch that holds the moment has some of the change in it, and so counts as after.
    let at = at.floor(series.grid.epoch);
    ensure!(
        series.span.start < at && at < series.span.end,
        "--at must lie within the data, which runs from {} to {}, and after its first epoch",
        series.span.start.local(zone),
        series.span.end.local(zone)
    );
    let start = span.map_or(Time::MIN, |span| at - span);
    let end = span.map_or(Time::MAX, |span| at + span);
    comparison(&series.within(start..at), &series.within(at..end))
}

/// The same device in the other source: by identity, by host and name, by name alone, or as the only one.
fn partner<'a>(series: &Series, others: &'a [Series], is_alone: bool) -> Option<&'a Series> {
    let device = &series.device;
    let is_identical =
        |other: &&Series| device.identity.is_some() && other.device.identity == device.identity;
    let is_of_its_host = |other: &&Series| other.device.host == device.host;
    let namesakes = || others.iter().filter(|other| other.device.name == device.name);
    others
        .iter()
        .find(|other| other.device.is(device))
        .or_else(|| others.iter().filter(is_of_its_host).find(is_identical))
        .or_else(|| namesakes().find(is_of_its_host))
        .or_else(|| others.iter().find(is_identical))
        .or_else(|| namesakes().next())
        .or(others.first().filter(|_| is_alone && others.len() == 1))
}

pub fn run(arguments: Arguments) -> Result<()> {
    unused::top_if(arguments.json);
    let at = arguments.source.moment("--at", arguments.at.as_ref())?;
    let mut all = arguments.source.open()?;
    let others = match at {
        Some(_) => Vec::new(),
        None => {
            let mut second = arguments.source.clone();
            second.paths = arguments.with;
            second.open()?
        }
    };
    let is_alone = all.len() == 1;
    let has_both_sides = |series: &Series| match at {
        Some(at) => series.span.start < at.floor(series.grid.epoch) && at < series.span.end,
        None => partner(series, &others, is_alone).is_some(),
    };
    // A disk that was added or removed must not fail the comparison of the others.
    if all.iter().any(has_both_sides) {
        for series in all.extract_if(.., |series| !has_both_sides(series)) {
            log::warn!(
                "{} on {} is left out: it is on one side only",
                series.device.label(),
                series.device.host
            );
        }
    }
    let mut results = Results::of(&all, 16, |series| match at {
        Some(at) => split(series, at, arguments.span),
        None => {
            let other = partner(series, &others, is_alone);
            comparison(
                series,
                other.context("--with has no such device; choose one with --device")?,
            )
        }
    });
    for device in &mut results.devices {
        if let Some(after) = partner(device.series, &others, is_alone).and_then(Series::sampling) {
            device.sampled.get_or_insert_default().add(&after);
        }
    }
    let requests =
        |found: &Comparison| [&found.before, &found.after].map(|side| side.reads + side.writes);
    results
        .devices
        .sort_by_key(|device| std::cmp::Reverse(requests(&device.result).into_iter().max()));
    output::results_with(results, arguments.json, |sheet, results| {
        let busy = results
            .devices
            .iter()
            .filter(|device| requests(&device.result) != [0, 0])
            .count();
        results.describe(sheet, busy.max(1), |sheet, series, found| {
            describe::compare::describe(sheet, series, found, arguments.top)
        });
    })
}
