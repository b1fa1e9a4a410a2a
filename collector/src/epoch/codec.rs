//! A compact encoding of an epoch, for the archive's journal and for traces too large for memory.
//!
//! Numbers are LEB128 and texts are a length and UTF-8. Journals outlive the program that wrote them:
//! any change here needs a new journal version.

use std::sync::Arc;

use anyhow::{Context, Result, ensure};
use blkheat_probe::layout::BUCKETS;

use super::{
    Cell, Device, Epoch, Events, Flow, Grid, Histogram, Lead, Origin, ProcessLoad, TenantFlow, TenantLoad,
};
use crate::units::{Bytes, Extent, Span, Time};

pub(crate) struct Encoder<'a>(pub &'a mut Vec<u8>);

impl Encoder<'_> {
    #[inline(always)]
    fn number(&mut self, mut number: u64) {
        while number >= 0x80 {
            self.0.push(number as u8 | 0x80);
            number >>= 7;
        }
        self.0.push(number as u8);
    }

    #[inline(always)]
    pub fn numbers(&mut self, numbers: impl IntoIterator<Item = u64>) {
        for number in numbers {
            self.number(number);
        }
    }

    fn text(&mut self, text: &str) {
        self.number(text.len() as u64);
        self.0.extend(text.as_bytes());
    }

    pub fn device(&mut self, device: &Device) {
        let optional = |text: &Option<String>| text.clone().unwrap_or_default();
        for text in [&device.host, &device.name, &optional(&device.alias), &optional(&device.identity)] {
            self.text(text);
        }
        self.text(device.origin.name());
        self.numbers([device.capacity.0, device.capacity_known.into()]);
    }

    /// Everything but the device.
    pub fn epoch(&mut self, epoch: &Epoch) {
        self.numbers([
            epoch.grid.extent.0,
            epoch.grid.epoch.0 as u64,
            epoch.start.0 as u64,
            epoch.observed.0 as u64,
        ]);
        self.numbers(epoch.events.to_array());
        self.cells(&epoch.cells);
        for histogram in &epoch.latencies.0 {
            self.number(histogram.0.len() as u64);
            self.numbers(histogram.0.iter().flat_map(|&(bucket, count)| [bucket.into(), count]));
        }
        self.number(epoch.tenants.len() as u64);
        for tenant in &epoch.tenants {
            self.text(&tenant.name);
            self.text(&tenant.cgroup);
            self.numbers(tenant.flows.into_iter().flat_map(TenantFlow::to_array));
        }
        self.number(epoch.processes.len() as u64);
        for process in &epoch.processes {
            self.text(&process.tenant);
            self.text(&process.name);
            self.numbers([process.pid].into_iter().chain(process.requests).chain(process.bytes));
        }
    }

    /// Each cell starts with a mask: bits 0 to 7 say which size classes follow, bit 8 that a lead does,
    /// and bit 9 that its tenant differs from the last one.
    fn cells(&mut self, cells: &[Cell]) {
        self.number(cells.len() as u64);
        let (mut extent, mut tenant) = (0, None);
        for cell in cells {
            let classes = cell.flows.each_ref().map(|flow| {
                (0..4).fold(0, |classes, class| classes | u64::from(flow.sizes[class] > 0) << class)
            });
            let mask = classes[0] | classes[1] << 4;
            let new_tenant = cell.lead.as_ref().map(|lead| &lead.tenant).filter(|&name| Some(name) != tenant);
            self.number(mask | u64::from(cell.lead.is_some()) << 8 | u64::from(new_tenant.is_some()) << 9);
            self.number(cell.extent.0 - std::mem::replace(&mut extent, cell.extent.0));
            for (flow, mut classes) in cell.flows.iter().zip(classes).filter(|&(_, classes)| classes != 0) {
                while classes != 0 {
                    self.number(flow.sizes[classes.trailing_zeros() as usize % 4]);
                    classes &= classes - 1;
                }
                self.numbers([flow.bytes, flow.timed, flow.latency_ns]);
            }
            if let Some(name) = new_tenant {
                self.text(name);
                tenant = new_tenant;
            }
            self.numbers(cell.lead.as_ref().map(|lead| lead.requests));
        }
    }
}

pub(crate) struct Decoder<'a>(pub &'a [u8]);

const SHORT: &str = "a record ends early";

impl Decoder<'_> {
    #[inline(always)]
    fn number(&mut self) -> Result<u64> {
        // Lengths vary at random, so a number of up to four bytes is read without a branch on its own.
        if let Some(&bytes) = self.0.first_chunk() {
            let word = u32::from_le_bytes(bytes);
            let ends = !word & 0x8080_8080;
            if ends != 0 {
                let word = word & (ends ^ (ends - 1));
                self.0 = &self.0[ends.trailing_zeros() as usize / 8 + 1..];
                return Ok((0..4).fold(0, |number, byte| number | word >> byte & 0x7f << (7 * byte)).into());
            }
        }
        self.long_number()
    }

    fn long_number(&mut self) -> Result<u64> {
        let mut number = 0;
        for (position, &byte) in self.0.iter().take(10).enumerate() {
            number |= u64::from(byte & 0x7f) << (7 * position);
            if byte < 0x80 {
                self.0 = &self.0[position + 1..];
                return Ok(number);
            }
        }
        anyhow::bail!(SHORT)
    }

    #[inline(always)]
    pub fn numbers<const N: usize>(&mut self) -> Result<[u64; N]> {
        let mut numbers = [0; N];
        for number in &mut numbers {
            *number = self.number()?;
        }
        Ok(numbers)
    }

    fn text<T: for<'t> From<&'t str>>(&mut self) -> Result<T> {
        let length = self.number()? as usize;
        Ok(std::str::from_utf8(self.0.split_off(..length).context(SHORT)?)?.into())
    }

    /// Of a list. Each item takes a byte at least, so a damaged length cannot exhaust memory.
    fn length(&mut self) -> Result<usize> {
        let length = self.number()? as usize;
        ensure!(length <= self.0.len(), SHORT);
        Ok(length)
    }

    fn list<T>(&mut self, mut item: impl FnMut(&mut Self) -> Result<T>) -> Result<Vec<T>> {
        let length = self.length()?;
        let mut items = Vec::with_capacity(length);
        for _ in 0..length {
            items.push(item(self)?);
        }
        Ok(items)
    }

    pub fn device(&mut self) -> Result<Device> {
        let optional = |text: String| (!text.is_empty()).then_some(text);
        Ok(Device {
            host: self.text()?,
            name: self.text()?,
            alias: optional(self.text()?),
            identity: optional(self.text()?),
            origin: Origin::named(&self.text::<String>()?),
            capacity: Bytes(self.number()?),
            capacity_known: self.number()? != 0,
        })
    }

    /// The grid and start of an epoch, without the rest.
    pub fn heading(&mut self) -> Result<(Grid, Time)> {
        let [extent, length, start] = self.numbers()?;
        Ok((Grid::checked(extent, length as i64)?, Time(start as i64).clamp(Time::MIN, Time::MAX)))
    }

    pub fn epoch(&mut self, device: Arc<Device>) -> Result<Epoch> {
        let (grid, start) = self.heading()?;
        let mut epoch = Epoch::idle(device, grid, start, Span(self.number()? as i64));
        epoch.events = Events::from_array(self.numbers()?);
        epoch.cells = self.cells()?;
        for histogram in &mut epoch.latencies.0 {
            *histogram = Histogram(self.list(|record| {
                let [bucket, count] = record.numbers()?;
                Ok((bucket.min((BUCKETS - 1).into()) as u32, count))
            })?);
        }
        epoch.tenants = self.list(|record| {
            let (name, cgroup) = (record.text()?, record.text()?);
            Ok(TenantLoad {
                name,
                cgroup,
                flows: [record.numbers()?, record.numbers()?].map(TenantFlow::from_array),
            })
        })?;
        epoch.processes = self.list(|record| {
            let (tenant, name, pid) = (record.text()?, record.text()?, record.number()?);
            Ok(ProcessLoad { tenant, name, pid, requests: record.numbers()?, bytes: record.numbers()? })
        })?;
        Ok(epoch)
    }

    fn cells(&mut self) -> Result<Vec<Cell>> {
        let (mut extent, mut tenant) = (0u64, Arc::<str>::default());
        let length = self.length()?;
        let mut cells = Vec::with_capacity(length);
        for _ in 0..length {
            let [mask, step] = self.numbers()?;
            extent = extent.saturating_add(step);
            let cell = cells.push_mut(Cell::new(Extent(extent)));
            for (side, flow) in cell.flows.iter_mut().enumerate() {
                self.flow(mask >> (4 * side) & 0xf, flow)?;
            }
            if mask & 1 << 9 != 0 {
                tenant = self.text()?;
            }
            if mask & 1 << 8 != 0 {
                cell.lead = Some(Lead { tenant: tenant.clone(), requests: self.number()? });
            }
        }
        Ok(cells)
    }

    #[inline(always)]
    fn flow(&mut self, mut classes: u64, flow: &mut Flow) -> Result<()> {
        if classes != 0 {
            while classes != 0 {
                flow.sizes[classes.trailing_zeros() as usize % 4] = self.number()?;
                classes &= classes - 1;
            }
            [flow.bytes, flow.timed, flow.latency_ns] = self.numbers()?;
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::testing::seeded(64))]

        #[test]
        fn epochs_survive_and_damage_never_panics(seed: u64, position: usize, byte: u8) {
            let epoch = crate::testing::rich_epochs(seed, 1).remove(0);
            let mut bytes = Vec::new();
            Encoder(&mut bytes).device(&epoch.device);
            Encoder(&mut bytes).epoch(&epoch);
            let decode = |bytes: &[u8]| {
                let mut decoder = Decoder(bytes);
                decoder.device().and_then(|device| decoder.epoch(device.into()))
            };
            prop_assert_eq!(decode(&bytes).unwrap(), epoch);
            let position = position % bytes.len();
            prop_assert!(decode(&bytes[..position]).is_err());
            bytes[position] = byte;
            drop(decode(&bytes));
        }
    }
}
