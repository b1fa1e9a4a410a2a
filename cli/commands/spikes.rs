use anyhow::{Context, Result};
use blkheat_collector::analysis::spikes::{Area, SpikeFinder, SpikeOptions, Spikes};
use blkheat_collector::host::Block;
use blkheat_collector::host::locate::{FileShare, Locator, Search};
use blkheat_collector::source::Series;
use blkheat_collector::text::{at_least, counted, grouped, percent, short, three_digits};
use serde::Serialize;

use crate::arguments::{SourceArgs, SpikeArgs};
use crate::results::Results;
use crate::sheet::{Sheet, cells};

/// Spike areas: where the load flares up, and for how long
#[derive(clap::Args)]
#[command(
    after_help = "Examples:\n  blkheat spikes heat\n  blkheat spikes hm_0.csv.gz --extent 1G --threshold 600"
)]
pub struct Arguments {
    /// Print JSON, with every area
    #[arg(long)]
    json: bool,
    /// How many of the busiest areas to list
    #[arg(long, value_name = "N", default_value_t = 15)]
    top: usize,
    /// Name the largest files that are in those areas now (ext4 and XFS, on the recorded host)
    #[arg(long)]
    files: bool,
    #[command(flatten)]
    spikes: SpikeArgs,
    #[command(flatten)]
    source: SourceArgs,
}

#[derive(Serialize)]
struct WithFiles {
    #[serde(flatten)]
    spikes: Spikes,
    #[serde(skip_serializing_if = "Option::is_none")]
    files: Option<Vec<AreaFiles>>,
}

#[derive(Serialize)]
struct AreaFiles {
    area: u64,
    files: Vec<FileShare>,
}

pub fn analyse(series: &Series, options: SpikeOptions) -> Spikes {
    let mut finder = SpikeFinder::new(series.grid, options);
    series.epochs().for_each(|epoch| finder.push(&epoch));
    let mut spikes = finder.spikes();
    if let Some(locator) = Block::of(&series.device).as_ref().map(Locator::of) {
        spikes
            .overview
            .areas
            .iter_mut()
            .for_each(|area| area.location = locator.describe(area.offset..area.offset + area.length));
    }
    spikes
}

fn busiest(spikes: &Spikes, count: usize) -> Vec<&Area> {
    let mut areas: Vec<_> = spikes.overview.areas.iter().collect();
    areas.sort_by_key(|area| std::cmp::Reverse(area.requests));
    areas.truncate(count);
    areas
}

fn files(series: &Series, areas: &[&Area]) -> Result<Vec<AreaFiles>> {
    let locator = Locator::of(
        &Block::of(&series.device).context("--files needs the recorded device to be on this host")?,
    );
    let (ranges, search): (Vec<_>, _) =
        (areas.iter().map(|area| area.offset..area.offset + area.length).collect(), Search::default());
    let found = if areas.is_empty() { Vec::new() } else { locator.largest_files(&ranges, 5, &search)? };
    if let unreadable @ 1.. = search.unreadable.into_inner() {
        log::warn!("{} could not be read; run as root to see all", counted(unreadable, "path"));
    }
    Ok(areas.iter().zip(found).map(|(area, files)| AreaFiles { area: area.id, files }).collect())
}

pub fn run(arguments: Arguments) -> Result<()> {
    let all = arguments.source.open()?;
    let results = Results::of(&all, 16, |series| {
        let spikes = analyse(series, arguments.spikes.options());
        Ok(WithFiles {
            files: arguments.files.then(|| files(series, &busiest(&spikes, arguments.top))).transpose()?,
            spikes,
        })
    });
    results.print(arguments.json, |sheet, series, result| {
        describe(sheet, series, &result.spikes, arguments.top);
        let rows = result
            .files
            .iter()
            .flatten()
            .flat_map(|area| area.files.iter().map(|file| cells![area.area, file.bytes, file.path]));
        sheet.table(&["area", "bytes in it", "<file"], rows);
    })
}

pub fn describe(sheet: &mut Sheet, series: &Series, spikes: &Spikes, top: usize) {
    let overview = &spikes.overview;
    sheet.say(&overview.verdict);
    let rows = spikes
        .thresholds
        .iter()
        .flat_map(|table| table.classes.iter().filter(|row| row.areas > 0).map(move |row| (table, row)))
        .map(|(table, row)| {
            let threshold = format!(
                "{}{}",
                if table.threshold == overview.threshold { "▶ " } else { "" },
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
        &["a minute", "<class", "areas", "alive", "mean size", "p90", "max", "requests", "writes", "IOPS"],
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
    let recurring: Vec<_> = table
        .recurring
        .iter()
        .map(|extent| format!("{} ({})", extent.offset.as_offset(), percent(extent.share)))
        .collect();
    sheet.say(format!(
        "At {} a minute{}, areas have covered {} of the device, and {} of them wander. Recurring extents: {}.",
        short(overview.threshold),
        if overview.automatic { " (automatic)" } else { "" },
        percent(table.coverage),
        percent(table.wandering_share),
        if recurring.is_empty() { "none".to_owned() } else { recurring.join(", ") }
    ));
    let rows = busiest(spikes, top).into_iter().map(|area| {
        let outlook = area
            .remaining
            .map(|left| format!("about {left} more, going by {}", counted(area.remaining_basis, "area")));
        let tenant = area
            .tenant
            .as_ref()
            .zip(area.tenant_share)
            .map(|(name, share)| format!("{name} ({})", at_least(share)));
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
        ]
    });
    sheet.table(
        &[
            "area",
            "<start",
            "lasted",
            "offset",
            "size",
            "requests",
            "writes",
            "fill",
            "<still open",
            "<tenant",
            "<where",
        ],
        rows,
    );
    if overview.areas.len() > top {
        sheet
            .say(format!("These are the busiest {top} of {}.", counted(overview.areas.len() as u64, "area")));
    }
}
