//! Reads the host's own epochs from a segment's Parquet files.

use std::collections::BTreeMap;
use std::ops::Range;

use anyhow::{Context, Result};
use blkheat_model::epoch::{HostEpoch, HostMeasures};
use blkheat_model::series::HostPart;
use blkheat_model::units::{Span, Time};

use crate::columnar::{Batch, Field, TableReader};
use crate::layout::{HostPath, Segment};
use crate::tables::{TIME, Table};

pub(crate) struct HostTables {
    pub host: HostPath,
    pub segment: Segment,
    /// The tables that the segment should have, and has not.
    pub missing: Vec<Table>,
}

impl HostTables {
    fn restore(
        &self,
        table: Table,
        range: &Range<Time>,
        epochs: &mut BTreeMap<Time, HostEpoch>,
    ) -> Result<()> {
        let reader = TableReader::open(&self.host.file(table, self.segment))?;
        reader.check_names(&table.columns())?;
        for group in 0..reader.groups() {
            if !reader.may_hold(group, TIME.name, range.start.0..=range.end.0 - 1) {
                continue;
            }
            let Batch { rows, columns } = reader.read(group, &table.columns(), |_| true)?;
            let (times, own) = columns.split_first().context("it has no columns")?;
            for row in 0..rows {
                let start = Time::read(times, row).unwrap_or_default();
                if table == Table::HostEpochs && range.contains(&start) {
                    let measures = HostMeasures::default();
                    epochs.insert(
                        start,
                        HostEpoch {
                            start,
                            length: Span::SECOND,
                            observed: Span::ZERO,
                            measures,
                        },
                    );
                }
                if let Some(epoch) = epochs.get_mut(&start) {
                    table.restore_host_row(own, row, epoch);
                }
            }
        }
        Ok(())
    }

    fn read_tables(&self, tables: &[Table], range: Range<Time>) -> Vec<HostEpoch> {
        let mut epochs = BTreeMap::new();
        let mut lost = self.missing.clone();
        for &table in tables {
            let path = self.host.file(table, self.segment);
            if path.exists()
                && let Err(error) = self.restore(table, &range, &mut epochs)
            {
                log::warn!("{} is damaged and skipped: {error:#}", path.display());
                lost.push(table);
            }
        }
        for table in lost {
            epochs.values_mut().for_each(|epoch| table.forget_host_measure(epoch));
        }
        epochs.into_values().collect()
    }
}

impl HostPart for HostTables {
    fn read(&self, range: Range<Time>) -> Vec<HostEpoch> {
        self.read_tables(Table::OF_THE_HOST, range)
    }

    fn read_waits(&self, range: Range<Time>) -> Vec<HostEpoch> {
        let tables = [Table::HostEpochs, Table::WaitSampling, Table::Waits, Table::Syncs];
        self.read_tables(&tables, range)
    }

    fn read_memory(&self, range: Range<Time>) -> Vec<HostEpoch> {
        self.read_tables(&[Table::HostEpochs, Table::Memory], range)
    }
}
