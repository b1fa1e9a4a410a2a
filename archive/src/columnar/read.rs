//! Reads a table, one row group at a time.

use std::fs::File;
use std::ops::{Range, RangeInclusive};
use std::os::unix::fs::FileExt;
use std::path::Path;
use std::sync::Arc;

use anyhow::{Context, Result, bail, ensure};
use parquet::file::metadata::ColumnChunkMetaData;
use parquet::file::reader::{FileReader, SerializedFileReader};
use parquet::file::statistics::Statistics;

use super::decode::{GroupBytes, decode};
use super::{
    CHECKSUMS_KEY, ColumnData, ColumnSpec, FORMAT_VERSION, NewerFormat, VERSION_KEY, seal,
};

/// One row group, with its columns in the order that was asked for.
#[derive(Default)]
pub(crate) struct Batch {
    pub rows: usize,
    pub columns: Vec<ColumnData>,
}

/// An open Parquet file of a format version that this release can read.
pub(crate) struct TableReader {
    pub(super) file: File,
    pub(super) parquet: SerializedFileReader<File>,
    /// Empty if another program has rewritten the file.
    pub(super) checksums: Vec<u32>,
}

/// Far above what blkheat writes, and small enough that a damaged count cannot exhaust memory.
const MAX_GROUP_ROWS: usize = 1 << 24;

impl TableReader {
    pub fn open(path: &Path) -> Result<Self> {
        let file = File::open(path)?;
        let mut reader = Self {
            parquet: SerializedFileReader::new(file.try_clone()?)?,
            file,
            checksums: Vec::new(),
        };
        let version = reader.annotation(VERSION_KEY).and_then(|version| version.parse().ok());
        let version = version.context("it has no blkheat format version")?;
        ensure!(version <= FORMAT_VERSION, NewerFormat(version));
        if reader
            .parquet
            .metadata()
            .file_metadata()
            .created_by()
            .is_some_and(|writer| writer.starts_with("blkheat"))
        {
            if reader.annotation(seal::KEY).is_some() {
                seal::check(&reader.file)?;
            }
            let checksums = reader
                .annotation(CHECKSUMS_KEY)
                .context("its checksums are missing")?
                .split_whitespace();
            reader.checksums =
                checksums.map(|crc| u32::from_str_radix(crc, 16)).collect::<Result<_, _>>()?;
        }
        Ok(reader)
    }

    /// A value from the footer's list of keys and values.
    pub fn annotation(&self, key: &str) -> Option<&str> {
        let pairs = self.parquet.metadata().file_metadata().key_value_metadata()?;
        pairs
            .iter()
            .find(|pair| pair.key == key)
            .map(|pair| pair.value.as_deref().unwrap_or_default())
    }

    pub fn groups(&self) -> usize {
        self.parquet.num_row_groups()
    }

    fn position(&self, name: &str) -> Option<usize> {
        let columns = self.parquet.metadata().file_metadata().schema_descr().columns();
        columns.iter().position(|column| column.name() == name)
    }

    /// Releases only add columns, so one of blkheat's own files may lack a column or have an unknown one, but
    /// never both. If it does, a name in its footer is damaged.
    pub fn check_names(&self, declared: &[ColumnSpec]) -> Result<()> {
        let known = declared.iter().filter(|column| self.position(column.name).is_some()).count();
        let stored = self.parquet.metadata().file_metadata().schema_descr().num_columns();
        let is_own = !self.checksums.is_empty();
        ensure!(
            !is_own || known == declared.len() || known == stored,
            "a column has the wrong name"
        );
        Ok(())
    }

    /// False only if the group's statistics show that no value of `column` is in `range`.
    pub fn may_hold(&self, group: usize, column: &str, range: RangeInclusive<i64>) -> bool {
        let Some(position) = self.position(column) else {
            return true;
        };
        let Some(Statistics::Int64(values)) =
            self.parquet.metadata().row_group(group).column(position).statistics()
        else {
            return true;
        };
        values.min_opt().is_none_or(|least| least <= range.end())
            && values.max_opt().is_none_or(|most| most >= range.start())
    }

    pub fn verify_all(&self) -> Result<()> {
        (0..self.groups()).try_for_each(|group| self.verified(group).map(drop))
    }

    /// A row group's bytes, once they have been checked against the checksum that the footer has for it.
    pub(super) fn verified(&self, group: usize) -> Result<GroupBytes> {
        let columns = self.parquet.metadata().row_group(group).columns();
        let places = || columns.iter().map(place_of);
        let start = places().map(|place| place.start).min().unwrap_or(0);
        let end = places().map(|place| place.end).max().unwrap_or(0);
        ensure!(end <= self.file.metadata()?.len(), "a row group lies outside the file");
        let mut bytes = vec![0; (end - start) as usize];
        self.file.read_exact_at(&mut bytes, start)?;
        let mut crc = crc32fast::Hasher::new();
        for place in places() {
            crc.update(&bytes[(place.start - start) as usize..(place.end - start) as usize]);
        }
        let crc = crc.finalize();
        ensure!(
            self.checksums.get(group).is_none_or(|&expected| crc == expected),
            "a checksum does not match"
        );
        Ok(GroupBytes { start, bytes: bytes.into() })
    }

    /// Reads `columns` by name. Those that are not wanted are left unread, and so are not known.
    pub fn read(
        &self,
        group: usize,
        columns: &[ColumnSpec],
        is_wanted: impl Fn(&ColumnSpec) -> bool,
    ) -> Result<Batch> {
        let bytes = Arc::new(self.verified(group)?);
        let stored = self.parquet.metadata().row_group(group);
        let rows = stored.num_rows() as usize;
        ensure!(rows <= MAX_GROUP_ROWS, "a row group is too large");
        let mut batch = Batch { rows, columns: Vec::with_capacity(columns.len()) };
        for column in columns {
            batch.columns.push(match self.position(column.name) {
                Some(position) if is_wanted(column) => {
                    decode(column, stored.column(position), &bytes, rows)?
                }
                None if column.is_required => bail!("it has no column {}", column.name),
                _ => ColumnData::Absent,
            });
        }
        Ok(batch)
    }
}

/// The crate's own `byte_range` panics on a damaged footer.
pub(super) fn place_of(column: &ColumnChunkMetaData) -> Range<u64> {
    let start = column.dictionary_page_offset().unwrap_or(column.data_page_offset()) as u64;
    start..start.saturating_add(column.compressed_size() as u64)
}
