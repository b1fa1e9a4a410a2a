//! The `slowest` and `failed` tables: single requests.

use std::sync::Arc;

use anyhow::Result;
use blkheat_model::epoch::{Epoch, FileName, Notable};
use blkheat_model::units::Time;

use super::EpochRecord;
use crate::columnar::{ColumnData, ColumnSpec, Emit, Record, record};

record! {
    /// A row of `slowest`.
    struct RequestRow {
        at: Time,
        op: Arc<str>,
        offset: Option<u64>,
        length: u64,
        latency_ns: Option<u64>,
        queue_ns: Option<u64>,
        status: Option<Arc<str>>,
        tenant: Option<Arc<str>>,
        path: Option<Arc<str>>,
        kind: Option<Arc<str>>,
    }
}

impl RequestRow {
    fn of(request: &Notable) -> Self {
        Self {
            at: Time(request.time_us),
            op: request.operation.name().into(),
            offset: request.offset,
            length: request.length,
            latency_ns: request.latency_ns,
            queue_ns: request.queue_ns,
            status: request.status.clone(),
            tenant: request.tenant.clone(),
            path: request.file.as_ref().and_then(|file| file.path.clone()),
            kind: request.file.as_ref().map(|file| file.kind.name().into()),
        }
    }

    fn into_request(self) -> Notable {
        Notable {
            time_us: self.at.0,
            operation: self.op.parse().unwrap_or_default(),
            offset: self.offset,
            length: self.length,
            latency_ns: self.latency_ns,
            queue_ns: self.queue_ns,
            status: self.status,
            tenant: self.tenant,
            file: self.kind.map(|kind| FileName {
                path: self.path,
                ..FileName::pathless(kind.parse().unwrap_or_default())
            }),
        }
    }
}

impl EpochRecord for RequestRow {
    fn rows_of(epoch: &Epoch) -> impl Iterator<Item = Self> {
        epoch.health.slowest().0.iter().map(Self::of)
    }

    fn restore(self, epoch: &mut Epoch) {
        epoch.health.slowest.get_or_insert_default().offer(self.into_request());
    }
}

/// A row of `failed`, which has the same columns.
#[derive(Default)]
pub(crate) struct FailedRow(RequestRow);

impl Record for FailedRow {
    const COLUMNS: &'static [ColumnSpec] = RequestRow::COLUMNS;

    fn emit(&self, emit: Emit<'_>) -> Result<()> {
        self.0.emit(emit)
    }

    fn read(columns: &[ColumnData], row: usize) -> Self {
        Self(RequestRow::read(columns, row))
    }

    fn fill(records: &mut [Self], columns: &[ColumnData], first: usize) {
        for (row, record) in (first..).zip(records) {
            *record = Self::read(columns, row);
        }
    }
}

impl EpochRecord for FailedRow {
    fn rows_of(epoch: &Epoch) -> impl Iterator<Item = Self> {
        epoch.health.failures().first.iter().map(RequestRow::of).map(Self)
    }

    fn restore(self, epoch: &mut Epoch) {
        epoch.health.failures.get_or_insert_default().first.push(self.0.into_request());
    }
}
