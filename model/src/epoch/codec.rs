//! A compact encoding of an epoch, for the archive's journal and for traces too large for memory.
//!
//! Numbers are LEB128 and texts are a length and UTF-8. Journals outlive the program that wrote them, so
//! the counts must stay as they are. Whatever else is measured follows them as [`Details`].

use std::borrow::Cow;
use std::sync::Arc;

use anyhow::{Context, Result, ensure};
use serde::{Deserialize, Serialize};

use super::health::flat::FlatHealth;
use super::{
    ByDirection, Cell, Device, Epoch, Events, Files, Flow, Grid, Health, Histogram, HostEpoch,
    Latencies, Lead, ProcessLoad, Reuse, Snapshot, TenantFlow, TenantLoad,
};
use crate::scales::BUCKETS;
use crate::units::{Bytes, Extent, Span, Time};

/// A cell's mask has a bit for each size class of reads that follows, and then the same for writes.
const CLASS_BITS: u32 = 4;
const ALL_CLASSES: u64 = (1 << CLASS_BITS) - 1;
/// The cell has a dominant tenant.
const HAS_LEAD: u64 = 1 << 8;
/// That tenant differs from the last one, so its name follows.
const HAS_NEW_TENANT: u64 = 1 << 9;

/// Begins a record of the host. That of a device cannot begin so, since a device has a name.
const HOST_MARK: &[u8] = b"\0\0host";

/// What follows the counts, as MessagePack with named fields. A reader skips a field that it does not know,
/// and takes one that is missing as not recorded.
#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
struct Details<'a> {
    files: Cow<'a, Files>,
    measures: Cow<'a, Health>,
    #[serde(rename = "health", skip_serializing)]
    flat_health: Option<FlatHealth>,
    #[serde(skip_serializing_if = "<[_]>::is_empty")]
    reuse: Cow<'a, [Reuse]>,
}

/// A bit for each size class that has requests.
fn classes_in_use(flow: &Flow) -> u64 {
    (0..4).fold(0, |classes, class| classes | u64::from(flow.sizes[class] > 0) << class)
}

/// Appends to a buffer. It stores requests by their size class, so every size must be known.
pub struct Encoder<'a>(pub &'a mut Vec<u8>);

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
        for text in [
            &device.host,
            &device.name,
            &optional(&device.alias),
            &optional(&device.identity),
        ] {
            self.text(text);
        }
        self.text(device.origin.name());
        self.numbers([device.capacity.0, device.capacity_known.into()]);
    }

    /// Everything but the device.
    pub fn epoch(&mut self, epoch: &Epoch) {
        self.counts(epoch);
        let details = Details {
            files: Cow::Borrowed(&epoch.files),
            measures: Cow::Borrowed(&epoch.health),
            flat_health: None,
            reuse: Cow::Borrowed(&epoch.reuse),
        };
        // Plain data can always be written to memory.
        let packed = rmp_serde::to_vec_named(&details).unwrap_or_default();
        self.number(packed.len() as u64);
        self.0.extend(packed);
    }

    pub fn host_epoch(&mut self, epoch: &HostEpoch) {
        self.0.extend(HOST_MARK);
        self.numbers([epoch.start.0, epoch.length.0, epoch.observed.0].map(i64::cast_unsigned));
        self.0.extend(rmp_serde::to_vec_named(&epoch.measures).unwrap_or_default());
    }

    pub fn host_of_snapshot(&mut self, record: Option<&HostEpoch>) {
        let mut host = Vec::new();
        if let Some(epoch) = record {
            Encoder(&mut host).host_epoch(epoch);
        }
        self.number(host.len() as u64);
        self.0.extend(host);
    }

    /// The host's record, the number of devices, and then each device with its epoch.
    pub fn snapshot(&mut self, snapshot: &Snapshot) {
        self.host_of_snapshot(snapshot.host.as_ref());
        self.number(snapshot.devices.len() as u64);
        for epoch in &snapshot.devices {
            self.device(&epoch.device);
            self.epoch(epoch);
        }
    }

    fn counts(&mut self, epoch: &Epoch) {
        self.numbers([
            epoch.grid.extent.0,
            epoch.grid.epoch.0 as u64,
            epoch.start.0 as u64,
            epoch.observed.0 as u64,
        ]);
        let Events {
            flushes,
            empty_writes,
            discards,
            discard_bytes,
            other_requests,
            errors,
            lost,
        } = epoch.events;
        self.numbers([
            flushes,
            empty_writes,
            discards,
            discard_bytes,
            other_requests,
            errors,
            lost,
        ]);
        self.cells(&epoch.cells);
        for (stage, direction) in Latencies::KINDS {
            let histogram = epoch.latencies.get(stage, direction);
            self.number(histogram.0.len() as u64);
            self.numbers(histogram.0.iter().flat_map(|&(bucket, count)| [bucket.into(), count]));
        }
        self.number(epoch.tenants.len() as u64);
        for tenant in &epoch.tenants {
            self.text(&tenant.name);
            self.text(&tenant.cgroup);
            for flow in tenant.flows.iter() {
                self.numbers([
                    flow.requests,
                    flow.bytes,
                    flow.timed,
                    flow.latency_ns,
                    flow.queued,
                    flow.queue_ns,
                ]);
            }
        }
        self.number(epoch.processes.len() as u64);
        for process in &epoch.processes {
            self.text(&process.tenant);
            self.text(&process.name);
            self.numbers([
                process.pid,
                process.requests.read,
                process.requests.write,
                process.bytes.read,
                process.bytes.write,
            ]);
        }
    }

    /// Each cell starts with a mask, which says what follows. Extents are stored as steps from the last one.
    fn cells(&mut self, cells: &[Cell]) {
        self.number(cells.len() as u64);
        let mut last_extent = 0;
        let mut last_tenant = None;
        for cell in cells {
            let classes = cell.flows.map(classes_in_use);
            let new_tenant = cell
                .lead
                .as_ref()
                .map(|lead| &lead.tenant)
                .filter(|&name| Some(name) != last_tenant);
            let mut mask = classes.read | classes.write << CLASS_BITS;
            if cell.lead.is_some() {
                mask |= HAS_LEAD;
            }
            if new_tenant.is_some() {
                mask |= HAS_NEW_TENANT;
            }
            self.number(mask);
            self.number(cell.extent.0 - last_extent);
            last_extent = cell.extent.0;
            self.flow(classes.read, &cell.flows.read);
            self.flow(classes.write, &cell.flows.write);
            if let Some(name) = new_tenant {
                self.text(name);
                last_tenant = new_tenant;
            }
            self.numbers(cell.lead.as_ref().map(|lead| lead.requests));
        }
    }

    #[inline(always)]
    fn flow(&mut self, mut classes: u64, flow: &Flow) {
        if classes == 0 {
            return;
        }
        while classes != 0 {
            self.number(flow.sizes[classes.trailing_zeros() as usize % 4]);
            classes &= classes - 1;
        }
        self.numbers([flow.bytes, flow.timed, flow.latency_ns]);
    }
}

/// Reads from the front of a buffer. Damaged input gives an error and never a panic.
pub struct Decoder<'a>(pub &'a [u8]);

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
                return Ok((0..4)
                    .fold(0, |number, byte| number | word >> byte & 0x7f << (7 * byte))
                    .into());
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
        let mut items = Vec::with_capacity(length.min(1024));
        for _ in 0..length {
            items.push(item(self)?);
        }
        Ok(items)
    }

    pub fn device(&mut self) -> Result<Device> {
        let optional = |text: String| (!text.is_empty()).then_some(text);
        Ok(Device {
            has_namesake: false,
            host: self.text()?,
            name: self.text()?,
            alias: optional(self.text()?),
            identity: optional(self.text()?),
            origin: self.text::<String>()?.parse().unwrap_or_default(),
            capacity: Bytes(self.number()?),
            capacity_known: self.number()? != 0,
        })
    }

    pub fn is_at_the_host(&self) -> bool {
        self.0.starts_with(HOST_MARK)
    }

    /// An epoch of the host without its measures. It fails on anything else.
    pub fn host_heading(&mut self) -> Result<HostEpoch> {
        self.0 = self.0.strip_prefix(HOST_MARK).context("not a record of the host")?;
        let [start, length, observed] = self.numbers()?.map(u64::cast_signed);
        Ok(HostEpoch {
            start: Time(start).clamp(Time::MIN, Time::MAX),
            length: Grid::checked(Bytes::GIB.0, length)?.epoch,
            observed: Span(observed),
            measures: Default::default(),
        })
    }

    pub fn host_epoch(&mut self) -> Result<HostEpoch> {
        let heading = self.host_heading()?;
        Ok(HostEpoch {
            measures: rmp_serde::from_slice(self.0)?,
            ..heading
        })
    }

    pub fn host_of_snapshot(&mut self) -> Result<Option<HostEpoch>> {
        let length = self.length()?;
        let host = self.0.split_off(..length).context(SHORT)?;
        (!host.is_empty()).then(|| Decoder(host).host_epoch()).transpose()
    }

    /// How many cells the next epoch has. Nothing is consumed.
    pub fn cells_ahead(&self) -> Result<u64> {
        // They follow the grid, two times and seven counts of events.
        let [.., cells] = Decoder(self.0).numbers::<12>()?;
        Ok(cells)
    }

    /// The grid and start of an epoch, without the rest.
    pub fn heading(&mut self) -> Result<(Grid, Time)> {
        let [extent, length, start] = self.numbers()?;
        Ok((
            Grid::checked(extent, length as i64)?,
            Time(start as i64).clamp(Time::MIN, Time::MAX),
        ))
    }

    pub fn epoch(&mut self, device: Arc<Device>) -> Result<Epoch> {
        let mut epoch = self.counts(device)?;
        self.details(&mut epoch)?;
        Ok(epoch)
    }

    pub fn details(&mut self, epoch: &mut Epoch) -> Result<()> {
        let length = self.length()?;
        let details: Details<'_> =
            rmp_serde::from_slice(self.0.split_off(..length).context(SHORT)?)?;
        epoch.files = details.files.into_owned();
        epoch.health = match details.flat_health {
            Some(flat) => flat.into(),
            None => details.measures.into_owned(),
        };
        epoch.reuse = details.reuse.into_owned();
        Ok(())
    }

    /// An epoch without its details. Those of the first release end here.
    pub fn counts(&mut self, device: Arc<Device>) -> Result<Epoch> {
        let (grid, start) = self.heading()?;
        let mut epoch = Epoch::idle(device, grid, start, Span(self.number()? as i64));
        let [flushes, empty_writes, discards, discard_bytes, other_requests, errors, lost] =
            self.numbers()?;
        epoch.events = Events {
            flushes,
            empty_writes,
            discards,
            discard_bytes,
            other_requests,
            errors,
            lost,
        };
        epoch.cells = self.cells()?;
        for (stage, direction) in Latencies::KINDS {
            *epoch.latencies.get_mut(stage, direction) = Histogram(self.list(|record| {
                let [bucket, count] = record.numbers()?;
                Ok((bucket.min((BUCKETS - 1).into()) as u32, count))
            })?);
        }
        epoch.tenants = self.list(Self::tenant)?;
        epoch.processes = self.list(Self::process)?;
        Ok(epoch)
    }

    fn tenant(&mut self) -> Result<TenantLoad> {
        let name = self.text()?;
        let cgroup = self.text()?;
        let flows = ByDirection {
            read: self.tenant_flow()?,
            write: self.tenant_flow()?,
        };
        Ok(TenantLoad { name, cgroup, flows })
    }

    fn tenant_flow(&mut self) -> Result<TenantFlow> {
        let [requests, bytes, timed, latency_ns, queued, queue_ns] = self.numbers()?;
        Ok(TenantFlow {
            requests,
            bytes,
            timed,
            latency_ns,
            queued,
            queue_ns,
        })
    }

    fn process(&mut self) -> Result<ProcessLoad> {
        Ok(ProcessLoad {
            tenant: self.text()?,
            name: self.text()?,
            pid: self.number()?,
            requests: ByDirection { read: self.number()?, write: self.number()? },
            bytes: ByDirection { read: self.number()?, write: self.number()? },
        })
    }

    fn cells(&mut self) -> Result<Vec<Cell>> {
        let mut extent = 0u64;
        let mut tenant = Arc::<str>::default();
        let length = self.length()?;
        let mut cells = Vec::with_capacity(length);
        for _ in 0..length {
            let [mask, step] = self.numbers()?;
            extent = extent.saturating_add(step);
            let cell = cells.push_mut(Cell::new(Extent(extent)));
            self.flow(mask & ALL_CLASSES, &mut cell.flows.read)?;
            self.flow(mask >> CLASS_BITS & ALL_CLASSES, &mut cell.flows.write)?;
            if mask & HAS_NEW_TENANT != 0 {
                tenant = self.text()?;
            }
            if mask & HAS_LEAD != 0 {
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
            flow.requests = flow.sized();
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
