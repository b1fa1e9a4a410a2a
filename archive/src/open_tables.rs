//! Lets the readers of a segment's devices share its files and their decoded row groups.
//!
//! A file's footer and its groups cover many devices. With a copy for each, reading 400 devices in step takes gigabytes.
//! Nothing is kept once its last reader has gone.

use std::path::Path;
use std::sync::{Arc, Mutex, PoisonError, Weak};

use anyhow::Result;
use blkheat_model::series::Detail;

use crate::columnar::{Batch, TableReader};
use crate::tables::{SERIES, TIME, Table};

/// The values that somebody still uses, by their keys.
struct InUse<Key, Value>(Mutex<Vec<(Key, Weak<Value>)>>);

impl<Key, Value> Default for InUse<Key, Value> {
    fn default() -> Self {
        Self(Mutex::default())
    }
}

impl<Key: PartialEq, Value> InUse<Key, Value> {
    /// The lock is not held while a value is made, so that all cores can decode at once.
    fn get_or_make(&self, key: Key, make: impl FnOnce() -> Result<Value>) -> Result<Arc<Value>> {
        let lock = || self.0.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(value) = lock()
            .iter()
            .filter(|(known, _)| *known == key)
            .find_map(|(_, value)| value.upgrade())
        {
            return Ok(value);
        }
        let value = Arc::new(make()?);
        let mut values = lock();
        values.retain(|(_, value)| value.strong_count() > 0);
        values.push((key, Arc::downgrade(&value)));
        Ok(value)
    }
}

/// Those of one segment.
#[derive(Default)]
pub(crate) struct OpenTables(InUse<Table, OpenTable>);

impl OpenTables {
    pub fn open(&self, table: Table, path: &Path) -> Result<Arc<OpenTable>> {
        self.0.get_or_make(table, || {
            let reader = TableReader::open(path)?;
            reader.check_names(&table.columns())?;
            Ok(OpenTable { table, reader, groups: InUse::default() })
        })
    }
}

pub(crate) struct OpenTable {
    table: Table,
    pub reader: TableReader,
    groups: InUse<(usize, Detail), Batch>,
}

impl OpenTable {
    /// The table's own columns, and then the time and the series.
    pub fn group(&self, group: usize, detail: Detail) -> Result<Arc<Batch>> {
        self.groups.get_or_make((group, detail), || {
            let declared = [self.table.own_columns(), &[TIME, SERIES]].concat();
            self.reader.read(group, &declared, |column| self.table.needs(column, detail))
        })
    }
}
