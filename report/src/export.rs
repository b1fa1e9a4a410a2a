//! The tables that `export` writes: those of the archive, and those that analyses derive from them.

use anyhow::Result;
use blkheat_analysis::Analysis;
use blkheat_analysis::files::BusyFile;
use blkheat_analysis::similarity::{SimilarOptions, Similarity};
use blkheat_analysis::spikes::SpikeFinder;
use blkheat_analysis::tiering::{Advisor, TierOptions};
use blkheat_archive::columnar::Kind::{self, Float, Integer, Text, Time};
use blkheat_archive::columnar::{ColumnSpec, Emit, Value};
use blkheat_archive::row;
use blkheat_archive::tables::{DEVICE, TIME, Table, emit_device};
use blkheat_model::series::{Detail, Series};
use strum::VariantArray;

const HOST: ColumnSpec = ColumnSpec::new("host", Text);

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
        let of_devices = Table::ALL.iter().filter(|table| !Table::OF_THE_HOST.contains(table));
        let stored = of_devices.map(|table| table.name());
        stored.chain(Derived::VARIANTS.iter().map(<&str>::from)).collect()
    }

    pub fn named(name: &str) -> Result<Self, strum::ParseError> {
        name.parse().map(Self::Stored).or_else(|_| name.parse().map(Self::Derived))
    }

    pub fn needs_reuse(self) -> bool {
        matches!(
            self,
            Self::Stored(Table::Touches | Table::Reuse) | Self::Derived(Derived::Advice)
        )
    }

    pub fn columns(self) -> Vec<ColumnSpec> {
        match self {
            Self::Stored(table) => [&[HOST, TIME, DEVICE], table.own_columns()].concat(),
            Self::Derived(table) => {
                let own =
                    table.own_columns().iter().map(|&(name, kind)| ColumnSpec::new(name, kind));
                [HOST, DEVICE].into_iter().chain(own).collect()
            }
        }
    }

    /// Emits one device's rows, in the order of [`Self::columns`].
    pub fn emit_rows(self, series: &Series, methods: Methods, emit: Emit<'_>) -> Result<()> {
        let host = Value::Text(&series.device.host);
        let label = series.device.label();
        let device = Value::Text(&label);
        match self {
            Self::Stored(Table::Devices) => {
                let front = [host, series.span.start.into(), device];
                emit_device(series, &mut |own| emit(&[&front, own].concat()))
            }
            Self::Stored(table) => {
                let detail = if table.is_part_of(Detail::WITHOUT_FILES) {
                    Detail::WITHOUT_FILES
                } else {
                    Detail::EVERYTHING
                };
                for epoch in series.with_detail(detail).epochs() {
                    let front = [host, epoch.start.into(), device];
                    table.emit_rows(&epoch, &mut |own| emit(&[&front, own].concat()))?;
                }
                Ok(())
            }
            Self::Derived(table) => {
                table.emit_rows(series, methods, &mut |own| emit(&[&[host, device], own].concat()))
            }
        }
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
