use std::path::PathBuf;

use anyhow::Result;

use super::summary;
use crate::arguments::{SimilarArgs, SourceArgs, TierArgs, values};
use crate::{output, report};

/// Write one self-contained HTML page with findings and charts
#[derive(clap::Args)]
#[command(after_help = "Example:\n  blkheat report heat --since 7d --out report.html")]
pub struct Arguments {
    /// The page to write
    #[arg(long, value_name = "FILE.html")]
    out: PathBuf,
    /// How many of the busiest devices to study in full; the rest are ranked
    #[arg(long, value_name = "N", default_value = "4", value_parser = values::count)]
    top: usize,
    #[command(flatten)]
    source: SourceArgs,
    #[command(flatten)]
    similar: SimilarArgs,
    #[command(flatten)]
    tiers: TierArgs,
}

pub fn run(arguments: Arguments) -> Result<()> {
    output::write_file(Some(&arguments.out), |file| {
        let all = arguments.source.open()?;
        let page = report::page(
            &summary::ranked(&all, 10),
            arguments.top,
            arguments.similar.options(),
            arguments.tiers.options(),
        )?;
        Ok(file.write_all(page.as_bytes())?)
    })?;
    log::info!("wrote {}", arguments.out.display());
    Ok(())
}
