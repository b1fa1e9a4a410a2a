//! Turns one segment's rows back into epochs.
//!
//! An epoch is handed out only if its cells add up to its row in `epochs`. Every other table is
//! optional: if one is missing or damaged, what it would have said is simply not known.

use std::ops::Range;
use std::sync::Arc;

use anyhow::{Result, ensure};
use blkheat_model::epoch::{Device, Epoch, Grid};
use blkheat_model::series::{Detail, Epochs, Part, Stored};
use blkheat_model::units::{Span, Time};

use crate::columnar::{Batch, Field, Record, TableReader};
use crate::cursor::{Cursor, Wanted};
use crate::layout::{HostPath, Segment};
use crate::tables::{DeviceRow, EpochRecord, EpochRow, Table};

/// Lists a segment's series, from its `devices` file.
pub(crate) fn stored(host: &HostPath, segment: Segment) -> Result<Vec<Stored>> {
    let reader = TableReader::open(&host.file(Table::Devices, segment))?;
    reader.check_names(&Table::Devices.columns())?;
    let host = Arc::new(host.clone());
    let mut stored = Vec::new();
    for group in 0..reader.groups() {
        let Batch { rows, columns } = reader.read(group, &Table::Devices.columns(), false)?;
        let [times, names, own @ .., numbers] = &columns[..] else {
            continue;
        };
        for position in 0..rows {
            let row = DeviceRow::read(own, position);
            let name = Arc::<str>::read(names, position).unwrap_or_default();
            let part = SegmentPart {
                host: host.clone(),
                segment,
                series: u64::read(numbers, position).unwrap_or(0),
                device: row.device(&host.host, &name).into(),
                grid: row.grid()?,
                span: Time::read(times, position).unwrap_or_default()..row.until,
            };
            stored.push(Stored {
                device: part.device.clone(),
                grid: part.grid,
                part: Arc::new(part),
            });
        }
    }
    Ok(stored)
}

/// One device on one grid in one segment.
struct SegmentPart {
    host: Arc<HostPath>,
    segment: Segment,
    series: u64,
    device: Arc<Device>,
    grid: Grid,
    span: Range<Time>,
}

impl Part for SegmentPart {
    fn span(&self) -> Range<Time> {
        self.span.clone()
    }

    fn read(self: Arc<Self>, range: Range<Time>, detail: Detail) -> Epochs {
        if detail == Detail::FilesOnly && !self.host.file(Table::Files, self.segment).exists() {
            return Box::new(std::iter::empty());
        }
        // A recorder may have replaced some of the files with longer ones since they were listed.
        let range = range.start..range.end.min(self.span.end);
        let counts_only = detail == Detail::Counts;
        let cursor = |table| {
            let required_columns_only = counts_only && table == Table::Cells;
            let wanted = Wanted {
                series: self.series,
                range: range.clone(),
                required_columns_only,
            };
            Cursor::new(self.host.file(table, self.segment), table, wanted)
        };
        let is_optional =
            |table: &Table| ![Table::Epochs, Table::Cells, Table::Devices].contains(table);
        let optional = Table::ALL
            .iter()
            .copied()
            .filter(|table| is_optional(table) && table.is_part_of(detail));
        let mut reading = Reading {
            epochs: cursor(Table::Epochs),
            cells: Table::Cells.is_part_of(detail).then(|| cursor(Table::Cells)),
            optional: optional.map(cursor).filter(|cursor| cursor.path.exists()).collect(),
            last_cells: 0,
            part: self,
        };
        Box::new(std::iter::from_fn(move || reading.next_epoch().transpose()))
    }
}

/// A pass over one part, with a cursor in each of its tables.
struct Reading {
    part: Arc<SegmentPart>,
    epochs: Cursor,
    cells: Option<Cursor>,
    optional: Vec<Cursor>,
    /// The cells of the last epoch, as a guess at those of the next.
    last_cells: usize,
}

impl Reading {
    fn next_epoch(&mut self) -> Result<Option<Epoch>> {
        let Some(start) = self.epochs.peek()? else {
            return Ok(None);
        };
        let mut epoch = Epoch::idle(self.part.device.clone(), self.part.grid, start, Span::ZERO);
        let mut expected_requests = 0;
        self.epochs.visit(start, |columns, rows| {
            let row = EpochRow::read(columns, rows.end - 1);
            expected_requests = row.reads + row.writes;
            row.restore(&mut epoch);
        })?;

        self.restore_cells(&mut epoch, expected_requests)?;
        self.optional.retain_mut(|cursor| {
            cursor.restore(&mut epoch).inspect_err(|error| log::warn!("{error:#}")).is_ok()
        });
        Ok(Some(epoch))
    }

    fn restore_cells(&mut self, epoch: &mut Epoch, expected_requests: u64) -> Result<()> {
        let Some(cells) = &mut self.cells else {
            return Ok(());
        };
        epoch.cells.reserve(self.last_cells);
        cells.restore(epoch)?;
        self.last_cells = epoch.cells.len();
        let is_in_order = epoch.cells.is_sorted_by(|left, right| left.extent < right.extent);
        ensure!(
            epoch.requests() == expected_requests && is_in_order,
            "{} is skipped: its cells do not add up to their epochs",
            cells.path.display()
        );
        Ok(())
    }
}
