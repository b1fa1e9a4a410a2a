//! Walks the rows of one series in one table's file, in time order.
//!
//! It holds one row group at a time, and reads only the groups whose statistics say that they may matter.

use std::ops::Range;
use std::path::PathBuf;

use anyhow::{Context, Result};
use blkheat_model::epoch::Epoch;
use blkheat_model::units::Time;

use crate::columnar::{Batch, ColumnData, Field, TableReader};
use crate::tables::{SERIES, TIME, Table};

/// Which rows are wanted, and how much of each.
#[derive(Clone)]
pub(crate) struct Wanted {
    pub series: u64,
    pub range: Range<Time>,
    pub required_columns_only: bool,
}

pub(crate) struct Cursor {
    pub path: PathBuf,
    table: Table,
    wanted: Wanted,
    /// The file is opened only when its first row is needed.
    reader: Option<TableReader>,
    next_group: usize,
    /// The current group: the time and the series of each row, and the table's own columns.
    keys: Vec<(Time, u64)>,
    columns: Vec<ColumnData>,
    next_row: usize,
}

impl Cursor {
    pub fn new(path: PathBuf, table: Table, wanted: Wanted) -> Self {
        Self {
            path,
            table,
            wanted,
            reader: None,
            next_group: 0,
            keys: Vec::new(),
            columns: Vec::new(),
            next_row: 0,
        }
    }

    /// Loads the next row group that may hold wanted rows, and says whether there was one.
    fn load_group(&mut self) -> Result<bool> {
        let reader = match &mut self.reader {
            Some(reader) => reader,
            empty => {
                let reader = TableReader::open(&self.path)?;
                reader.check_names(&self.table.columns())?;
                empty.insert(reader)
            }
        };
        let Wanted { series, range, required_columns_only } = &self.wanted;
        let may_matter = |&group: &usize| {
            reader.may_hold(group, SERIES.name, *series as i64..=*series as i64)
                && reader.may_hold(group, TIME.name, range.start.0..=range.end.0 - 1)
        };
        let Some(group) = (self.next_group..reader.groups()).find(may_matter) else {
            return Ok(false);
        };
        log::trace!("reading row group {group} of {}", self.path.display());
        let declared = [self.table.own_columns(), &[TIME, SERIES]].concat();
        let Batch { rows, columns } = reader.read(group, &declared, *required_columns_only)?;
        let [.., times, numbers] = &columns[..] else {
            return Ok(false);
        };
        let key = |row| {
            (Time::read(times, row).unwrap_or_default(), u64::read(numbers, row).unwrap_or(0))
        };
        self.keys = (0..rows).map(key).collect();
        self.columns = columns;
        self.next_row = 0;
        self.next_group = group + 1;
        Ok(true)
    }

    /// The time of the next wanted row.
    pub fn peek(&mut self) -> Result<Option<Time>> {
        loop {
            while let Some(&(time, series)) = self.keys.get(self.next_row) {
                if series == self.wanted.series && self.wanted.range.contains(&time) {
                    return Ok(Some(time));
                }
                self.next_row += 1;
            }
            let has_more = self
                .load_group()
                .with_context(|| format!("{} is damaged and skipped", self.path.display()))?;
            if !has_more {
                return Ok(None);
            }
        }
    }

    /// Visits the rows at `start`, a run at a time, and passes over any before them.
    pub fn visit(
        &mut self,
        start: Time,
        mut visit: impl FnMut(&[ColumnData], Range<usize>),
    ) -> Result<()> {
        while let Some(time) = self.peek()?.filter(|&time| time <= start) {
            let alike = self.keys[self.next_row..]
                .iter()
                .take_while(|&&key| key == (time, self.wanted.series));
            let rows = self.next_row..self.next_row + alike.count();
            self.next_row = rows.end;
            if time == start {
                visit(&self.columns, rows);
            }
        }
        Ok(())
    }

    /// Puts the rows of `epoch` into it.
    pub fn restore(&mut self, epoch: &mut Epoch) -> Result<()> {
        let table = self.table;
        self.visit(epoch.start, |columns, rows| table.restore(columns, rows, epoch))
    }
}
