//! The `devices` table: a row for each device and grid in a segment. Its `time` is when they start.

use std::sync::Arc;

use anyhow::Result;
use blkheat_model::epoch::{Device, Grid};
use blkheat_model::series::Series;
use blkheat_model::units::{Bytes, Time};

use crate::columnar::{Emit, Record, record};

record! {
    struct DeviceRow {
        until: Time,
        kernel_name: Option<Arc<str>>,
        identity: Option<Arc<str>>,
        origin: Option<Arc<str>>,
        capacity: Option<u64>,
        /// Stands in for the capacity of a traced device.
        highest_offset: Option<u64>,
        extent_bytes: u64,
        epoch_us: u64,
    }
}

impl DeviceRow {
    pub fn new(device: &Device, grid: Grid, until: Time) -> Self {
        Self {
            until,
            kernel_name: Some(device.alias.as_deref().unwrap_or(&device.name).into()),
            identity: device.identity.as_deref().map(Arc::from),
            origin: Some(device.origin.name().into()),
            capacity: device.capacity_known.then_some(device.capacity.0),
            highest_offset: (!device.capacity_known).then_some(device.capacity.0),
            extent_bytes: grid.extent.0,
            epoch_us: grid.epoch.0 as u64,
        }
    }

    pub fn device(&self, host: &str, name: &str) -> Device {
        Device {
            host: host.to_owned(),
            name: name.to_owned(),
            alias: self.kernel_name.as_deref().filter(|alias| *alias != name).map(str::to_owned),
            identity: self.identity.as_deref().map(str::to_owned),
            capacity: Bytes(self.capacity.max(self.highest_offset).unwrap_or(0)),
            capacity_known: self.capacity.is_some(),
            origin: self.origin.as_deref().and_then(|name| name.parse().ok()).unwrap_or_default(),
            has_namesake: false,
        }
    }

    pub fn grid(&self) -> Result<Grid> {
        Grid::checked(self.extent_bytes, self.epoch_us as i64)
    }
}

/// Emits the own columns of one row that stands for a whole series.
pub fn emit_device(series: &Series, emit: Emit<'_>) -> Result<()> {
    DeviceRow::new(&series.device, series.grid, series.span.end).emit(emit)
}
