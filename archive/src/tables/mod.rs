//! The archive's tables. `docs/archive.md` describes each column for people who query them.
//!
//! A table is one record, with how an epoch becomes rows of it and how a row goes back into an epoch.
//! Every row also has the epoch's `time` in front. That of a device then has `device`, and `series` at the end.
//!
//! A new measure gets a new table rather than a new column. Polars refuses to read files together whose
//! columns differ, so a new column would break queries that work today.

mod cells;
mod devices;
mod drive;
mod epochs;
mod files;
mod health;
mod host_epochs;
mod latency;
mod memory;
mod notable;
mod pressure;
mod purposes;
mod queueing;
mod reuse;
mod sampling;
mod setup;
mod surroundings;
mod syncs;
mod tenants;
mod trimmers;
mod waits;
mod writeback;

use std::ops::Range;

use anyhow::Result;
use blkheat_model::epoch::{Epoch, HostEpoch};
use blkheat_model::series::Detail;

use crate::columnar::{ColumnData, ColumnSpec, Emit, Kind, Record};

pub(crate) use self::devices::DeviceRow;
pub use self::devices::emit_device;
pub(crate) use self::epochs::EpochRow;
pub(crate) use self::files::restore_kinds;

/// A record whose rows each belong to one epoch.
pub(crate) trait EpochRecord: Record + Sized {
    fn rows_of(epoch: &Epoch) -> impl Iterator<Item = Self>;
    fn restore(self, epoch: &mut Epoch);

    /// Whether a reader who wants so much of each epoch needs this table.
    fn is_part_of(detail: Detail) -> bool {
        detail.health
    }

    /// Whether such a reader needs one of its columns.
    fn needs(_column: &ColumnSpec, _detail: Detail) -> bool {
        true
    }
}

/// A record whose rows each belong to one epoch of the host.
pub(crate) trait HostRecord: Record + Sized {
    fn rows_of(epoch: &HostEpoch) -> impl Iterator<Item = Self>;
    fn restore(self, epoch: &mut HostEpoch);

    /// Marks its measure as not known, where the lack of rows would be taken for a quiet time.
    fn forget(_epoch: &mut HostEpoch) {}
}

pub const TIME: ColumnSpec = ColumnSpec::new("time", Kind::Time);
pub const DEVICE: ColumnSpec = ColumnSpec::new("device", Kind::Text);
/// Joins a row to its row in the segment's `devices` file.
pub(crate) const SERIES: ColumnSpec = ColumnSpec::new("series", Kind::Integer);

/// In the footer of a `devices` file: the names of the segment's tables, so that one that has gone is missed.
pub(crate) const TABLES_KEY: &str = "blkheat.tables";
/// In the same footer: the fingerprints of the traces that an import read.
pub(crate) const TRACES_KEY: &str = "blkheat.imported";

macro_rules! tables {
    (devices { $($name:ident: $record:ty,)+ } host { $($host_name:ident: $host_record:ty,)+ }) => {
        /// The tables, in the order in which a segment's files are put in place. `devices` comes last, since
        /// it announces the others.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, strum::IntoStaticStr, strum::EnumString, strum::VariantArray)]
        #[strum(serialize_all = "snake_case")]
        pub enum Table {
            $($name,)+
            $($host_name,)+
            Devices,
        }

        impl Table {
            /// The table's columns, without `time`, `device` and `series`.
            pub fn own_columns(self) -> &'static [ColumnSpec] {
                match self {
                    $(Self::$name => <$record>::COLUMNS,)+
                    $(Self::$host_name => <$host_record>::COLUMNS,)+
                    Self::Devices => DeviceRow::COLUMNS,
                }
            }

            /// Emits the own columns of each row that `epoch` has in this table.
            pub fn emit_rows(self, epoch: &Epoch, emit: Emit<'_>) -> Result<()> {
                match self {
                    $(Self::$name => <$record>::rows_of(epoch).try_for_each(|row| row.emit(emit)),)+
                    _ => Ok(()),
                }
            }

            /// Puts stored rows back into their epoch.
            pub(crate) fn restore(self, columns: &[ColumnData], rows: Range<usize>, epoch: &mut Epoch) {
                if self == Self::Cells {
                    epoch.cells.reserve(rows.len());
                }
                match self {
                    $(Self::$name => <$record>::read_each(columns, rows, |row| row.restore(epoch)),)+
                    _ => {}
                }
            }

            /// Whether a reader who wants so much of a device's epochs needs this table.
            pub fn is_part_of(self, detail: Detail) -> bool {
                match self {
                    $(Self::$name => <$record>::is_part_of(detail),)+
                    _ => false,
                }
            }

            /// Whether such a reader needs one of this table's columns.
            pub(crate) fn needs(self, column: &ColumnSpec, detail: Detail) -> bool {
                match self {
                    _ if [TIME.name, SERIES.name].contains(&column.name) => true,
                    $(Self::$name => <$record>::needs(column, detail),)+
                    _ => true,
                }
            }

            pub const OF_THE_HOST: &'static [Self] = &[$(Self::$host_name,)+];

            pub fn emit_host_rows(self, epoch: &HostEpoch, emit: Emit<'_>) -> Result<()> {
                match self {
                    $(Self::$host_name => <$host_record>::rows_of(epoch).try_for_each(|row| row.emit(emit)),)+
                    _ => Ok(()),
                }
            }

            /// For a table that is damaged or missing.
            pub(crate) fn forget_host_measure(self, epoch: &mut HostEpoch) {
                match self {
                    $(Self::$host_name => <$host_record>::forget(epoch),)+
                    _ => {}
                }
            }

            pub(crate) fn restore_host_row(self, columns: &[ColumnData], row: usize, epoch: &mut HostEpoch) {
                match self {
                    $(Self::$host_name => <$host_record>::read(columns, row).restore(epoch),)+
                    _ => {}
                }
            }
        }
    };
}

tables! {
    devices {
        Cells: cells::CellRow,
        Latency: latency::LatencyRow,
        Tenants: tenants::TenantRow,
        Processes: tenants::ProcessRow,
        Files: files::FileRow,
        FileExtents: files::FileExtentRow,
        FilePurposes: purposes::FilePurposeRow,
        Health: health::HealthRow,
        EventLatency: health::EventLatencyRow,
        EventCounts: health::EventCountRow,
        Slowest: notable::RequestRow,
        Failed: notable::FailedRow,
        Stack: surroundings::StackRow,
        Limits: surroundings::LimitRow,
        Purposes: purposes::PurposeRow,
        Trimmers: trimmers::TrimmerRow,
        Actors: queueing::ActorRow,
        ActorWaits: queueing::ActorWaitRow,
        ServedMeanwhile: queueing::ServedRow,
        Setup: setup::SetupRow,
        DriveCounters: drive::DriveRow,
        Sampling: sampling::SamplingRow,
        Touches: reuse::TouchRow,
        Reuse: reuse::DistanceRow,
        Epochs: epochs::EpochRow,
    }
    host {
        HostEpochs: host_epochs::HostEpochRow,
        Pressure: pressure::PressureRow,
        WaitSampling: waits::SamplingRow,
        Waits: waits::WaitRow,
        WaitStacks: waits::StackRow,
        Syncs: syncs::SyncRow,
        SyncLatency: syncs::SyncLatencyRow,
        Writeback: writeback::WriterRow,
        Memory: memory::MemoryRow,
        Faults: memory::FaultRow,
    }
}

impl Table {
    pub const ALL: &'static [Self] = <Self as strum::VariantArray>::VARIANTS;

    pub fn name(self) -> &'static str {
        self.into()
    }

    /// Whether a segment may be without it.
    pub(crate) fn is_optional(self) -> bool {
        !matches!(self, Self::Epochs | Self::Cells | Self::Devices)
    }

    /// All the columns of the table's files.
    pub(crate) fn columns(self) -> Vec<ColumnSpec> {
        if Self::OF_THE_HOST.contains(&self) {
            [&[TIME], self.own_columns()].concat()
        } else {
            [&[TIME, DEVICE], self.own_columns(), &[SERIES]].concat()
        }
    }
}

/// A sum over no requests is not known, rather than zero.
fn sum_if_any(requests: u64, sum: u64) -> Option<u64> {
    (requests > 0).then_some(sum)
}
