//! The Parquet archive.
//!
//! A *segment* is up to two hours of one host, with one file in each table. These rules keep a plain
//! glob from ever seeing a torn file or a row twice:
//!
//! 1. A file appears, or is replaced, only by a rename of a whole and synced file.
//! 2. A file is replaced only by one that holds all that it held. Rows never move between files.
//! 3. Files go only by retention or with an import that never finished, a whole segment at a time.
//!
//! The open segment also has a journal, to which each closed epoch is appended and synced. While a
//! sound journal exists it is the truth, and the segment's Parquet files are a copy that may lag.
//!
//! Findings and the seconds around them lie beside the segments, in [`memory`]. A [`capsule`] is a small archive
//! in one file.

pub mod capsule;
mod catalog;
pub mod columnar;
mod copies;
mod cursor;
mod damage;
mod files;
mod folder;
mod host_tables;
mod import;
mod journal;
mod layout;
mod losses;
pub mod memory;
mod open_segment;
mod open_tables;
mod receipt;
mod recorder;
mod removal;
mod retention;
mod row_sums;
mod salvage;
mod segment_reader;
mod segment_writer;
mod steps;
mod sums;
pub mod tables;
#[cfg(test)]
mod tests;
mod unfinished;
mod writer;

pub use catalog::{open, revision};
pub use folder::check_writable;
pub use import::{Imported, import, prepare_import};
pub use layout::{around, is_archive};
pub use recorder::Recorder;
pub use retention::Retention;
