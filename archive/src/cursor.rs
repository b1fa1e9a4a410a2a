//! Walks the rows of one series in one table's file, in time order.
//!
//! It holds one row group at a time, and reads only the groups whose statistics say that they may matter.

use std::collections::VecDeque;
use std::ops::Range;
use std::path::PathBuf;
use std::sync::Arc;

use anyhow::{Context, Result};
use blkheat_model::epoch::Epoch;
use blkheat_model::series::{Detail, FileDetail};
use blkheat_model::units::Time;

use crate::columnar::{Batch, ColumnData, Field};
use crate::open_tables::{OpenTable, OpenTables};
use crate::tables::{SERIES, TIME, Table, restore_kinds};

/// Which rows are wanted, and how much of each.
#[derive(Clone)]
pub(crate) struct Wanted {
    pub series: u64,
    pub range: Range<Time>,
    pub detail: Detail,
}

/// Neighbouring wanted rows of one epoch.
struct Run {
    time: Time,
    rows: Range<usize>,
}

/// Where the values stop being that at `start`, and at most `end`.
fn run_end(values: &[i64], start: usize, end: usize) -> usize {
    let values = values.get(start..end).unwrap_or_default();
    values
        .iter()
        .position(|value| *value != values[0])
        .map_or(end, |length| start + length)
}

pub(crate) struct Cursor {
    pub path: PathBuf,
    pub table: Table,
    wanted: Wanted,
    /// The file is opened only when its first row is needed.
    file: Option<Arc<OpenTable>>,
    segment: Arc<OpenTables>,
    next_group: usize,
    /// The current group: its runs of rows that are still to come, and the table's own columns.
    runs: VecDeque<Run>,
    group: Arc<Batch>,
}

impl Cursor {
    pub fn new(segment: Arc<OpenTables>, path: PathBuf, table: Table, wanted: Wanted) -> Self {
        Self {
            path,
            table,
            wanted,
            file: None,
            segment,
            next_group: 0,
            runs: VecDeque::new(),
            group: Arc::default(),
        }
    }

    /// Loads the next row group that may hold wanted rows, and says whether there was one.
    fn load_group(&mut self) -> Result<bool> {
        let file = match &mut self.file {
            Some(file) => file,
            empty => empty.insert(self.segment.open(self.table, &self.path)?),
        };
        let reader = &file.reader;
        let Wanted { series, range, detail } = &self.wanted;
        let may_matter = |&group: &usize| {
            reader.may_hold(group, SERIES.name, *series as i64..=*series as i64)
                && reader.may_hold(group, TIME.name, range.start.0..=range.end.0 - 1)
        };
        let Some(group) = (self.next_group..reader.groups()).find(may_matter) else {
            return Ok(false);
        };
        log::trace!("reading row group {group} of {}", self.path.display());
        let batch = file.group(group, *detail)?;
        let Batch { rows, ref columns } = *batch;
        let [.., times, numbers] = &columns[..] else {
            return Ok(false);
        };
        let mut start = 0;
        while start < rows {
            let end = run_end(numbers.integers(), start, run_end(times.integers(), start, rows));
            let time = Time::read(times, start).unwrap_or_default();
            if u64::read(numbers, start).unwrap_or(0) == *series && range.contains(&time) {
                self.runs.push_back(Run { time, rows: start..end });
            }
            start = end;
        }
        self.group = batch;
        self.next_group = group + 1;
        Ok(true)
    }

    /// The time of the next wanted row.
    pub fn peek(&mut self) -> Result<Option<Time>> {
        loop {
            if let Some(run) = self.runs.front() {
                return Ok(Some(run.time));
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
        while self.peek()?.is_some()
            && let Some(run) = self.runs.pop_front_if(|run| run.time <= start)
        {
            if run.time == start {
                visit(&self.group.columns, run.rows);
            }
        }
        Ok(())
    }

    /// Visits all rows that are left, whatever their time.
    pub fn visit_all(&mut self, mut visit: impl FnMut(&[ColumnData], Range<usize>)) -> Result<()> {
        while self.peek()?.is_some()
            && let Some(Run { mut rows, .. }) = self.runs.pop_front()
        {
            while let Some(next) = self.runs.pop_front_if(|next| next.rows.start == rows.end) {
                rows.end = next.rows.end;
            }
            visit(&self.group.columns, rows);
        }
        Ok(())
    }

    /// Puts the rows of `epoch` into it.
    pub fn restore(&mut self, epoch: &mut Epoch) -> Result<()> {
        let table = self.table;
        match (table, self.wanted.detail.files) {
            (Table::Files, FileDetail::Kinds) => {
                self.visit(epoch.start, |columns, rows| restore_kinds(columns, rows, epoch))
            }
            _ => self.visit(epoch.start, |columns, rows| table.restore(columns, rows, epoch)),
        }
    }
}
