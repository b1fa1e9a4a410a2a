//! Turns one segment's rows back into epochs.
//!
//! An epoch is handed out only if its cells add up to its row in `epochs`. Every other table is
//! optional: if one is missing or damaged, what it would have said is simply not known.

use std::ops::Range;
use std::sync::Arc;

use anyhow::{Result, ensure};
use blkheat_model::epoch::{Device, Epoch, Flow, Grid, Sampling};
use blkheat_model::series::{CellDetail, Detail, Epochs, FileDetail, HostPart, Part, Stored};
use blkheat_model::units::{Span, Time};

use crate::columnar::{Batch, Field, Record, TableReader};
use crate::cursor::{Cursor, Wanted};
use crate::host_tables::HostTables;
use crate::layout::{HostPath, Segment};
use crate::open_tables::OpenTables;
use crate::row_sums::RowSums;
use crate::sums::Sums;
use crate::tables::{DeviceRow, EpochRecord, EpochRow, TABLES_KEY, Table};

/// What a segment's `devices` file says.
pub(crate) struct Listing {
    pub stored: Vec<Stored>,
    /// The tables that it names, and that are not there. Earlier releases named none.
    pub missing: Vec<Table>,
}

pub(crate) fn stored(host: &HostPath, segment: Segment) -> Result<Vec<Stored>> {
    Ok(list(host, segment)?.stored)
}

/// Fails unless every file of the segment is there and sound.
pub(crate) fn verify(host: &HostPath, segment: Segment) -> Result<()> {
    ensure!(list(host, segment)?.missing.is_empty(), "a table is missing");
    for &table in Table::ALL {
        let path = host.file(table, segment);
        if path.exists() || !table.is_optional() {
            TableReader::open(&path)?.verify_all()?;
        }
    }
    Ok(())
}

pub(crate) fn list(host: &HostPath, segment: Segment) -> Result<Listing> {
    let reader = TableReader::open(&host.file(Table::Devices, segment))?;
    let names = reader.annotation(TABLES_KEY).unwrap_or_default().split_whitespace();
    let mut missing: Vec<Table> = names.flat_map(str::parse).collect();
    missing.retain(|&table| !host.file(table, segment).exists());
    reader.check_names(&Table::Devices.columns())?;
    let sums = Arc::new(Sums::of(host, segment));
    let host_tables = Arc::new(HostTables {
        host: host.clone(),
        segment,
        missing: missing.clone(),
    });
    let host = Arc::new(host.clone());
    let open_tables = Arc::<OpenTables>::default();
    let mut stored = Vec::new();
    for group in 0..reader.groups() {
        let Batch { rows, columns } = reader.read(group, &Table::Devices.columns(), |_| true)?;
        let [times, names, own @ .., numbers] = &columns[..] else {
            continue;
        };
        for position in 0..rows {
            let row = DeviceRow::read(own, position);
            let name = Arc::<str>::read(names, position).unwrap_or_default();
            let part = SegmentPart {
                host: host.clone(),
                sums: sums.clone(),
                open_tables: open_tables.clone(),
                host_tables: host_tables.clone(),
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
    Ok(Listing { stored, missing })
}

/// One device on one grid in one segment.
struct SegmentPart {
    host: Arc<HostPath>,
    sums: Arc<Sums>,
    open_tables: Arc<OpenTables>,
    host_tables: Arc<HostTables>,
    segment: Segment,
    series: u64,
    device: Arc<Device>,
    grid: Grid,
    span: Range<Time>,
}

impl SegmentPart {
    fn cursor(&self, table: Table, range: &Range<Time>, detail: Detail) -> Cursor {
        // A recorder may have replaced some of the files with longer ones since they were listed.
        let range = range.start..range.end.min(self.span.end);
        Cursor::new(
            self.open_tables.clone(),
            self.host.file(table, self.segment),
            table,
            Wanted { series: self.series, range, detail },
        )
    }

    fn sum_cells(&self, range: &Range<Time>) -> Result<Epoch> {
        let mut expected_requests = 0u64;
        let mut are_all_timed = true;
        self.cursor(Table::Epochs, range, Detail::COUNTS).visit_all(|columns, rows| {
            EpochRow::read_each(columns, rows, |row| {
                expected_requests = expected_requests.saturating_add(row.reads + row.writes);
                are_all_timed &= row.untimed == Some(0);
            });
        })?;
        let cells = if are_all_timed {
            CellDetail::Sizes
        } else {
            CellDetail::Whole
        };
        let detail = Detail { cells, ..Detail::TOTALS };
        let mut sums = RowSums::default();
        self.cursor(Table::Cells, range, detail)
            .visit_all(|columns, rows| sums.add(columns, rows))?;
        let (columns, rows) = sums.into_columns();
        let mut sum = Epoch::idle(self.device.clone(), self.grid, self.span.start, Span::ZERO);
        Table::Cells.restore(&columns, 0..rows, &mut sum);
        ensure!(is_whole(&sum, expected_requests));
        for cell in sum.cells.iter_mut().filter(|_| are_all_timed) {
            cell.flows = cell.flows.map(|flow| Flow { timed: flow.requests, ..*flow });
        }
        Ok(sum)
    }
}

fn is_whole(epoch: &Epoch, expected_requests: u64) -> bool {
    epoch.requests() == expected_requests
        && epoch.cells.is_sorted_by(|left, right| left.extent < right.extent)
}

impl Part for SegmentPart {
    fn span(&self) -> Range<Time> {
        self.span.clone()
    }

    fn read(self: Arc<Self>, range: Range<Time>, detail: Detail) -> Epochs {
        if detail.files == FileDetail::Places
            && !self.host.file(Table::Files, self.segment).exists()
        {
            return Box::new(std::iter::empty());
        }
        let cursor = |table| self.cursor(table, &range, detail);
        let optional = Table::ALL
            .iter()
            .copied()
            .filter(|table| table.is_optional() && table.is_part_of(detail));
        let mut reading = Reading {
            epochs: cursor(Table::Epochs),
            cells: Table::Cells.is_part_of(detail).then(|| cursor(Table::Cells)),
            optional: optional.map(cursor).filter(|cursor| cursor.path.exists()).collect(),
            has_one_cell: detail.cells == CellDetail::One,
            part: self,
        };
        Box::new(std::iter::from_fn(move || reading.next_epoch().transpose()))
    }

    /// Damage is left for the reading of single epochs to find, to name and to get around.
    fn summed_cells(&self, range: Range<Time>) -> Option<Epoch> {
        self.sum_cells(&range).ok()
    }

    fn sampling(self: Arc<Self>, range: Range<Time>) -> Vec<(Time, Sampling)> {
        let mut cursor = self.cursor(Table::Sampling, &range, Detail::WHOLE_DEVICE);
        let mut rows = Vec::new();
        let mut read_all = || -> Result<()> {
            while let Some(start) = cursor.peek()? {
                let mut epoch = Epoch::idle(self.device.clone(), self.grid, start, Span::ZERO);
                cursor.restore(&mut epoch)?;
                rows.extend(epoch.health.sampling.map(|sampling| (start, sampling)));
            }
            Ok(())
        };
        if self.host.file(Table::Sampling, self.segment).exists()
            && let Err(error) = read_all()
        {
            log::warn!("{error:#}");
        }
        rows
    }

    fn host_part(&self) -> Option<Arc<dyn HostPart>> {
        Some(self.host_tables.clone())
    }

    fn sum(&self) -> Option<Epoch> {
        self.sums.read(&self.device, self.grid, self.span.start)
    }
}

/// A pass over one part, with a cursor in each of its tables.
struct Reading {
    part: Arc<SegmentPart>,
    epochs: Cursor,
    cells: Option<Cursor>,
    optional: Vec<Cursor>,
    /// Whether the totals in `epochs` stand in for the cells.
    has_one_cell: bool,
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
            epoch.cells.clear();
            epoch
                .cells
                .extend((self.has_one_cell && expected_requests > 0).then(|| row.as_one_cell()));
            row.restore(&mut epoch);
        })?;

        self.restore_cells(&mut epoch, expected_requests)?;
        self.optional.retain_mut(|cursor| {
            cursor.restore(&mut epoch).inspect_err(|error| log::warn!("{error:#}")).is_ok()
        });
        if !self.optional.iter().any(|cursor| cursor.table == Table::Reuse) {
            // Without their distances, touches that were not the first would all look like misses.
            epoch.reuse.retain(|reuse| reuse.touches == reuse.first_touches);
        }
        Ok(Some(epoch))
    }

    fn restore_cells(&mut self, epoch: &mut Epoch, expected_requests: u64) -> Result<()> {
        let Some(cells) = &mut self.cells else {
            return Ok(());
        };
        cells.restore(epoch)?;
        ensure!(
            is_whole(epoch, expected_requests),
            "{} is skipped: its cells do not add up to their epochs",
            cells.path.display()
        );
        Ok(())
    }
}
