//! Writes a table.

use std::io::Write;
use std::os::unix::fs::FileExt;
use std::sync::Arc;

use anyhow::{Context, Result, ensure};
use parquet::basic::{Compression, Encoding, ZstdLevel};
use parquet::column::writer::ColumnCloseResult;
use parquet::data_type::{ByteArray, ByteArrayType, DoubleType, Int64Type};
use parquet::file::metadata::{KeyValue, RowGroupMetaData};
use parquet::file::properties::{EnabledStatistics, WriterProperties};
use parquet::file::reader::FileReader;
use parquet::file::writer::SerializedFileWriter;

use super::read::{TableReader, place_of};
use super::{CHECKSUMS_KEY, ColumnSpec, FORMAT_VERSION, Kind, VERSION_KEY, Value, WRITER, seal};

/// Small enough that a reader of one minute, or the recorder, holds little in memory.
const GROUP_ROWS: usize = 16_384;

struct Checksummed<W> {
    sink: W,
    crc: crc32fast::Hasher,
    /// The footer waits here until its checksum has been filled in.
    held: Option<Vec<u8>>,
}

impl<W: Write> Write for Checksummed<W> {
    fn write(&mut self, bytes: &[u8]) -> std::io::Result<usize> {
        if let Some(held) = &mut self.held {
            return held.write(bytes);
        }
        let written = self.sink.write(bytes)?;
        self.crc.update(&bytes[..written]);
        Ok(written)
    }

    fn flush(&mut self) -> std::io::Result<()> {
        self.sink.flush()
    }
}

/// One column's values in the open row group. Only the list of the column's kind is used.
#[derive(Default)]
struct Buffer {
    present: Vec<i16>,
    integers: Vec<i64>,
    floats: Vec<f64>,
    texts: Vec<ByteArray>,
}

/// Collects rows into row groups, and writes each with a checksum.
pub struct TableWriter<W: Write + Send> {
    file: SerializedFileWriter<Checksummed<W>>,
    columns: Vec<(Kind, Buffer)>,
    checksums: Vec<String>,
    rows: usize,
}

/// The crate wraps I/O errors in a way that hides their kind, and a full disk or a closed pipe must be told apart.
fn plain(error: parquet::errors::ParquetError) -> anyhow::Error {
    match error {
        parquet::errors::ParquetError::External(cause) => cause
            .downcast::<std::io::Error>()
            .map_or_else(anyhow::Error::from_boxed, |cause| (*cause).into()),
        other => other.into(),
    }
}

impl<W: Write + Send> TableWriter<W> {
    pub fn new(sink: W, columns: &[ColumnSpec]) -> Result<Self> {
        let mut properties = WriterProperties::builder()
            .set_created_by(WRITER.to_owned())
            .set_compression(Compression::ZSTD(ZstdLevel::default()))
            .set_statistics_enabled(EnabledStatistics::Chunk)
            .set_offset_index_disabled(true);
        let mut fields = String::new();
        for &ColumnSpec { name, kind, .. } in columns {
            fields += &match kind {
                Kind::Time => format!("optional int64 {name} (TIMESTAMP(MICROS,true));"),
                Kind::Text => format!("optional binary {name} (STRING);"),
                Kind::Integer => format!("optional int64 {name};"),
                Kind::Float => format!("optional double {name};"),
            };
            if matches!(kind, Kind::Time | Kind::Integer) {
                properties = properties
                    .set_column_dictionary_enabled(name.into(), false)
                    .set_column_encoding(name.into(), Encoding::DELTA_BINARY_PACKED);
            }
        }
        let schema = parquet::schema::parser::parse_message_type(&format!(
            "message blkheat {{ {fields} }}"
        ))?;
        let sink = Checksummed { sink, crc: crc32fast::Hasher::new(), held: None };
        let mut file =
            SerializedFileWriter::new(sink, Arc::new(schema), Arc::new(properties.build()))
                .map_err(plain)?;
        file.flush()?;
        file.inner_mut().crc.reset();
        let columns = columns.iter().map(|column| (column.kind, Buffer::default())).collect();
        let mut writer = Self { file, columns, checksums: Vec::new(), rows: 0 };
        writer.annotate(VERSION_KEY, FORMAT_VERSION.to_string());
        Ok(writer)
    }

    /// Starts with the data of `earlier`, at the same offsets: as row groups, or only as bytes that nothing
    /// points to. DuckDB opens a file once for its footer and again for its data, and may meet two editions.
    pub(crate) fn begin_with(&mut self, earlier: &TableReader, keep_rows: bool) -> Result<()> {
        let groups = earlier.parquet.metadata().row_groups();
        if keep_rows {
            ensure!(earlier.checksums.len() == groups.len(), "another program has rewritten it");
            for (position, group) in groups.iter().enumerate() {
                earlier.verified(position)?;
                self.copy_until(
                    group.columns().first().map_or(0, |first| place_of(first).start),
                    earlier,
                )?;
                self.adopt(group, earlier).map_err(plain)?;
            }
            self.checksums.extend(earlier.checksums.iter().map(|crc| format!("{crc:x}")));
        }
        let ends = groups
            .iter()
            .flat_map(|group| group.columns())
            .map(|column| place_of(column).end);
        self.copy_until(ends.max().unwrap_or(0), earlier)?;
        self.file.flush()?;
        self.file.inner_mut().crc.reset();
        Ok(())
    }

    fn copy_until(&mut self, end: u64, earlier: &TableReader) -> std::io::Result<()> {
        while let start = self.file.bytes_written() as u64
            && start < end
        {
            let mut bytes = vec![0; (end - start).min(1 << 16) as usize];
            earlier.file.read_exact_at(&mut bytes, start)?;
            self.file.write_all(&bytes)?;
        }
        Ok(())
    }

    /// Copies a row group of an earlier edition without decoding it.
    fn adopt(
        &mut self,
        group: &RowGroupMetaData,
        earlier: &TableReader,
    ) -> parquet::errors::Result<()> {
        let mut copy = self.file.next_row_group()?;
        for column in group.columns() {
            let written = ColumnCloseResult {
                bytes_written: column.compressed_size() as u64,
                rows_written: group.num_rows() as u64,
                metadata: column.clone(),
                bloom_filter: None,
                column_index: None,
                offset_index: None,
            };
            copy.append_column(&earlier.file, written)?;
        }
        copy.close().map(drop)
    }

    pub(crate) fn annotate(&mut self, key: &str, value: String) {
        self.file.append_key_value_metadata(KeyValue::new(key.to_owned(), value));
    }

    /// Adds one row, whose values are those of `pieces` one after another.
    pub fn push(&mut self, pieces: &[&[Value<'_>]]) -> Result<()> {
        let row = pieces.iter().copied().flatten();
        debug_assert_eq!(row.clone().count(), self.columns.len());
        for ((_, buffer), value) in self.columns.iter_mut().zip(row) {
            buffer.present.push(i16::from(!matches!(value, Value::Null)));
            match *value {
                Value::Null => {}
                Value::Time(time) => buffer.integers.push(time.0),
                Value::Integer(number) => buffer.integers.push(number),
                Value::Float(number) => buffer.floats.push(number),
                Value::Text(text) => {
                    let repeated =
                        buffer.texts.last().filter(|last| last.data() == text.as_bytes()).cloned();
                    buffer.texts.push(repeated.unwrap_or_else(|| text.into()));
                }
            }
        }
        self.rows += 1;
        self.end_group_from(GROUP_ROWS)
    }

    /// Ends the row group if it has at least so many rows.
    pub(crate) fn end_group_from(&mut self, rows: usize) -> Result<()> {
        if self.rows < rows {
            return Ok(());
        }
        self.write_group().map_err(plain)?;
        self.file.flush()?;
        self.checksums
            .push(format!("{:x}", std::mem::take(&mut self.file.inner_mut().crc).finalize()));
        self.rows = 0;
        Ok(())
    }

    fn write_group(&mut self) -> parquet::errors::Result<()> {
        let mut group = self.file.next_row_group()?;
        for (kind, buffer) in &mut self.columns {
            let Some(mut column) = group.next_column()? else {
                break;
            };
            let buffer = std::mem::take(buffer);
            let levels = None;
            let present = Some(&buffer.present[..]);
            match kind {
                Kind::Time | Kind::Integer => {
                    column.typed::<Int64Type>().write_batch(&buffer.integers, present, levels)?
                }
                Kind::Float => {
                    column.typed::<DoubleType>().write_batch(&buffer.floats, present, levels)?
                }
                Kind::Text => {
                    column.typed::<ByteArrayType>().write_batch(&buffer.texts, present, levels)?
                }
            };
            column.close()?;
        }
        group.close().map(drop)
    }

    fn end_rows(&mut self) -> Result<()> {
        self.end_group_from(1)?;
        self.annotate(CHECKSUMS_KEY, self.checksums.join(" "));
        Ok(())
    }

    pub fn finish(mut self) -> Result<W> {
        self.end_rows()?;
        Ok(self.file.into_inner().map_err(plain)?.sink)
    }

    /// Gives the footer a checksum too.
    pub(crate) fn finish_sealed(mut self) -> Result<W> {
        self.end_rows()?;
        self.annotate(seal::KEY, seal::BLANK.to_owned());
        self.file.inner_mut().held = Some(Vec::new());
        let Checksummed { mut sink, held, .. } = self.file.into_inner().map_err(plain)?;
        let mut end = held.unwrap_or_default();
        seal::fill_in(&mut end).context("a footer has no place for its checksum")?;
        sink.write_all(&end)?;
        Ok(sink)
    }
}
