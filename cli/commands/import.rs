//! `blkheat import`: traces into an archive.

use std::path::PathBuf;

use anyhow::Result;
use blkheat_model::epoch::Reuse;
use blkheat_model::series::Selection;
use blkheat_model::text::counted;

use crate::arguments::{GridArgs, TraceArgs, ZoneArgs};
use crate::{logger, recorded};

/// Store traces in an archive
#[derive(clap::Args)]
#[command(
    after_help = "Examples:\n  blkheat import hm_0.csv.gz --out heat\n  blkheat import odd.txt --out heat --columns time:ns,device,offset:sectors,size:sectors,op:1=read"
)]
pub struct Arguments {
    /// Trace files or folders of them, or - for standard input
    #[arg(value_name = "TRACE", required = true)]
    paths: Vec<PathBuf>,
    /// The archive's folder
    #[arg(long, value_name = "DIR")]
    out: PathBuf,
    /// Only this host; also the name of the host where a trace has none
    #[arg(long, value_name = "NAME")]
    host: Option<String>,
    /// Only this device; may be repeated
    #[arg(long, value_name = "NAME")]
    device: Vec<String>,
    /// Do not follow how soon blocks are used again, which `cache` and `advise` need; this is several times faster
    #[arg(long)]
    no_reuse: bool,
    #[command(flatten)]
    zone: ZoneArgs,
    #[command(flatten)]
    grid: GridArgs,
    #[command(flatten)]
    traces: TraceArgs,
}

pub fn run(
    Arguments {
        paths,
        out,
        host,
        device,
        no_reuse,
        zone,
        grid,
        traces,
    }: Arguments,
) -> Result<()> {
    let selection = Selection {
        hosts: host.into_iter().collect(),
        devices: device,
        extent: grid.extent,
        epoch: grid.epoch,
        reuse_blocks: if no_reuse {
            Vec::new()
        } else {
            Reuse::RECORDED_BLOCKS.into()
        },
        ..Selection::default()
    };
    let options = traces.options(&zone)?;
    let stored = logger::with_progress(&options.progress, || {
        recorded::import(&paths, selection, &options, &out)
    })?;
    match stored
        .iter()
        .map(|series| series.span.start)
        .min()
        .zip(stored.iter().map(|series| series.span.end).max())
    {
        Some((start, end)) => log::info!(
            "stored {} from {start} to {end} in {}",
            counted(stored.len() as u64, "device"),
            out.display()
        ),
        None => log::info!("{} has all of this already", out.display()),
    }
    Ok(())
}
