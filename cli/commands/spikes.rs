//! `blkheat spikes`: where the load flares up.

use anyhow::{Context, Result};
use blkheat_analysis::spikes::{Area, Spikes};
use blkheat_collector::host::Block;
use blkheat_collector::host::locate::{FileShare, Locator, Search};
use blkheat_model::series::Series;
use blkheat_model::text::counted;
use blkheat_report::describe;
use blkheat_report::results::Results;
use serde::Serialize;

use crate::arguments::{SourceArgs, SpikeArgs, unused};
use crate::output;
use crate::this_host::ThisHost;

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

fn files(series: &Series, areas: &[&Area]) -> Result<Vec<AreaFiles>> {
    let locator = Locator::of(
        &Block::of(&series.device)
            .context("--files needs the recorded device to be on this host")?,
    );
    let ranges: Vec<_> = areas.iter().map(|area| area.offset..area.offset + area.length).collect();
    let search = Search::default();
    let found = if areas.is_empty() {
        Vec::new()
    } else {
        locator.largest_files(&ranges, 5, &search)?
    };
    if let unreadable @ 1.. = search.unreadable.into_inner() {
        log::warn!("{} could not be read; run as root to see all", counted(unreadable, "path"));
    }
    Ok(areas
        .iter()
        .zip(found)
        .map(|(area, files)| AreaFiles { area: area.id, files })
        .collect())
}

pub fn run(arguments: Arguments) -> Result<()> {
    unused::top_if(arguments.json && !arguments.files);
    let all = arguments.source.open()?;
    let results = Results::of(&all, 16, |series| {
        let spikes = describe::spikes::located(series, arguments.spikes.options(), &ThisHost);
        let busiest = describe::spikes::busiest(&spikes, arguments.top);
        let files = arguments.files.then(|| files(series, &busiest)).transpose()?;
        Ok(WithFiles { spikes, files })
    });
    output::results(results, arguments.json, |sheet, series, result| {
        describe::spikes::describe(sheet, series, &result.spikes, arguments.top);
        let files =
            result.files.iter().flatten().flat_map(|area| {
                area.files.iter().map(|file| (area.area, file.bytes, &*file.path))
            });
        describe::spikes::describe_files(sheet, files);
    })
}
