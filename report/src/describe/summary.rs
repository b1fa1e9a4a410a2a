//! A device's totals, and the ranking of many devices.

use blkheat_analysis::summary::Summary;
use blkheat_model::epoch::SizeMix;
use blkheat_model::series::Series;
use blkheat_model::text::{
    counted, grouped, latency, or_dash, percent, share, short, three_digits,
};
use blkheat_model::units::Bytes;

use super::files::in_brief;
use super::requests;
use crate::results::Results;
use crate::sheet::{Entry, Sheet, bar, cells, numbers, words};

pub fn rank(sheet: &mut Sheet, results: &Results<'_, Summary>, most: usize) {
    let rows = results.devices.iter().take(most).zip(1..).map(|(device, rank)| {
        let summary = &device.result;
        let requests = device.result.reads + device.result.writes;
        let p99 = [summary.device_time.read, summary.device_time.write]
            .into_iter()
            .flatten()
            .map(|found| found.p99_ns)
            .max();
        cells![
            rank,
            &device.series.device.host,
            device.series.device.label(),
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
        &[
            numbers("#"),
            words("host"),
            words("device"),
            numbers("requests"),
            numbers("bytes"),
            numbers("IOPS"),
            numbers("writes"),
            numbers("in top 1%"),
            numbers("worst p99"),
            numbers("uncounted"),
        ],
        rows,
    );
}

pub fn describe(sheet: &mut Sheet, series: &Series, summary: &Summary) {
    let zone = &series.selection().zone;
    let Some((start, end)) = summary.start.zip(summary.end) else {
        return sheet.say("Nothing was recorded in the selected time.");
    };
    let peak = summary
        .peak_time
        .map(|time| {
            format!(", and {} at the peak ({})", short(summary.peak_iops), time.local(zone))
        })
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

    super::coverage::describe(sheet, &summary.partial, "");
    occupancy(sheet, summary);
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
        let class =
            |count: fn(SizeMix) -> u64| or_dash(mix, |mix| percent(share(count(mix), requests)));
        row.extend(cells![
            class(|mix| mix.up_to_4k),
            class(|mix| mix.up_to_16k),
            class(|mix| mix.up_to_128k),
            class(|mix| mix.larger)
        ]);
        row
    });
    sheet.table(
        &[
            words(""),
            numbers("requests"),
            numbers("bytes"),
            numbers("mean size"),
            numbers("≤4K"),
            numbers("≤16K"),
            numbers("≤128K"),
            numbers("larger"),
        ],
        rows,
    );
    let stages = [("device", summary.device_time), ("queue", summary.queue_time)];
    let rows = stages.into_iter().flat_map(|(stage, both)| {
        [("reads", both.read), ("writes", both.write)].map(|(name, found)| (stage, name, found))
    });
    let rows = rows.chain([
        ("device", "flushes", summary.flush_time),
        ("device", "discards", summary.discard_time),
    ]);
    let rows = rows.filter_map(|(stage, name, found)| {
        let times = found
            .map(|found| [found.p50_ns, found.p90_ns, found.p99_ns, found.p999_ns, found.max_ns])?;
        Some(
            [format!("{name}, {stage}")]
                .into_iter()
                .chain(times.map(|time| latency(time as f64)))
                .map(Entry::from)
                .collect(),
        )
    });
    sheet.table(
        &[
            words("latency"),
            numbers("p50"),
            numbers("p90"),
            numbers("p99"),
            numbers("p99.9"),
            numbers("max"),
        ],
        rows,
    );
    let events = [
        ("flushes", summary.flushes),
        ("discards", summary.discards),
        ("other", summary.other_requests),
        ("errors", summary.errors),
        ("untimed", Some(summary.untimed)),
        ("uncounted", Some(summary.lost)),
    ];
    sheet.say(
        events
            .iter()
            .filter_map(|(name, count)| Some(format!("{name} {}", grouped((*count)?))))
            .collect::<Vec<_>>()
            .join(", "),
    );
    requests::describe(sheet, "failed", &summary.failed[..summary.failed.len().min(10)], zone);
    requests::describe(sheet, "slowest", &summary.slowest, zone);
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
            bar(hot.share / most),
            in_brief(&hot.busiest_files)
        ]
    });
    sheet.table(
        &[
            numbers("hottest extents"),
            numbers("reads"),
            numbers("writes"),
            numbers("bytes"),
            numbers("share"),
            words(""),
            words("busiest files"),
        ],
        rows,
    );
}

fn occupancy(sheet: &mut Sheet, summary: &Summary) {
    if let Some((busy, in_flight)) = summary.busy_share.zip(summary.mean_in_flight) {
        let caveat = if busy > 0.9 {
            " That is no ceiling on a device that works in parallel."
        } else {
            ""
        };
        sheet.say(format!(
            "It was busy {} of the time, with {} requests in flight on average.{caveat}",
            percent(busy),
            three_digits(in_flight)
        ));
    }
    if let Some(sequential) = summary.sequential_share {
        sheet.say(format!("{} of the requests were sequential.", percent(sequential)));
    }
}
