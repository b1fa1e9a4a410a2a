//! Writes one segment's tables as staged files.

use std::fs::File;
use std::sync::Arc;

use anyhow::Result;

use super::folder::HostFolder;
use super::layout::Segment;
use super::schema::Table;
use crate::columnar::{TableReader, TableWriter};
use crate::epoch::{Device, Epoch, Grid};
use crate::row;
use crate::source::Stored;
use crate::source::merge::join_repeats;
use crate::units::Time;

/// The fingerprints of the traces that an import read, in the `devices` file.
pub(super) const TRACES_KEY: &str = "blkheat.imported";
/// A series of so many rows gets row groups of its own, which readers of other devices skip.
const OWN_GROUP_ROWS: usize = 2048;

/// How new files follow those that a segment has.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Edition {
    /// Rows are added to the earlier ones.
    Extended,
    /// All rows are written again, after the earlier bytes.
    Redone,
    /// All rows are written again, and nothing else. Unlike the others, this can fail a query that is
    /// opening the file at that instant.
    Compact,
}

/// One device on one grid within the segment.
struct Series {
    device: Arc<Device>,
    grid: Grid,
    span: std::ops::Range<Time>,
}

pub(super) struct SegmentWriter<'a> {
    folder: &'a HostFolder,
    segment: Segment,
    edition: Edition,
    tables: [Option<TableWriter<File>>; Table::ALL.len()],
    series: Vec<Series>,
}

impl<'a> SegmentWriter<'a> {
    pub fn new(folder: &'a HostFolder, segment: Segment, edition: Edition) -> Self {
        Self { folder, segment, edition, tables: Default::default(), series: Vec::new() }
    }

    fn table(&mut self, table: Table) -> Result<&mut TableWriter<File>> {
        let slot = &mut self.tables[table as usize];
        if let Some(writer) = slot {
            return Ok(writer);
        }
        let staged = self.folder.stage(self.segment, table.name())?.0;
        let mut writer = TableWriter::new(staged, table.columns())?;
        let path = self.folder.path.file(table, self.segment);
        if self.edition == Edition::Extended && table != Table::Devices && path.exists() {
            writer.begin_with(&TableReader::open(&path)?, true)?;
        } else if self.edition != Edition::Compact
            && let Ok(earlier) = TableReader::open(&path)
        {
            writer.begin_with(&earlier, false)?;
        }
        Ok(slot.insert(writer))
    }

    fn begin_series(&mut self, series: Series) -> Result<()> {
        self.series.push(series);
        self.tables.iter_mut().flatten().try_for_each(|table| table.end_group_from(OWN_GROUP_ROWS))
    }

    /// Lists all of `stored`, and writes its epochs from `from` on. A restart or a step of the clock may
    /// have left an epoch in several pieces, which become one.
    pub fn push_stored(&mut self, Stored { device, grid, part }: Stored, from: Time) -> Result<()> {
        self.begin_series(Series { device, grid, span: part.span() })?;
        let mut failure = Ok(());
        let epochs = part.read(from..Time::MAX);
        join_repeats(epochs.map_while(|epoch| epoch.map_err(|error| failure = Err(error)).ok()))
            .try_for_each(|epoch| self.push(&epoch))?;
        failure
    }

    /// Epochs must come device by device, each in time order.
    pub fn push(&mut self, epoch: &Epoch) -> Result<()> {
        match self.series.last_mut() {
            Some(series) if series.grid == epoch.grid && series.device.is(&epoch.device) => {
                series.span.end = epoch.end()
            }
            _ => self.begin_series(Series {
                device: epoch.device.clone(),
                grid: epoch.grid,
                span: epoch.start..epoch.end(),
            })?,
        }
        let series = self.series.len() as u64 - 1;
        Table::ALL
            .into_iter()
            .try_for_each(|table| table.rows(epoch, series, &mut |row| self.table(table)?.push(row)))
    }

    pub fn finish(mut self, traces: &[u64]) -> Result<()> {
        // A query on an idle host's cells should find no rows, rather than no files.
        self.table(Table::Cells)?;
        let all = std::mem::take(&mut self.series);
        let devices = self.table(Table::Devices)?;
        for (number, Series { device, grid, span }) in (0u64..).zip(&all) {
            let (alias, identity) =
                (device.alias.as_deref().unwrap_or(&device.name), device.identity.as_deref());
            let [capacity, highest] =
                [true, false].map(|known| (device.capacity_known == known).then_some(device.capacity));
            #[rustfmt::skip]
            devices.push(&row![
                span.start, &*device.name, span.end, alias, identity, device.origin.name(), capacity, highest,
                grid.extent, grid.epoch.0, number,
            ])?;
        }
        if !traces.is_empty() {
            devices.annotate(
                TRACES_KEY,
                traces.iter().map(|trace| format!("{trace:x}")).collect::<Vec<_>>().join(" "),
            );
        }
        self.tables.into_iter().flatten().try_for_each(|table| Ok(table.finish()?.sync_all()?))
    }
}
