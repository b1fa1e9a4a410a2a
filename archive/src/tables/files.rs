//! The `files` and `file_extents` tables: which files an epoch's requests were for, and where those lie.

use std::ops::Range;
use std::sync::Arc;

use blkheat_model::epoch::{
    ByDirection, Epoch, FileExtent, FileFlow, FileKind, FileLoad, FileName,
};
use blkheat_model::series::{Detail, FileDetail};
use blkheat_model::units::Bytes;

use super::EpochRecord;
use crate::columnar::{ColumnData, ColumnSpec, Field, Kind, Record, Value, record};

/// A kind that this release does not know reads as unknown.
impl Field for FileKind {
    const KIND: Kind = Kind::Text;

    fn value(&self) -> Value<'_> {
        Value::Text(self.name())
    }

    fn of_text(text: &Arc<str>) -> Option<Self> {
        text.parse().ok()
    }
}

record! {
    struct FileRow {
        path: Option<Arc<str>>,
        kind: FileKind,
        deleted: bool,
        tenant: Option<Arc<str>>,
        reads: u64,
        writes: u64,
        read_bytes: u64,
        write_bytes: u64,
        read_wait_ns: u64,
        write_wait_ns: u64,
        rolled_up: u64,
        inode: Option<u64>,
        generation: Option<u64>,
        /// The row's position within its epoch, which `file_extents` refers to.
        entry: u64,
    }
}

const BY_KIND: [&str; 3] = ["kind", "reads", "writes"];

/// Gives an epoch one nameless load for each kind of file, with only its requests.
pub(crate) fn restore_kinds(columns: &[ColumnData], rows: Range<usize>, epoch: &mut Epoch) {
    let named = |name| columns.get(FileRow::COLUMNS.iter().position(|own| own.name == name)?);
    let [Some(kinds @ ColumnData::Texts { positions, .. }), Some(reads), Some(writes)] =
        BY_KIND.map(named)
    else {
        return;
    };
    let mut first = rows.start;
    for alike in positions.get(rows).unwrap_or_default().chunk_by(|left, right| left == right) {
        let flow = |column: &ColumnData| {
            let counts = column.integers().iter().skip(first).take(alike.len());
            let requests = counts.fold(0u64, |sum, &count| sum.saturating_add(count as u64));
            FileFlow { requests, ..FileFlow::default() }
        };
        epoch.files.0.push(FileLoad {
            name: FileName::pathless(FileKind::read(kinds, first).unwrap_or_default()),
            flows: ByDirection { read: flow(reads), write: flow(writes) },
            ..FileLoad::default()
        });
        first += alike.len();
    }
}

impl EpochRecord for FileRow {
    fn is_part_of(detail: Detail) -> bool {
        detail.files != FileDetail::None
    }

    /// Naming a place takes only the files' names. A row's entry is its position anyway.
    fn needs(column: &ColumnSpec, detail: Detail) -> bool {
        match detail.files {
            FileDetail::Places => ["path", "kind", "inode", "generation"].contains(&column.name),
            FileDetail::Kinds => BY_KIND.contains(&column.name),
            _ => column.name != "entry",
        }
    }

    fn rows_of(epoch: &Epoch) -> impl Iterator<Item = Self> {
        epoch.files.0.iter().zip(0..).map(|(load, entry)| {
            let ByDirection { read, write } = load.flows;
            let has_inode = load.name.inode != 0;
            Self {
                path: load.name.path.clone(),
                kind: load.name.kind,
                deleted: load.deleted,
                tenant: load.tenant.clone(),
                reads: read.requests,
                writes: write.requests,
                read_bytes: read.bytes,
                write_bytes: write.bytes,
                read_wait_ns: read.wait_ns,
                write_wait_ns: write.wait_ns,
                rolled_up: load.rolled_up,
                inode: has_inode.then_some(load.name.inode),
                generation: has_inode.then_some(load.name.generation.into()),
                entry,
            }
        })
    }

    fn restore(self, epoch: &mut Epoch) {
        let name = FileName {
            kind: self.kind,
            path: self.path,
            inode: self.inode.unwrap_or(0),
            generation: self.generation.unwrap_or(0) as u32,
        };
        let flows = ByDirection {
            read: FileFlow {
                requests: self.reads,
                bytes: self.read_bytes,
                wait_ns: self.read_wait_ns,
            },
            write: FileFlow {
                requests: self.writes,
                bytes: self.write_bytes,
                wait_ns: self.write_wait_ns,
            },
        };
        epoch.files.0.push(FileLoad {
            name,
            tenant: self.tenant,
            deleted: self.deleted,
            rolled_up: self.rolled_up,
            flows,
            ..FileLoad::default()
        });
    }
}

record! {
    struct FileExtentRow {
        entry: u64,
        offset: u64,
        reads: u64,
        writes: u64,
    }
}

impl EpochRecord for FileExtentRow {
    fn is_part_of(detail: Detail) -> bool {
        matches!(detail.files, FileDetail::Places | FileDetail::Whole)
    }

    fn rows_of(epoch: &Epoch) -> impl Iterator<Item = Self> {
        epoch.files.0.iter().zip(0..).flat_map(move |(load, entry)| {
            load.extents.iter().map(move |part| Self {
                entry,
                offset: epoch.grid.offset_of(part.extent).0,
                reads: part.requests.read,
                writes: part.requests.write,
            })
        })
    }

    fn restore(self, epoch: &mut Epoch) {
        let extent = epoch.grid.extent_at(Bytes(self.offset));
        if let Some(load) = epoch.files.0.get_mut(self.entry as usize)
            && load.extents.last().is_none_or(|last| last.extent < extent)
        {
            load.extents.push(FileExtent {
                extent,
                requests: ByDirection { read: self.reads, write: self.writes },
            });
        }
    }
}
