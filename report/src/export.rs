//! The tables that `export` writes: those of the archive, and those that analyses derive from them.

use std::collections::BTreeSet;

use anyhow::Result;
use blkheat_analysis::Analysis;
use blkheat_analysis::files::BusyFile;
use blkheat_analysis::similarity::{SimilarOptions, Similarity};
use blkheat_analysis::spikes::SpikeFinder;
use blkheat_analysis::tiering::{Advisor, TierOptions};
use blkheat_archive::columnar::Kind::{self, Float, Integer, Text, Time};
use blkheat_archive::columnar::{ColumnSpec, Emit, Value};
use blkheat_archive::memory::{FINDING_COLUMNS, emit_finding};
use blkheat_archive::row;
use blkheat_archive::tables::{DEVICE, TIME, Table, emit_device};
use blkheat_model::series::{Detail, Series, host_epochs};
use strum::VariantArray;

use crate::findings::Diagnoses;

const HOST: ColumnSpec = ColumnSpec::new("host", Text);
const SAMPLED: ColumnSpec = ColumnSpec::new("sampled", Integer);
const FINDINGS: &str = "findings";

/// The busiest file of an area, a cluster or a range, and its share of the requests there.
const FILE: (&str, Kind) = ("busiest_file", Text);
const FILE_SHARE: (&str, Kind) = ("busiest_file_share", Float);

fn busiest(files: &[BusyFile]) -> (Option<String>, Option<f64>) {
    files.first().map(|file| (file.name.label(), file.share)).unzip()
}

/// A table that an analysis makes.
#[derive(Clone, Copy, strum::IntoStaticStr, strum::EnumString, strum::VariantArray)]
#[strum(serialize_all = "lowercase")]
pub enum Derived {
    Areas,
    Clusters,
    Distances,
    Advice,
}

#[derive(Clone, Copy)]
pub enum Exported {
    Stored(Table),
    Findings,
    Derived(Derived),
}

/// The constants of the analyses that a derived table or a report needs.
#[derive(Clone, Copy)]
pub struct Methods {
    pub similar: SimilarOptions,
    pub tiers: TierOptions,
}

impl Exported {
    pub fn names() -> Vec<&'static str> {
        let stored = Table::ALL.iter().map(|table| table.name()).chain([FINDINGS]);
        stored.chain(Derived::VARIANTS.iter().map(<&str>::from)).collect()
    }

    pub fn named(name: &str) -> Result<Self, strum::ParseError> {
        if name == FINDINGS {
            return Ok(Self::Findings);
        }
        name.parse().map(Self::Stored).or_else(|_| name.parse().map(Self::Derived))
    }

    /// Whether any of its figures is an estimate on a busy host. Such a table ends with the column `sampled`.
    fn may_be_sampled(self) -> bool {
        use Table::*;
        matches!(
            self,
            Self::Stored(
                Processes
                    | Files
                    | FileExtents
                    | FilePurposes
                    | Purposes
                    | Touches
                    | Reuse
                    | Writeback
            ) | Self::Derived(Derived::Areas | Derived::Clusters | Derived::Advice)
        )
    }

    pub fn needs_reuse(self) -> bool {
        matches!(
            self,
            Self::Stored(Table::Touches | Table::Reuse) | Self::Derived(Derived::Advice)
        )
    }

    pub fn columns(self) -> Vec<ColumnSpec> {
        let mut columns = match self {
            Self::Stored(table) if Table::OF_THE_HOST.contains(&table) => {
                [&[HOST, TIME], table.own_columns()].concat()
            }
            Self::Stored(table) => [&[HOST, TIME, DEVICE], table.own_columns()].concat(),
            Self::Findings => [&[HOST], FINDING_COLUMNS].concat(),
            Self::Derived(table) => {
                let own =
                    table.own_columns().iter().map(|&(name, kind)| ColumnSpec::new(name, kind));
                [HOST, DEVICE].into_iter().chain(own).collect()
            }
        };
        columns.extend(self.may_be_sampled().then_some(SAMPLED));
        columns
    }

    /// Emits the rows of one host's devices, in the order of [`Self::columns`].
    pub fn emit_rows(self, devices: &[Series], methods: Methods, emit: Emit<'_>) -> Result<()> {
        let host = Value::Text(&devices[0].device.host);
        match self {
            Self::Stored(table) if Table::OF_THE_HOST.contains(&table) => {
                let sampled: BTreeSet<_> =
                    devices.iter().flat_map(Series::sampled_epochs).collect();
                for record in host_epochs(devices, devices[0].selection().range.clone()) {
                    let last = self.last_values(sampled.contains(&record.start));
                    table.emit_host_rows(&record, &mut |own| {
                        emit(&[&[host, record.start.into()], own, &last].concat())
                    })?;
                }
                Ok(())
            }
            Self::Findings => {
                let mut findings = Diagnoses::of(devices).findings;
                findings.sort_by_key(|listed| listed.finding.start);
                findings.iter().try_for_each(|listed| {
                    emit_finding(&listed.finding, &mut |own| emit(&[&[host], own].concat()))
                })
            }
            Self::Stored(table) => {
                devices.iter().try_for_each(|series| self.emit_stored(table, series, emit))
            }
            Self::Derived(table) => {
                for series in devices {
                    let label = series.device.label();
                    let last = self.last_values(series.is_sampled());
                    table.emit_rows(series, methods, &mut |own| {
                        emit(&[&[host, Value::Text(&label)], own, &last].concat())
                    })?;
                }
                Ok(())
            }
        }
    }

    fn last_values(self, is_sampled: bool) -> Vec<Value<'static>> {
        Vec::from_iter(self.may_be_sampled().then(|| u64::from(is_sampled).into()))
    }

    fn emit_stored(self, table: Table, series: &Series, emit: Emit<'_>) -> Result<()> {
        let label = series.device.label();
        let front = |time: blkheat_model::units::Time| {
            [Value::Text(&series.device.host), time.into(), Value::Text(&label)]
        };
        if table == Table::Devices {
            return emit_device(series, &mut |own| {
                emit(&[&front(series.span.start), own].concat())
            });
        }
        let detail = if table.is_part_of(Detail::WITHOUT_FILES) {
            Detail::WITHOUT_FILES
        } else {
            Detail::EVERYTHING
        };
        for epoch in series.with_detail(detail).epochs() {
            let last = self.last_values(epoch.health.sampling().unexamined() > 0);
            table
                .emit_rows(&epoch, &mut |own| emit(&[&front(epoch.start), own, &last].concat()))?;
        }
        Ok(())
    }
}

impl Derived {
    fn own_columns(self) -> &'static [(&'static str, Kind)] {
        match self {
            Self::Areas => &[
                ("id", Integer),
                ("start", Time),
                ("epochs", Integer),
                ("duration_seconds", Float),
                ("offset", Integer),
                ("length", Integer),
                ("hot_cells", Integer),
                ("requests", Integer),
                ("write_share", Float),
                ("fill", Float),
                ("class", Text),
                ("threshold", Float),
                ("tenant", Text),
                ("tenant_share", Float),
                FILE,
                FILE_SHARE,
            ],
            Self::Clusters => &[
                ("offset", Integer),
                ("cluster", Integer),
                ("nearest_offset", Integer),
                ("distance", Float),
                FILE,
                FILE_SHARE,
            ],
            Self::Distances => {
                &[("offset", Integer), ("other_offset", Integer), ("distance", Float)]
            }
            Self::Advice => &[
                ("action", Text),
                ("offset", Integer),
                ("length", Integer),
                ("reason", Text),
                ("copy_bytes", Integer),
                ("cost_seconds", Float),
                ("expected_share", Float),
                ("hours", Text),
                FILE,
                FILE_SHARE,
            ],
        }
    }

    fn emit_rows(self, series: &Series, methods: Methods, emit: Emit<'_>) -> Result<()> {
        match self {
            Self::Areas => {
                let mut found =
                    SpikeFinder::new(series.grid, methods.tiers.spikes).run(series).overview;
                found.name_files(series);
                for area in &found.areas {
                    let (file, share) = busiest(&area.busiest_files);
                    emit(&row![
                        area.id,
                        area.start,
                        area.epochs,
                        area.duration.seconds(),
                        area.offset,
                        area.length,
                        area.hot_cells,
                        area.requests,
                        area.write_share,
                        area.fill,
                        area.class.name(),
                        found.threshold,
                        area.tenant.as_deref(),
                        area.tenant_share,
                        file.as_deref(),
                        share
                    ])?;
                }
            }
            Self::Clusters => {
                let found = Similarity::new(series.grid, methods.similar).run(series)?;
                let found = found.with_files(series);
                for member in &found.extents {
                    let (file, share) = busiest(&found.cluster_files[member.cluster - 1]);
                    emit(&row![
                        member.offset,
                        member.cluster as u64,
                        member.nearest_offset,
                        member.distance,
                        file.as_deref(),
                        share
                    ])?;
                }
            }
            Self::Distances => {
                let mut similarity = Similarity::new(series.grid, methods.similar);
                similarity.push_series(series);
                similarity.each_distance(|offset, other, distance| {
                    emit(&row![offset, other, distance])
                })?;
            }
            Self::Advice => {
                let found = Advisor::for_series(series, methods.tiers)?.run(series);
                for line in found.with_files(series).advice {
                    let (file, share) = busiest(&line.busiest_files);
                    emit(&row![
                        line.action.name(),
                        line.offset,
                        line.length,
                        &*line.reason,
                        line.copy_bytes,
                        line.cost.seconds(),
                        line.expected_share,
                        line.hours.as_deref(),
                        file.as_deref(),
                        share
                    ])?;
                }
            }
        }
        Ok(())
    }
}
