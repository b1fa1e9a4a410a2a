//! Turns one segment's rows back into epochs.

use std::ops::Range;
use std::path::PathBuf;
use std::sync::Arc;

use anyhow::{Context, Result, ensure};

use super::layout::{HostPath, Segment};
use super::schema::Table;
use crate::columnar::{Batch, Column, TableReader};
use crate::epoch::{
    Cell, Device, Direction, Epoch, Events, Flow, Grid, Lead, Origin, ProcessLoad, Stage, TenantFlow,
    TenantLoad,
};
use crate::source::Stored;
use crate::source::merge::{Epochs, Part};
use crate::units::{Bytes, Span, Time};

/// One row, without `time`, `device` and `series`.
#[derive(Clone, Copy)]
struct Row<'a>(&'a Batch, usize);

impl Row<'_> {
    fn numbers<const N: usize>(self) -> [u64; N] {
        std::array::from_fn(|column| self.0.integers[column + 1][self.1].max(0) as u64)
    }

    fn text(self, column: usize) -> Option<Arc<str>> {
        self.0.texts[column][self.1].clone()
    }
}

fn time_of(batch: &Batch, column: usize, row: usize) -> Time {
    Time(batch.integers[column][row]).clamp(Time::MIN, Time::MAX)
}

fn series_of(batch: &Batch, row: usize) -> i64 {
    batch.integers[batch.integers.len() - 1][row]
}

/// Lists a segment's series, from its `devices` file.
pub(super) fn stored(host: &HostPath, segment: Segment) -> Result<Vec<Stored>> {
    stored_for(host, segment, false)
}

pub(super) fn stored_for(host: &HostPath, segment: Segment, counts_only: bool) -> Result<Vec<Stored>> {
    let reader = TableReader::open(&host.file(Table::Devices, segment))?;
    let (host, mut stored) = (Arc::new(host.clone()), Vec::new());
    for group in 0..reader.groups() {
        let batch = reader.read(group, Table::Devices.columns())?;
        for position in 0..batch.rows {
            let row = Row(&batch, position);
            let [_, capacity, highest, extent, epoch] = row.numbers();
            let [name, alias, identity, origin] =
                [0, 1, 2, 3].map(|column| row.text(column).map(|text| text.to_string()));
            let device = Arc::new(Device {
                host: host.host.clone(),
                alias: alias.filter(|alias| Some(alias) != name.as_ref()),
                name: name.unwrap_or_default(),
                identity,
                capacity: Bytes(capacity.max(highest)),
                capacity_known: capacity > 0,
                origin: Origin::named(&origin.unwrap_or_default()),
            });
            let (grid, span) = (
                Grid::checked(extent, epoch as i64)?,
                time_of(&batch, 0, position)..time_of(&batch, 1, position),
            );
            let part = SegmentPart {
                host: host.clone(),
                segment,
                series: series_of(&batch, position),
                device: device.clone(),
                grid,
                span,
                counts_only,
            };
            stored.push(Stored { device, grid, part: Arc::new(part) });
        }
    }
    Ok(stored)
}

struct SegmentPart {
    host: Arc<HostPath>,
    segment: Segment,
    series: i64,
    device: Arc<Device>,
    grid: Grid,
    span: Range<Time>,
    counts_only: bool,
}

impl Part for SegmentPart {
    fn span(&self) -> Range<Time> {
        self.span.clone()
    }

    fn read(self: Arc<Self>, range: Range<Time>) -> Epochs {
        // A recorder may have replaced some of the files with longer ones since they were listed.
        let range = range.start..range.end.min(self.span.end);
        let cursor =
            |table| Cursor::new(self.host.file(table, self.segment), table, self.series, range.clone());
        let mut cursors =
            [Table::Epochs, Table::Cells, Table::Latency, Table::Tenants, Table::Processes].map(cursor);
        if self.counts_only {
            let columns = &mut cursors[1].columns;
            columns.drain(COUNT_COLUMNS..columns.len() - 1);
        }
        Box::new(std::iter::from_fn(move || self.next_epoch(&mut cursors).transpose()))
    }
}

impl SegmentPart {
    fn next_epoch(
        &self,
        [epochs, cells, latency, tenants, processes]: &mut [Cursor; 5],
    ) -> Result<Option<Epoch>> {
        let Some(start) = epochs.peek()? else { return Ok(None) };
        let mut epoch = Epoch::idle(self.device.clone(), self.grid, start, Span::ZERO);
        let mut requests = 0u64;
        epochs.take(start, |row| {
            let [_, observed, reads, writes, _, _, _, events @ ..] = row.numbers::<14>();
            (epoch.observed, epoch.events, requests) =
                (Span(observed as i64), Events::from_array(events), reads + writes);
        })?;
        epoch.cells.reserve(cells.last_taken);
        cells.take(start, |row| {
            epoch.cells.push(if self.counts_only { counts(row, self.grid) } else { cell(row, self.grid) })
        })?;
        cells.last_taken = epoch.cells.len();
        let found = epoch.cells.iter().fold(0u64, |sum, cell| sum.saturating_add(cell.requests()));
        let whole = found == requests && epoch.cells.is_sorted_by(|left, right| left.extent < right.extent);
        ensure!(whole, "{} is skipped: its cells do not add up to their epochs", cells.path.display());

        if self.counts_only {
            return Ok(Some(epoch));
        }
        latency.take_if_sound(start, |row| {
            let stage = if row.text(0).as_deref() == Some(Stage::Queue.name()) {
                Stage::Queue
            } else {
                Stage::Device
            };
            let direction =
                Direction::BOTH[usize::from(row.text(1).as_deref() == Some(Direction::Write.name()))];
            let [from, _, count] = row.numbers();
            epoch.latencies.get_mut(stage, direction).record(from, count);
        });
        tenants.take_if_sound(start, |row| epoch.tenants.push(tenant(row)));
        processes.take_if_sound(start, |row| {
            let ([pid, reads, writes, read, written], [tenant, name]) =
                (row.numbers(), [0, 1].map(|at| row.text(at).unwrap_or_default()));
            epoch.processes.push(ProcessLoad {
                tenant,
                name,
                pid,
                requests: [reads, writes],
                bytes: [read, written],
            });
        });
        Ok(Some(epoch))
    }
}

/// `time`, `offset`, `length` and the four totals.
const COUNT_COLUMNS: usize = 7;

fn counts(row: Row<'_>, grid: Grid) -> Cell {
    let [offset, _, reads, writes, read_bytes, write_bytes] = row.numbers();
    let flow = |requests, bytes| Flow { sizes: [requests, 0, 0, 0], bytes, ..Flow::default() };
    Cell {
        extent: grid.extent_at(Bytes(offset)),
        flows: [flow(reads, read_bytes), flow(writes, write_bytes)],
        lead: None,
    }
}

fn cell(row: Row<'_>, grid: Grid) -> Cell {
    let numbers = row.numbers::<19>();
    let flow = |side: usize| Flow {
        bytes: numbers[4 + side],
        timed: numbers[6 + 2 * side],
        latency_ns: numbers[7 + 2 * side],
        sizes: std::array::from_fn(|class| numbers[10 + 4 * side + class]),
    };
    let lead = row.text(0).map(|tenant| Lead { tenant, requests: numbers[18] });
    Cell { extent: grid.extent_at(Bytes(numbers[0])), flows: [flow(0), flow(1)], lead }
}

fn tenant(row: Row<'_>) -> TenantLoad {
    let numbers = row.numbers::<12>();
    let flow = |side: usize| {
        let columns = [side, 2 + side, 4 + 2 * side, 5 + 2 * side, 8 + 2 * side, 9 + 2 * side];
        TenantFlow::from_array(columns.map(|column| numbers[column]))
    };
    TenantLoad {
        name: row.text(0).unwrap_or_default(),
        cgroup: row.text(1).unwrap_or_default(),
        flows: [flow(0), flow(1)],
    }
}

/// Walks the rows of one series in one file, reading only the row groups that can hold them.
struct Cursor {
    path: PathBuf,
    columns: Vec<Column>,
    series: i64,
    range: Range<Time>,
    reader: Option<TableReader>,
    group: usize,
    batch: Batch,
    row: usize,
    failed: bool,
    /// The rows of the last epoch, as a guess at those of the next.
    last_taken: usize,
}

impl Cursor {
    fn new(path: PathBuf, table: Table, series: i64, range: Range<Time>) -> Self {
        let columns = table.columns().iter().filter(|(name, _)| *name != "device").copied().collect();
        Self {
            path,
            columns,
            series,
            range,
            reader: None,
            group: 0,
            batch: Batch::default(),
            row: 0,
            failed: false,
            last_taken: 0,
        }
    }

    fn next_batch(&mut self) -> Result<bool> {
        let reader = match &mut self.reader {
            Some(reader) => reader,
            empty => empty.insert(TableReader::open(&self.path)?),
        };
        let wanted = |&group: &usize| {
            reader.may_hold(group, "series", self.series..=self.series)
                && reader.may_hold(group, "time", self.range.start.0..=self.range.end.0 - 1)
        };
        let Some(group) = (self.group..reader.groups()).find(wanted) else { return Ok(false) };
        log::trace!("reading row group {group} of {}", self.path.display());
        (self.batch, self.row, self.group) = (reader.read(group, &self.columns)?, 0, group + 1);
        Ok(true)
    }

    /// The time of the next row.
    fn peek(&mut self) -> Result<Option<Time>> {
        loop {
            while self.row < self.batch.rows {
                let time = time_of(&self.batch, 0, self.row);
                if series_of(&self.batch, self.row) == self.series && self.range.contains(&time) {
                    return Ok(Some(time));
                }
                self.row += 1;
            }
            if !self
                .next_batch()
                .with_context(|| format!("{} is damaged and skipped", self.path.display()))?
            {
                return Ok(None);
            }
        }
    }

    fn take(&mut self, start: Time, mut visit: impl FnMut(Row<'_>)) -> Result<()> {
        while let Some(time) = self.peek()?.filter(|&time| time <= start) {
            let (times, series) =
                (&self.batch.integers[0], &self.batch.integers[self.batch.integers.len() - 1]);
            let keys = times[self.row..].iter().zip(&series[self.row..]);
            let run = keys.take_while(|&key| key == (&times[self.row], &self.series)).count();
            if time == start {
                (self.row..self.row + run).for_each(|row| visit(Row(&self.batch, row)));
            }
            self.row += run;
        }
        Ok(())
    }

    /// For tables that a segment need not have, and without which its cells are still good.
    fn take_if_sound(&mut self, start: Time, visit: impl FnMut(Row<'_>)) {
        self.failed |= self.reader.is_none() && !self.failed && !self.path.exists();
        if !self.failed
            && let Err(error) = self.take(start, visit)
        {
            log::warn!("{error:#}");
            self.failed = true;
        }
    }
}
