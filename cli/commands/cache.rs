//! `blkheat cache`: what a cache of each size would have done.

use anyhow::{Result, bail, ensure};
use blkheat_analysis::Analysis;
use blkheat_analysis::cache::{Cache, CacheCurve};
use blkheat_model::series::{Detail, Series};
use blkheat_model::units::Bytes;
use blkheat_report::describe;
use blkheat_report::results::Results;

use crate::arguments::{SourceArgs, values};
use crate::output;

/// The hit share for every size of cache, and the working set
#[derive(clap::Args)]
#[command(
    after_help = "Examples:\n  blkheat cache heat\n  blkheat cache trace.csv --sizes 1G,10G,100G --block 64K\n  sudo blkheat cache --live 5m /srv"
)]
pub struct Arguments {
    /// Print JSON
    #[arg(long)]
    json: bool,
    /// The sizes of cache [default: powers of two, up to the working set]
    #[arg(long, value_name = "SIZE,...", value_delimiter = ',', value_parser = values::size)]
    sizes: Vec<Bytes>,
    /// The size of a block in the cache; an archive has 4K, 64K and 512K
    #[arg(long, value_name = "SIZE", default_value = "4K", value_parser = block)]
    block: Bytes,
    #[command(flatten)]
    source: SourceArgs,
}

#[derive(Debug)]
struct NoReuse;

impl std::fmt::Display for NoReuse {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter.write_str("it has no reuse distances, since it was recorded with --no-reuse, among more than 64 devices, or by an earlier release; record again, or use --live")
    }
}

impl std::error::Error for NoReuse {}

fn block(text: &str) -> Result<Bytes> {
    let size = values::size(text)?;
    ensure!(size.0.is_multiple_of(512), "a block is a whole multiple of 512 bytes, like 4K");
    Ok(size)
}

fn cache(series: &Series, arguments: &Arguments) -> Result<Cache> {
    let curve = CacheCurve::new(arguments.block).run(&series.with_detail(Detail::REUSE));
    if !curve.recorded_blocks.contains(&arguments.block) {
        let recorded: Vec<_> = curve.recorded_blocks.iter().map(|block| block.as_flag()).collect();
        ensure!(
            recorded.is_empty(),
            "it was not recorded in blocks of {}; --block can be {}",
            arguments.block,
            recorded.join(", ")
        );
        if series.with_detail(Detail::COUNTS).epochs().any(|epoch| !epoch.cells.is_empty()) {
            bail!(NoReuse);
        }
    }
    let mut cache = curve.curve(&arguments.sizes);
    // The working set is estimated from samples, and counted again after each restart of the recorder.
    if series.device.capacity_known {
        cache.working_set_bytes = cache.working_set_bytes.min(series.device.capacity);
    }
    Ok(cache)
}

pub fn run(mut arguments: Arguments) -> Result<()> {
    arguments.source.reuse_blocks = vec![arguments.block];
    let all = arguments.source.open()?;
    let mut results = Results::of(&all, 64, |series| cache(series, &arguments));
    if results.devices.iter().any(|device| device.result.touches > 0) {
        results.excuse(|failure| failure.is::<NoReuse>());
    }
    results.devices.sort_by_key(|device| std::cmp::Reverse(device.result.touches));
    output::results_with(results, arguments.json, |sheet, results| {
        let busy = results.devices.iter().filter(|device| device.result.touches > 0).count();
        results.describe(sheet, busy.max(1), |sheet, _, cache| {
            describe::cache::describe(sheet, cache)
        });
    })
}
