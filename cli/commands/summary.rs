use anyhow::Result;
use blkheat_collector::analysis::summary::{Summary, Totals};
use blkheat_collector::source::Series;
use blkheat_collector::text::{counted, grouped, latency, percent, share, short};
use blkheat_collector::units::Bytes;
use rayon::prelude::*;

use crate::arguments::SourceArgs;
use crate::results::Results;
use crate::sheet::{Sheet, bar, cells, or_dash};

/// With more devices, the table only ranks them.
const DESCRIBED: usize = 3;

/// Totals, latency, skew and the hottest extents; ranks many devices
#[derive(clap::Args)]
#[command(after_help = "Examples:\n  blkheat summary heat --since 2h\n  blkheat summary hm_0.csv.gz --json")]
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

pub fn totals(series: &Series) -> Totals {
    let add_stretch = |mut totals: Totals, stretch| {
        series.epochs_in(stretch).for_each(|epoch| totals.push(&epoch));
        totals
    };
    let stretches = series.stretches(64).into_par_iter();
    stretches.fold(Totals::default, add_stretch).reduce(Totals::default, Totals::followed_by)
}

/// The busiest first.
pub fn ranked(all: &[Series], hottest: usize) -> Results<'_, Summary> {
    let mut results =
        Results::of(all, 64, |series| Ok(totals(series).summary(&series.device, series.grid, hottest)));
    results.devices.sort_by_key(|device| std::cmp::Reverse(device.result.reads + device.result.writes));
    results
}

pub fn rank(sheet: &mut Sheet, results: &Results<'_, Summary>) {
    let rows = results.devices.iter().zip(1..).map(|(device, rank)| {
        let (summary, requests) = (&device.result, device.result.reads + device.result.writes);
        let p99 = [summary.device_time.read, summary.device_time.write]
            .into_iter()
            .flatten()
            .map(|found| found.p99_ns)
            .max();
        cells![
            rank,
            device.series.device.host,
            device.series.device.name,
            grouped(requests),
            summary.read_bytes + summary.write_bytes,
            short(summary.mean_iops),
            percent(share(summary.writes, requests)),
            percent(summary.skew),
            or_dash(p99, |time| latency(time as f64)),
            grouped(summary.lost),
        ]
    });
    sheet.table(
        &["#", "<host", "<device", "requests", "bytes", "IOPS", "writes", "in top 1%", "worst p99", "lost"],
        rows,
    );
}

pub fn run(arguments: Arguments) -> Result<()> {
    let all = arguments.source.open()?;
    let (results, mut sheet) = (ranked(&all, arguments.top), Sheet::default());
    if all.len() > 1 {
        sheet.heading(format!(
            "{}, the busiest first{}",
            counted(all.len() as u64, "device"),
            if all.len() > DESCRIBED { "; --device shows one in full" } else { "" }
        ));
        rank(&mut sheet, &results);
    }
    results.print_after(sheet, if all.len() > DESCRIBED { 0 } else { DESCRIBED }, arguments.json, describe)
}

pub fn describe(sheet: &mut Sheet, series: &Series, summary: &Summary) {
    let zone = &series.selection().zone;
    let Some((start, end)) = summary.start.zip(summary.end) else {
        return sheet.say("Nothing was recorded in the selected time.");
    };
    let peak = summary
        .peak_time
        .map(|time| format!(", and {} at the peak ({})", short(summary.peak_iops), time.local(zone)))
        .unwrap_or_default();
    let zone_name = start.in_zone(zone).strftime("%Z").to_string();
    sheet.say(format!(
        "From {} to {} {zone_name}: {} observed, in {}.",
        start.local(zone),
        end.local(zone),
        summary.observed_seconds,
        counted(summary.epochs, "epoch")
    ));
    sheet.say(format!("{} requests a second on average{peak}.", short(summary.mean_iops)));

    let sides = [
        ("reads", summary.reads, summary.read_bytes, summary.read_sizes),
        ("writes", summary.writes, summary.write_bytes, summary.write_sizes),
    ];
    let rows = sides.map(|(name, requests, bytes, mix)| {
        let mut row = cells![
            name,
            grouped(requests),
            bytes,
            or_dash(bytes.0.checked_div(requests), |mean| Bytes(mean).to_string())
        ];
        row.extend(
            [mix.up_to_4k, mix.up_to_16k, mix.up_to_128k, mix.larger]
                .map(|count| percent(share(count, requests))),
        );
        row
    });
    sheet.table(&["<", "requests", "bytes", "mean size", "≤4K", "≤16K", "≤128K", "larger"], rows);
    let stages = [("device", summary.device_time), ("queue", summary.queue_time)];
    let rows = stages.into_iter().flat_map(|(stage, both)| {
        [("reads", both.read), ("writes", both.write)].map(|(name, found)| (stage, name, found))
    });
    let rows = rows.filter_map(|(stage, name, found)| {
        let times =
            found.map(|found| [found.p50_ns, found.p90_ns, found.p99_ns, found.p999_ns, found.max_ns])?;
        Some([format!("{name}, {stage}")].into_iter().chain(times.map(|time| latency(time as f64))).collect())
    });
    sheet.table(&["<latency", "p50", "p90", "p99", "p99.9", "max"], rows);
    let events = [
        ("flushes", summary.flushes),
        ("discards", summary.discards),
        ("other", summary.other_requests),
        ("errors", summary.errors),
        ("untimed", Some(summary.untimed)),
        ("lost", Some(summary.lost)),
    ];
    sheet.say(
        events
            .iter()
            .filter_map(|(name, count)| Some(format!("{name} {}", grouped((*count)?))))
            .collect::<Vec<_>>()
            .join(", "),
    );
    if summary.active_extents > 0 {
        let tenth = summary
            .skew_curve
            .iter()
            .find(|point| point.capacity_share == 0.1)
            .map_or(0.0, |point| point.request_share);
        let active = counted(summary.active_extents, "extent");
        sheet.say(format!(
            "The hottest 1% of capacity takes {} of requests, and the hottest 10% takes {}; {active} in use.",
            percent(summary.skew),
            percent(tenth)
        ));
    }
    let most = summary.hottest.first().map_or(1.0, |hot| hot.share);
    let rows = summary.hottest.iter().map(|hot| {
        cells![
            hot.offset.as_offset(),
            grouped(hot.reads),
            grouped(hot.writes),
            hot.bytes,
            percent(hot.share),
            bar(hot.share / most)
        ]
    });
    sheet.table(&["hottest extents", "reads", "writes", "bytes", "share", "<"], rows);
}
