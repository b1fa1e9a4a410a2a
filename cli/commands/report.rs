//! `blkheat report`: one HTML page.

use std::path::PathBuf;

use anyhow::Result;
use blkheat_model::epoch::Reuse;
use blkheat_report::export::Methods;
use blkheat_report::html;
use blkheat_report::results::Results;

use crate::arguments::{Need, SimilarArgs, SourceArgs, TierArgs, values};
use crate::output;
use crate::this_host::ThisHost;

/// Write one self-contained HTML page with findings and charts
#[derive(clap::Args)]
#[command(after_help = "Example:\n  blkheat report heat --since 7d --out report.html")]
pub struct Arguments {
    /// The page to write
    #[arg(long, value_name = "FILE.html")]
    out: PathBuf,
    /// How many devices to study in full: those in trouble first, and then the busiest
    #[arg(long, value_name = "N", default_value = "4", value_parser = values::count)]
    top: usize,
    /// Leave out the paths of files
    #[arg(long)]
    no_paths: bool,
    #[command(flatten)]
    source: SourceArgs,
    #[command(flatten)]
    similar: SimilarArgs,
    #[command(flatten)]
    tiers: TierArgs,
}

pub fn run(mut arguments: Arguments) -> Result<()> {
    arguments.source.hides_paths = arguments.no_paths;
    arguments.source.need = Need::Findings;
    arguments.source.reuse_blocks = Reuse::RECORDED_BLOCKS.into();
    let methods = Methods {
        similar: arguments.similar.options(),
        tiers: arguments.tiers.options(),
    };
    // The file comes first, so that a place that cannot be written fails before the long part.
    output::write_file(Some(&arguments.out), |file| {
        let all = arguments.source.open()?;
        let page = html::page(
            &Results::ranked(&all, 10),
            &blkheat_report::findings::Diagnoses::of(&all),
            arguments.top,
            methods,
            &ThisHost,
        )?;
        Ok(file.write_all(page.as_bytes())?)
    })?;
    log::info!("wrote {}", arguments.out.display());
    Ok(())
}
