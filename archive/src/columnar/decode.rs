//! Turns the bytes of one column of a row group into its values.

use std::sync::Arc;

use anyhow::{Result, bail, ensure};
use bytes::Bytes;
use parquet::column::reader::{ColumnReader, ColumnReaderImpl, get_column_reader};
use parquet::data_type::{ByteArray, DataType};
use parquet::file::metadata::ColumnChunkMetaData;
use parquet::file::reader::{ChunkReader, Length};
use parquet::file::serialized_reader::SerializedPageReader;
use parquet::file::statistics::Statistics;
use rustc_hash::FxHashMap;

use super::{ColumnData, ColumnSpec, Kind};

const NO_TEXT: u32 = u32::MAX;

/// A row group in memory, which answers for its part of the file.
pub(super) struct GroupBytes {
    pub start: u64,
    pub bytes: Bytes,
}

impl Length for GroupBytes {
    fn len(&self) -> u64 {
        self.start + self.bytes.len() as u64
    }
}

impl ChunkReader for GroupBytes {
    type T = <Bytes as ChunkReader>::T;

    fn get_read(&self, start: u64) -> parquet::errors::Result<Self::T> {
        self.bytes.get_read(start.saturating_sub(self.start))
    }

    fn get_bytes(&self, start: u64, length: usize) -> parquet::errors::Result<Bytes> {
        self.bytes.get_bytes(start.saturating_sub(self.start), length)
    }
}

pub(super) fn decode(
    column: &ColumnSpec,
    stored: &ColumnChunkMetaData,
    bytes: &Arc<GroupBytes>,
    rows: usize,
) -> Result<ColumnData> {
    if let Some(values) = if_all_alike(column, stored, rows) {
        return Ok(values);
    }
    let pages = SerializedPageReader::new(bytes.clone(), stored, rows, None)?;
    match (column.kind, get_column_reader(stored.column_descr_ptr(), Box::new(pages))) {
        (Kind::Time | Kind::Integer, ColumnReader::Int64ColumnReader(reader)) => {
            let (values, present) = read_column(reader, rows)?;
            Ok(ColumnData::Integers { values: spread(values, &present, 0), present })
        }
        (Kind::Text, ColumnReader::ByteArrayColumnReader(reader)) => {
            let (values, present) = read_column(reader, rows)?;
            let (texts, positions) = distinct(&values);
            Ok(ColumnData::Texts {
                texts,
                positions: spread(positions, &present, NO_TEXT),
            })
        }
        _ => bail!("column {} has the wrong type", column.name),
    }
}

/// Many columns have one value in a whole group. The footer says so, and they need no decoding.
fn if_all_alike(
    column: &ColumnSpec,
    stored: &ColumnChunkMetaData,
    rows: usize,
) -> Option<ColumnData> {
    let statistics = stored.statistics()?;
    let is_exact = statistics.min_is_exact() && statistics.max_is_exact();
    let is_one_value = statistics.null_count_opt()? == 0
        && statistics.min_bytes_opt()? == statistics.max_bytes_opt()?;
    match (column.kind, statistics) {
        _ if !is_exact || !is_one_value => None,
        (Kind::Time | Kind::Integer, Statistics::Int64(range)) => Some(ColumnData::Integers {
            values: vec![*range.min_opt()?; rows],
            present: Vec::new(),
        }),
        (Kind::Text, Statistics::ByteArray(range)) => Some(ColumnData::Texts {
            texts: vec![String::from_utf8_lossy(range.min_opt()?.data()).into()],
            positions: vec![0; rows],
        }),
        _ => None,
    }
}

/// The values that are not null, and if there are nulls, a flag for each row.
fn read_column<T: DataType>(
    mut column: ColumnReaderImpl<T>,
    rows: usize,
) -> Result<(Vec<T::T>, Vec<i16>)> {
    let mut values = Vec::with_capacity(rows);
    let mut present = Vec::with_capacity(rows);
    let (found, _, _) = column.read_records(rows, Some(&mut present), None, &mut values)?;
    ensure!(
        found == rows && (values.len() == rows || present.len() == rows),
        "a column is short"
    );
    if values.len() == rows {
        present.clear();
    }
    Ok((values, present))
}

/// Each text once, and for each value its position among them.
fn distinct(values: &[ByteArray]) -> (Vec<Arc<str>>, Vec<u32>) {
    let mut texts = Vec::new();
    // Equal values come from one entry of the column's dictionary, so their addresses tell them apart.
    let mut known = FxHashMap::default();
    let position = |value: &ByteArray| {
        *known.entry((value.data().as_ptr(), value.len())).or_insert_with(|| {
            texts.push(String::from_utf8_lossy(value.data()).into());
            texts.len() as u32 - 1
        })
    };
    let positions = values.iter().map(position).collect();
    (texts, positions)
}

/// Puts `filler` where the nulls are.
fn spread<T: Copy>(values: Vec<T>, present: &[i16], filler: T) -> Vec<T> {
    if present.is_empty() {
        return values;
    }
    let mut taken = 0;
    let next = |&level: &i16| {
        let value = values.get(taken).copied().unwrap_or(filler);
        taken += usize::from(level != 0);
        if level == 0 { filler } else { value }
    };
    present.iter().map(next).collect()
}
