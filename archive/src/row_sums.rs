//! Adds up the rows that agree in their first column, a column at a time.

use std::ops::Range;

use rustc_hash::FxHashMap;

use crate::columnar::ColumnData;

#[derive(Default)]
pub(crate) struct RowSums {
    /// For each value of the first column, the position of its sums.
    positions: FxHashMap<i64, u32>,
    /// One list for each further column.
    sums: Vec<Vec<u64>>,
    row_positions: Vec<u32>,
}

impl RowSums {
    /// A null counts as zero, and so does a text.
    pub fn add(&mut self, columns: &[ColumnData], rows: Range<usize>) {
        let values = |column| ColumnData::integers(column).get(rows.clone()).unwrap_or_default();
        let Some((keys, others)) = columns.split_first() else {
            return;
        };
        self.row_positions.clear();
        self.row_positions.extend(values(keys).iter().map(|&key| {
            let next = self.positions.len() as u32;
            *self.positions.entry(key).or_insert(next)
        }));
        self.sums.resize_with(others.len(), Vec::new);
        for (sums, column) in self.sums.iter_mut().zip(others) {
            sums.resize(self.positions.len(), 0);
            // Many size classes are never used, and finding that out is quicker than adding zeros.
            if values(column).iter().fold(0, |bits, value| bits | value) == 0 {
                continue;
            }
            for (&position, &value) in self.row_positions.iter().zip(values(column)) {
                let sum = &mut sums[position as usize];
                *sum = sum.saturating_add(value as u64);
            }
        }
    }

    /// The same columns with one row for each value of the first, in rising order, and the number of rows.
    pub fn into_columns(self) -> (Vec<ColumnData>, usize) {
        let mut order: Vec<_> = self.positions.into_iter().collect();
        order.sort_unstable();
        let keys = order.iter().map(|&(key, _)| key).collect();
        let sums = self.sums.iter().map(|sums| {
            order.iter().map(|&(_, position)| sums[position as usize] as i64).collect()
        });
        let columns = [keys]
            .into_iter()
            .chain(sums)
            .map(|values| ColumnData::Integers { values, present: Vec::new() });
        (columns.collect(), order.len())
    }
}
