//! `blkheat export`: one table as CSV, JSON or Parquet, or a small archive to hand over.

use std::io::{IsTerminal, Write};
use std::path::PathBuf;

use anyhow::{Result, ensure};
use blkheat_archive::capsule::{CapsuleWriter, Heading};
use blkheat_model::epoch::Reuse;
use blkheat_model::remedy::Usage;
use blkheat_model::series::{Series, join_spans, selected_seconds, spans_without};
use blkheat_model::units::Time;
use blkheat_report::export::{Derived, Exported, Methods};
use blkheat_report::findings::Diagnoses;
use blkheat_report::table_formats::Format;
use clap::ValueEnum;
use clap::builder::{PossibleValuesParser, TypedValueParser};

use crate::arguments::{Need, SimilarArgs, SourceArgs, SpikeArgs, TierArgs, unused};
use crate::output;

#[derive(Clone, Copy, ValueEnum)]
enum FormatName {
    Csv,
    Json,
    Parquet,
    /// One file with the epochs, the findings and their seconds, which every command opens
    #[value(alias = "blkheat")]
    Archive,
}

/// Write a table as CSV, JSON or Parquet, or an incident as one file
#[derive(clap::Args)]
#[command(
    after_help = "Examples:\n  blkheat export heat --table areas --out areas.csv\n  blkheat export hm_0.csv.gz --table cells --to parquet --out cells.parquet\n  blkheat export --since 03:00 --until 03:30 --to archive --no-paths --out incident.blkheat"
)]
pub struct Arguments {
    /// What to write
    #[arg(long, value_name = "NAME", default_value = "cells", value_parser = PossibleValuesParser::new(Exported::names()).try_map(|name| Exported::named(&name)))]
    table: Exported,
    /// The format [default: by the ending of --out, else csv]
    #[arg(long, value_name = "FORMAT")]
    to: Option<FormatName>,
    /// The file [default: standard output]
    #[arg(long, value_name = "FILE")]
    out: Option<PathBuf>,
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

impl Arguments {
    fn warn_of_unused(&self) {
        let reason = "on this --table";
        match self.table {
            Exported::Derived(Derived::Clusters) => {}
            Exported::Derived(Derived::Distances) => unused::flags(&["clusters"], reason),
            _ => unused::group::<SimilarArgs>(&[], reason),
        }
        match self.table {
            Exported::Derived(Derived::Advice) => {}
            Exported::Derived(Derived::Areas) => {
                let of_spikes = unused::names::<SpikeArgs>();
                unused::group::<TierArgs>(
                    &of_spikes.iter().map(String::as_str).collect::<Vec<_>>(),
                    reason,
                );
            }
            _ => unused::group::<TierArgs>(&[], reason),
        }
    }

    /// `None` for an archive.
    fn format(&self) -> Option<Format> {
        let ending = self.out.as_ref().and_then(|out| out.extension());
        let by_ending = || FormatName::from_str(ending?.to_str()?, true).ok();
        match self.to.or_else(by_ending) {
            Some(FormatName::Csv) => Some(Format::Csv),
            Some(FormatName::Json) => Some(Format::Json),
            Some(FormatName::Parquet) => Some(Format::Parquet),
            Some(FormatName::Archive) => None,
            None => {
                if let Some(out) = self.out.as_ref().filter(|_| ending.is_some()) {
                    log::warn!("{} will hold CSV; --to chooses another format", out.display());
                }
                Some(Format::Csv)
            }
        }
    }
}

fn by_host(all: &[Series]) -> impl Iterator<Item = &[Series]> {
    all.chunk_by(|left, right| left.device.host == right.device.host)
}

/// All findings go into it as they are told here, so that a later release or a shorter span cannot tell them otherwise.
fn write_archive(all: &[Series], out: &mut dyn Write) -> Result<()> {
    let mut capsule = CapsuleWriter::new(out)?;
    for host in by_host(all) {
        let diagnoses = Diagnoses::of(host);
        let end = host.iter().map(|series| series.span.end).fold(Time::MIN, Time::max);
        let later_seconds =
            selected_seconds(host, end..Time::MAX).filter_map(|second| second.measured_span());
        let mut judged =
            host.iter().map(|series| series.span.clone()).chain(later_seconds).collect();
        join_spans(&mut judged);
        let unmeasured: Vec<_> =
            diagnoses.unmeasured.iter().map(|gap| gap.start..gap.end).collect();
        if !unmeasured.is_empty() {
            log::warn!(
                "some of this time was not measured on {}; `blkheat why` on the export says which",
                host[0].device.host
            );
        }
        capsule.heading(&Heading {
            host: host[0].device.host.clone(),
            findings: diagnoses.findings.into_iter().map(|listed| listed.finding.into()).collect(),
            judged: spans_without(&judged, &unmeasured),
            unmeasured,
            ..Heading::default()
        })?;
        capsule.host(host)?;
    }
    capsule.finish()
}

pub fn run(mut arguments: Arguments) -> Result<()> {
    arguments.warn_of_unused();
    arguments.source.hides_paths = arguments.no_paths;
    let format = arguments.format();
    if format.is_none() {
        unused::flags(&["table"], "on an archive, which has all tables");
    }
    if format.is_none() || matches!(arguments.table, Exported::Findings) {
        arguments.source.need = Need::Findings;
    }
    if format.is_none() || arguments.table.needs_reuse() {
        arguments.source.reuse_blocks = Reuse::RECORDED_BLOCKS.into();
    }
    let goes_to_terminal = arguments.out.is_none() && std::io::stdout().is_terminal();
    ensure!(
        format != Some(Format::Parquet) || !goes_to_terminal,
        Usage("Parquet is not for a terminal; give --out FILE".into())
    );
    ensure!(
        format.is_some() || !goes_to_terminal,
        Usage("an archive is not for a terminal; give --out FILE".into())
    );
    let all = arguments.source.open()?;
    let Some(format) = format else {
        return output::write_file(arguments.out.as_deref(), |out| write_archive(&all, out));
    };
    let methods = Methods {
        similar: arguments.similar.options(),
        tiers: arguments.tiers.options(),
    };
    output::write_file(arguments.out.as_deref(), |out| {
        format.write(out, &arguments.table.columns(), |emit| {
            by_host(&all).try_for_each(|host| arguments.table.emit_rows(host, methods, emit))
        })
    })
}
