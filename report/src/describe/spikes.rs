//! Spike areas: the table of thresholds, and the busiest areas.

use blkheat_analysis::Analysis;
use blkheat_analysis::spikes::{Area, SpikeFinder, SpikeOptions, Spikes};
use blkheat_model::epoch::TenantLoad;
use blkheat_model::series::Series;
use blkheat_model::text::{at_least, counted, grouped, percent, short, three_digits};
use blkheat_model::units::Bytes;

use super::files::in_brief;
use crate::host_facts::HostFacts;
use crate::sheet::{Sheet, cells, numbers, words};

/// The areas of a recording, each with its place on the host where that can be told.
pub fn located(series: &Series, options: SpikeOptions, host: &dyn HostFacts) -> Spikes {
    let mut spikes = SpikeFinder::new(series.grid, options).run(series);
    spikes.overview.name_files(series);
    host.locate(&series.device, &mut spikes.overview.areas);
    spikes
}

pub fn busiest(spikes: &Spikes, count: usize) -> Vec<&Area> {
    let mut areas: Vec<_> = spikes.overview.areas.iter().collect();
    areas.sort_by_key(|area| std::cmp::Reverse(area.requests));
    areas.truncate(count);
    areas
}

pub fn describe(sheet: &mut Sheet, series: &Series, spikes: &Spikes, top: usize) {
    let overview = &spikes.overview;
    sheet.say(&overview.verdict);
    let rows = spikes
        .thresholds
        .iter()
        .flat_map(|table| {
            table.classes.iter().filter(|row| row.areas > 0).map(move |row| (table, row))
        })
        .map(|(table, row)| {
            let threshold = format!(
                "{}{}",
                if table.threshold == overview.threshold {
                    "▶ "
                } else {
                    ""
                },
                short(table.threshold)
            );
            cells![
                if row.class.is_none() { &threshold } else { "" },
                row.class.map_or("all", |class| class.name()),
                grouped(row.areas),
                three_digits(row.mean_alive),
                row.capacity_mean,
                row.capacity_p90,
                row.capacity_max,
                percent(row.request_share),
                percent(row.write_share),
                short(row.mean_iops),
            ]
        });
    sheet.table(
        &[
            numbers("a minute"),
            words("class"),
            numbers("areas"),
            numbers("alive"),
            numbers("mean size"),
            numbers("p90"),
            numbers("max"),
            numbers("requests"),
            numbers("writes"),
            numbers("IOPS"),
        ],
        rows,
    );
    let Some(table) = spikes
        .thresholds
        .iter()
        .find(|table| table.threshold == overview.threshold && !overview.areas.is_empty())
    else {
        return sheet.say(format!(
            "No cell reaches {} requests a minute; --threshold sets a lower one.",
            short(overview.threshold)
        ));
    };
    let ranges = table
        .recurring
        .chunk_by(|left, right| left.offset + series.grid.extent == right.offset);
    let recurring: Vec<_> = ranges
        .map(|run| {
            let share = percent(run.iter().map(|extent| extent.share).sum());
            format!(
                "{} at {} ({share})",
                series.grid.extent.times(run.len() as u64),
                run[0].offset.as_offset()
            )
        })
        .collect();
    sheet.say(format!(
        "At {} a minute{}, areas have covered {} of the device, and {} of them wander. Recurring ranges: {}.",
        short(overview.threshold),
        if overview.automatic { " (automatic)" } else { "" },
        percent(table.coverage),
        percent(table.wandering_share),
        if recurring.is_empty() { "none".to_owned() } else { recurring.join("; ") }
    ));
    let rows = busiest(spikes, top).into_iter().map(|area| {
        let outlook = area.remaining.map(|left| {
            format!(
                "about {} more, going by {}",
                left.rounded(),
                counted(area.remaining_basis, "area")
            )
        });
        let tenant = area
            .tenant
            .as_ref()
            .zip(area.tenant_share)
            .map(|(name, share)| format!("{} ({})", TenantLoad::label(name), at_least(share)));
        cells![
            area.id,
            area.start.local(&series.selection().zone),
            area.duration,
            area.offset.as_offset(),
            area.length,
            short(area.requests as f64),
            format!("{:.0}%", area.write_share * 100.0),
            format!("{:.0}%", area.fill * 100.0),
            outlook.unwrap_or_else(|| if area.open { "end unknown" } else { "" }.to_owned()),
            tenant.unwrap_or_default(),
            area.location.clone().unwrap_or_default(),
            in_brief(&area.busiest_files),
        ]
    });
    sheet.table(
        &[
            numbers("area"),
            words("start"),
            numbers("lasted"),
            numbers("offset"),
            numbers("size"),
            numbers("requests"),
            numbers("writes"),
            numbers("fill"),
            words("still open"),
            words("tenant"),
            words("where"),
            words("busiest files"),
        ],
        rows,
    );
    if overview.areas.len() > top {
        sheet.say(format!(
            "These are the busiest {top} of {}.",
            counted(overview.areas.len() as u64, "area")
        ));
    }
}

/// The files that lie in some areas now, each with the area's number and its bytes there.
pub fn describe_files<'a>(sheet: &mut Sheet, files: impl Iterator<Item = (u64, Bytes, &'a str)>) {
    sheet.table(
        &[numbers("area"), numbers("bytes in it"), words("file")],
        files.map(|(area, bytes, path)| cells![area, bytes, path]),
    );
}
