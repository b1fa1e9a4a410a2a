//! Whose buffered writes went to the devices.

use std::cmp::Ordering;

use serde::{Deserialize, Serialize};

use super::rows::{Program, Row, Rows, Target};
use crate::epoch::Measured;

/// The program that dirtied a file, and what was written back for it. Each layer of a stack has a row.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Writer {
    pub program: Program,
    pub target: Target,
    pub bytes: u64,
}

impl Row for Writer {
    fn program(&mut self) -> &mut Program {
        &mut self.program
    }

    fn target(&mut self) -> &mut Target {
        &mut self.target
    }

    fn order(&self, other: &Self) -> Ordering {
        (&self.program, &self.target).cmp(&(&other.program, &other.target))
    }

    fn add(&mut self, other: &Self) {
        add_fields!(self, other: bytes);
    }

    fn size(&self) -> u64 {
        self.bytes
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct DirtyMemory {
    /// What waits to be written, or is being written.
    pub bytes: u64,
    pub limit_bytes: u64,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Writeback {
    /// It is read only in seconds in which a writer is paused. A longer epoch keeps the last.
    pub dirty: Option<DirtyMemory>,
    pub rows: Rows<Writer>,
}

impl Measured for Writeback {
    fn add(&mut self, later: &Self) {
        self.rows.add(&later.rows);
        self.dirty = later.dirty.or(self.dirty);
    }

    fn hide_paths(&mut self) {
        self.rows.hide_paths();
    }

    fn weight(&self) -> usize {
        self.rows.weight()
    }
}
