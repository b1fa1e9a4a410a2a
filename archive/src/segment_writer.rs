//! Writes one segment's tables as staged files.

use std::fs::File;
use std::sync::Arc;

use anyhow::Result;
use blkheat_model::epoch::{Device, Epoch, Grid, HostEpoch};
use blkheat_model::series::{Detail, Stored, join_repeats};
use blkheat_model::units::Time;

use crate::columnar::{Record, TableReader, TableWriter};
use crate::folder::HostFolder;
use crate::layout::Segment;
use crate::row;
use crate::tables::{DeviceRow, TABLES_KEY, TRACES_KEY, Table};

/// A series of so many rows gets row groups of its own, which readers of other devices skip.
const OWN_GROUP_ROWS: usize = 2048;

/// How new files follow those that a segment has.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum WriteMode {
    /// Rows are added to the earlier ones.
    Extended,
    /// All rows are written again, after the earlier bytes.
    Redone,
    /// All rows are written again, and nothing else. Unlike the others, this can fail a query that is
    /// opening the file at that instant.
    Compact,
}

/// One device on one grid within the segment.
struct SeriesSpan {
    device: Arc<Device>,
    grid: Grid,
    span: std::ops::Range<Time>,
}

pub(crate) struct SegmentWriter<'a> {
    folder: &'a HostFolder,
    segment: Segment,
    mode: WriteMode,
    tables: [Option<TableWriter<File>>; Table::ALL.len()],
    series: Vec<SeriesSpan>,
}

impl<'a> SegmentWriter<'a> {
    pub fn new(folder: &'a HostFolder, segment: Segment, mode: WriteMode) -> Self {
        Self {
            folder,
            segment,
            mode,
            tables: std::array::from_fn(|_| None),
            series: Vec::new(),
        }
    }

    fn table(&mut self, table: Table) -> Result<&mut TableWriter<File>> {
        let slot = &mut self.tables[table as usize];
        if let Some(writer) = slot {
            return Ok(writer);
        }
        let staged = self.folder.stage(self.segment, table.name())?.0;
        let mut writer = TableWriter::new(staged, &table.columns())?;
        let path = self.folder.path.file(table, self.segment);
        if self.mode == WriteMode::Extended && table != Table::Devices && path.exists() {
            writer.begin_with(&TableReader::open(&path)?, true)?;
        } else if self.mode != WriteMode::Compact
            && let Ok(earlier) = TableReader::open(&path)
        {
            writer.begin_with(&earlier, false)?;
        }
        Ok(slot.insert(writer))
    }

    fn begin_series(&mut self, series: SeriesSpan) -> Result<()> {
        self.series.push(series);
        for table in self.tables.iter_mut().flatten() {
            table.end_group_from(OWN_GROUP_ROWS)?;
        }
        Ok(())
    }

    /// Lists all of `stored`, and writes its epochs from `from` on. A restart or a step of the clock may
    /// have left an epoch in several pieces, which become one.
    pub fn push_stored(&mut self, Stored { device, grid, part }: Stored, from: Time) -> Result<()> {
        self.begin_series(SeriesSpan { device, grid, span: part.span() })?;
        let mut failure = Ok(());
        let epochs = part.read(from..Time::MAX, Detail::EVERYTHING);
        for epoch in
            join_repeats(epochs.map_while(|epoch| epoch.map_err(|error| failure = Err(error)).ok()))
        {
            self.push(&epoch)?;
        }
        failure
    }

    /// Epochs must come device by device, each in time order.
    pub fn push(&mut self, epoch: &Epoch) -> Result<()> {
        match self.series.last_mut() {
            Some(series) if series.grid == epoch.grid && series.device.is(&epoch.device) => {
                series.span.end = epoch.end()
            }
            _ => self.begin_series(SeriesSpan {
                device: epoch.device.clone(),
                grid: epoch.grid,
                span: epoch.start..epoch.end(),
            })?,
        }
        let series = self.series.len() as u64 - 1;
        let front = row![epoch.start, &*epoch.device.name];
        for &table in Table::ALL {
            table.emit_rows(epoch, &mut |own| {
                self.table(table)?.push(&[&front, own, &row![series]])
            })?;
        }
        Ok(())
    }

    pub fn push_host(&mut self, epoch: &HostEpoch) -> Result<()> {
        for &table in Table::OF_THE_HOST {
            table.emit_host_rows(epoch, &mut |own| {
                self.table(table)?.push(&[&row![epoch.start], own])
            })?;
        }
        Ok(())
    }

    /// The tables that the segment will have. An extension leaves those alone that it has no rows for.
    fn table_names(&self) -> Vec<&'static str> {
        let mut names = Vec::new();
        for &table in Table::ALL {
            let stays = self.mode == WriteMode::Extended
                && self.folder.path.file(table, self.segment).exists();
            if stays || self.tables[table as usize].is_some() {
                names.push(table.name());
            }
        }
        names
    }

    pub fn finish(mut self, traces: &[u64]) -> Result<()> {
        // A query on an idle host's cells should find no rows, rather than no files.
        self.table(Table::Cells)?;
        let all = std::mem::take(&mut self.series);
        let names = self.table_names();
        let devices = self.table(Table::Devices)?;
        devices.annotate(TABLES_KEY, names.join(" "));
        for (number, SeriesSpan { device, grid, span }) in (0u64..).zip(&all) {
            let front = row![span.start, &*device.name];
            DeviceRow::new(device, *grid, span.end)
                .emit(&mut |own| devices.push(&[&front, own, &row![number]]))?;
        }
        if !traces.is_empty() {
            devices.annotate(
                TRACES_KEY,
                traces.iter().map(|trace| format!("{trace:x}")).collect::<Vec<_>>().join(" "),
            );
        }
        for table in self.tables.into_iter().flatten() {
            table.finish_sealed()?.sync_all()?;
        }
        Ok(())
    }
}
