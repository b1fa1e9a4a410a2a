//! Gathers what all traces say about each device.

mod cell_sums;
mod chunk;
mod pile;
mod reuse;
mod sink;

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::Arc;

use anyhow::{Result, ensure};
use blkheat_model::epoch::{Device, Grid, Origin};
use blkheat_model::series::{Detail, Selection, Stored};
use blkheat_model::text::counted;
use blkheat_model::units::{Span, Time};
use rustc_hash::FxHashSet;

use self::chunk::{Recorded, Spill};
use self::pile::Pile;
use self::reuse::Follower;
use super::binning::mix;
use super::input::Input;
use super::rows::Label;
use super::{MAX_EPOCHS, MAX_SPAN, TraceOptions};

pub(super) use self::sink::Sink;

const NAMELESS_HOST: &str = "trace";
const NAMELESS_DEVICE: &str = "disk";
/// All devices together may have so many epochs, and so many more for each request.
const FREE_EPOCHS: u64 = 200_000;
const EPOCHS_FOR_A_REQUEST: u64 = 100;

/// All that the traces held, ready to be read as series.
#[derive(Default)]
pub struct Loaded {
    pub stored: Vec<Stored>,
    /// A host and a fingerprint for each selected device of each trace.
    pub fingerprints: Vec<(String, u64)>,
    /// Whether anything was left out because it had been seen before.
    pub repeated: bool,
}

struct Gathered {
    device: Device,
    span: Range<Time>,
    piles: Vec<Pile>,
}

/// Collects the devices of all traces. A device that several files have becomes one.
pub(super) struct Store<'a> {
    selection: &'a Selection,
    options: &'a TraceOptions,
    known: FxHashSet<u64>,
    shift: Option<Span>,
    spill: Spill,
    devices: BTreeMap<(String, String), Gathered>,
    loaded: Loaded,
    /// The reads and writes of all traces.
    requests: u64,
    /// By the device's label, and its file where devices are named after those.
    followers: BTreeMap<(Label, String), Follower>,
}

fn check_span(span: Span, epoch: Span, ends: impl Fn() -> String) -> Result<()> {
    ensure!(
        span <= MAX_SPAN,
        "it runs {}, past the limit of three years; remove the wild row, or correct the time's unit with --columns",
        ends()
    );
    ensure!(
        span.0 / epoch.0 <= MAX_EPOCHS,
        "it runs {}, past the limit of 20 million epochs; use a longer --epoch",
        ends()
    );
    Ok(())
}

impl<'a> Store<'a> {
    pub fn new(selection: &'a Selection, options: &'a TraceOptions, known: FxHashSet<u64>) -> Self {
        Self {
            selection,
            options,
            known,
            shift: None,
            spill: Spill::default(),
            devices: BTreeMap::new(),
            loaded: Loaded::default(),
            requests: 0,
            followers: BTreeMap::new(),
        }
    }

    fn epoch(&self) -> Span {
        self.selection.epoch.unwrap_or(Grid::DEFAULT_EPOCH)
    }

    /// Whether nobody will ask for the cells of single epochs, which take a third of the time to make and keep.
    fn sums_cells(&self) -> bool {
        let Selection { detail, range, hours, .. } = self.selection;
        *detail == Detail::WHOLE_DEVICE && *range == (Time::MIN..Time::MAX) && hours.is_none()
    }

    pub fn begin<'s>(&'s mut self, input: &'s Input) -> Sink<'s, 'a> {
        Sink::new(self, input)
    }

    fn name(&self, label: Label, input: &Input, origin: Origin) -> Device {
        let or = |name: String, other: &str| {
            if name.is_empty() {
                other.to_owned()
            } else {
                name
            }
        };
        let host = if let [host] = &self.selection.hosts[..] {
            host
        } else {
            NAMELESS_HOST
        };
        let file = input
            .files
            .first()
            .and_then(|file| file.file_prefix()?.to_str())
            .filter(|_| self.options.device_per_file);
        Device {
            host: or(label.host, host),
            name: or(label.name, file.unwrap_or(NAMELESS_DEVICE)),
            alias: label.alias,
            origin,
            ..Device::default()
        }
    }

    /// Adds one finished trace, leaving out each device whose requests have been seen before.
    fn keep(
        &mut self,
        input: &Input,
        origin: Origin,
        span: Range<Time>,
        piles: BTreeMap<Label, Pile>,
    ) {
        let mut repeats = 0;
        let all = piles.len();
        for (label, pile) in piles {
            let device = self.name(label, input, origin);
            if [&device.host, &device.name]
                .iter()
                .any(|name| name.contains(char::REPLACEMENT_CHARACTER))
            {
                log::warn!(
                    "{}: a name is not UTF-8, so devices may be taken for one; save the file as UTF-8",
                    input.name
                );
            }
            let names = device.host.bytes().chain([0]).chain(device.name.bytes());
            let fingerprint = names
                .fold(pile.fingerprint ^ span.start.floor(Span::DAY).0 as u64, |print, byte| {
                    mix(print ^ u64::from(byte))
                });
            if !self.known.insert(fingerprint) {
                repeats += 1;
                continue;
            }
            if self.selection.has_device(&device) {
                self.loaded.fingerprints.push((device.host.clone(), fingerprint));
            }
            let key = (device.host.clone(), device.name.clone());
            let epoch = self.epoch();
            let gathered = self.devices.entry(key).or_insert(Gathered {
                device,
                span: span.clone(),
                piles: Vec::new(),
            });
            let shared = span.end.min(gathered.span.end) - span.start.max(gathered.span.start);
            if gathered.device.name == NAMELESS_DEVICE
                && !gathered.piles.is_empty()
                && shared > epoch
            {
                log::warn!(
                    "these traces name no device and overlap in time, and are added up as one; --device-per-file keeps them apart"
                );
            }
            gathered.span = gathered.span.start.min(span.start)..gathered.span.end.max(span.end);
            gathered.piles.push(pile);
        }
        if repeats > 0 {
            let what = if repeats == all { "it" } else { "part of it" };
            log::warn!(
                "{}: {what} has been read or imported already, and is not counted twice",
                input.name
            );
            self.loaded.repeated = true;
        }
    }

    /// Every epoch takes time, idle or not, so one wild row must not make millions of them out of a small file.
    fn check_density(&self) -> Result<()> {
        let wanted = &self.selection.range;
        let mut whole = Time::MAX..Time::MIN;
        let mut epochs = 0u64;
        for Gathered { device, span, .. } in self.devices.values() {
            let selected = span.start.max(wanted.start)..span.end.min(wanted.end);
            if self.selection.has_device(device) && !selected.is_empty() {
                epochs += ((selected.end - selected.start).0 / self.epoch().0) as u64;
                whole = whole.start.min(selected.start)..whole.end.max(selected.end);
            }
        }
        ensure!(
            epochs <= FREE_EPOCHS + EPOCHS_FOR_A_REQUEST * self.requests,
            "only {} lie between {} and {}, which makes {} of nearly nothing; remove any wild row, \
             narrow the time with --since and --until, or use a longer --epoch",
            counted(self.requests, "request"),
            whole.start,
            whole.end,
            counted(epochs, "epoch")
        );
        Ok(())
    }

    pub fn finish(mut self) -> Result<Loaded> {
        self.check_density()?;
        let epoch = self.epoch();
        let sums_cells = self.sums_cells();
        for Gathered { mut device, span, piles } in self.devices.into_values() {
            check_span(span.end - span.start - epoch, epoch, || {
                format!("for {} from {} to {}", device.name, span.start, span.end)
            })?;
            let end = piles.iter().map(|pile| pile.end).max().unwrap_or_default();
            device.capacity = self.options.capacity.unwrap_or(end);
            device.capacity_known = self.options.capacity.is_some();
            ensure!(
                end <= device.capacity || !self.selection.has_device(&device),
                "{} has requests up to {end}, past its --capacity of {}",
                device.name,
                device.capacity
            );
            let grid = Grid {
                extent: self
                    .selection
                    .extent
                    .unwrap_or_else(|| Grid::default_extent(device.capacity)),
                epoch,
            };
            let device = Arc::new(device);
            self.loaded.stored.extend(
                piles.into_iter().flat_map(|pile| pile.into_stored(&device, grid, sums_cells)),
            );
            self.loaded.stored.push(Stored {
                device: device.clone(),
                grid,
                part: Arc::new(Recorded { device, grid, span }),
            });
        }
        Ok(self.loaded)
    }
}
