use std::io::IsTerminal;
use std::path::PathBuf;

use anyhow::{Result, ensure};
use blkheat_collector::archive::schema::Table;
use blkheat_collector::columnar::Kind::{Float, Integer, Text, Time};
use blkheat_collector::columnar::{Column, Value};
use blkheat_collector::row;
use blkheat_collector::source::Series;
use clap::ValueEnum;

use super::{advise, similar, spikes};
use crate::arguments::{SimilarArgs, SourceArgs, TierArgs};
use crate::table_formats::{Emit, Format};
use crate::{Usage, output};

#[derive(Clone, Copy, ValueEnum)]
enum TableName {
    Cells,
    Epochs,
    Latency,
    Tenants,
    Processes,
    Areas,
    Clusters,
    Distances,
    Advice,
}

/// Write a table as CSV, JSON or Parquet
#[derive(clap::Args)]
#[command(
    after_help = "Examples:\n  blkheat export heat --table areas --out areas.csv\n  blkheat export hm_0.csv.gz --table cells --to parquet --out cells.parquet"
)]
pub struct Arguments {
    /// What to write
    #[arg(long, value_name = "NAME", default_value = "cells")]
    table: TableName,
    /// The format [default: by the ending of --out, else csv]
    #[arg(long, value_name = "FORMAT")]
    to: Option<Format>,
    /// The file [default: standard output]
    #[arg(long, value_name = "FILE")]
    out: Option<PathBuf>,
    #[command(flatten)]
    source: SourceArgs,
    #[command(flatten)]
    similar: SimilarArgs,
    #[command(flatten)]
    tiers: TierArgs,
}

impl TableName {
    fn stored(self) -> Option<Table> {
        [Table::Cells, Table::Epochs, Table::Latency, Table::Tenants, Table::Processes]
            .get(self as usize)
            .copied()
    }

    /// Without `host`, which comes first in all.
    #[rustfmt::skip]
    fn columns(self) -> &'static [Column] {
        match (self, self.stored().and_then(|table| table.columns().split_last())) {
            // The last one, `series`, means something only within an archive's file.
            (_, Some((_, columns))) => columns,
            (Self::Areas, _) => &[
                ("device", Text), ("id", Integer), ("start", Time), ("epochs", Integer), ("duration_seconds", Float), ("offset", Integer),
                ("length", Integer), ("hot_cells", Integer), ("requests", Integer), ("write_share", Float), ("fill", Float), ("class", Text),
                ("threshold", Float), ("tenant", Text), ("tenant_share", Float),
            ],
            (Self::Clusters, _) => &[("device", Text), ("offset", Integer), ("cluster", Integer), ("nearest_offset", Integer), ("distance", Float)],
            (Self::Distances, _) => &[("device", Text), ("offset", Integer), ("other_offset", Integer), ("distance", Float)],
            _ => &[
                ("device", Text), ("action", Text), ("offset", Integer), ("length", Integer), ("reason", Text), ("copy_bytes", Integer),
                ("cost_seconds", Float), ("expected_share", Float), ("hours", Text),
            ],
        }
    }
}

#[rustfmt::skip]
fn rows(arguments: &Arguments, series: &Series, emit: Emit<'_>) -> Result<()> {
    let (name, matrix) = (&*series.device.name, || similar::matrix(series, arguments.similar.options()));
    match (arguments.table, arguments.table.stored()) {
        (_, Some(table)) => series.epochs().try_for_each(|epoch| table.rows(&epoch, 0, &mut |row| emit(&row[..row.len() - 1]))),
        (TableName::Areas, _) => {
            let found = spikes::analyse(series, arguments.tiers.options().spikes).overview;
            found.areas.iter().try_for_each(|area| emit(&row![
                name, area.id, area.start, area.epochs, area.duration.seconds(), area.offset, area.length, area.hot_cells, area.requests,
                area.write_share, area.fill, area.class.name(), found.threshold, area.tenant.as_deref(), area.tenant_share,
            ]))
        }
        (TableName::Clusters, _) => matrix().similar()?.extents.iter().try_for_each(|member| {
            emit(&row![name, member.offset, member.cluster as u64, member.nearest_offset, member.distance])
        }),
        (TableName::Distances, _) => matrix().each_distance(|offset, other, distance| emit(&row![name, offset, other, distance])),
        _ => {
            let advice = advise::advisor(series, arguments.tiers.options())?.advice(None, &series.selection().zone).advice;
            advice.iter().try_for_each(|line| emit(&row![
                name, line.action.name(), line.offset, line.length, &*line.reason, line.copy_bytes, line.cost.seconds(),
                line.expected_share, line.hours.as_deref(),
            ]))
        }
    }
}

pub fn run(arguments: Arguments) -> Result<()> {
    let by_ending = || Format::from_str(arguments.out.as_ref()?.extension()?.to_str()?, true).ok();
    let format = arguments.to.or_else(by_ending).unwrap_or_else(|| {
        if let Some(out) = arguments.out.as_ref().filter(|out| out.extension().is_some()) {
            log::warn!("{} will hold CSV; --to chooses another format", out.display());
        }
        Format::Csv
    });
    ensure!(
        format != Format::Parquet || arguments.out.is_some() || !std::io::stdout().is_terminal(),
        Usage("Parquet is not for a terminal; give --out FILE".into())
    );
    let (all, columns) = (arguments.source.open()?, [&[("host", Text)], arguments.table.columns()].concat());
    let each_row = |emit: Emit<'_>| {
        all.iter().try_for_each(|series| {
            rows(&arguments, series, &mut |row| emit(&[&[Value::Text(&series.device.host)], row].concat()))
        })
    };
    output::write_file(arguments.out.as_deref(), |out| format.write(out, &columns, each_row))
}
