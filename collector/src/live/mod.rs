//! The running kernel as a source of one-second ticks.

mod actors;
mod btf;
mod cast;
mod collect;
mod deletions;
mod disk;
mod file_counts;
mod following;
mod hooks;
mod host_samplers;
mod in_flight;
mod kernel_layout;
mod lacks;
mod mapping;
mod names;
mod notable;
mod optional_programs;
mod pacing;
mod probe;
mod processes;
mod purpose;
mod quirks;
#[cfg(test)]
mod replay;
mod rest;
mod reuse_counts;
mod ring_counts;
mod rings;
mod samplers;
mod sampling;
mod shape;
mod slots;
mod snoop;

mod status;
mod table;
#[cfg(test)]
mod tests;

mod ticking;
mod weighing;

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::Instant;

use anyhow::Result;
use blkheat_model::epoch::{Device, Epoch, HostEpoch};
use blkheat_model::remedy::explain;
use blkheat_model::units::{Bytes, Span};
use rustc_hash::FxHashMap;

use self::disk::Disk;
use self::host_samplers::{HostSamplers, Naming, Targets};
use self::probe::Probe;
use self::rest::Turns;
use crate::host::Block;
use crate::host::cgroups::Tenants;
use crate::host::throttles::Throttles;
use crate::host::uevents::Uevents;
use crate::pipeline::{Alarm, Moment, Ticker};

pub use self::lacks::{Ability, Lack};
pub use self::pacing::CpuBudget;
pub use self::snoop::{Snoop, SnoopFilter, SnoopedRequest};

#[derive(Clone, Debug, Default)]
pub struct LiveOptions {
    /// As people type them. With none, every real device.
    pub devices: Vec<String>,
    pub extent: Option<Bytes>,
    pub processes: bool,
    pub files: bool,
    /// Whether waits are sampled and syncs timed.
    pub waits: bool,
    /// A watch of some seconds may spend more on each of them.
    pub is_brief: bool,
    pub budget: CpuBudget,
    /// The process whose waits are kept apart from those of its namesakes.
    pub focus: Option<u64>,
    /// The sizes of block whose reuse is followed, the smallest first.
    pub reuse_blocks: Vec<Bytes>,
    /// Makes the probe send single requests instead of counting them.
    pub snoop: Option<SnoopFilter>,
}

/// The attached probe and the devices that it watches. Dropping it detaches the probe.
pub struct Live {
    options: LiveOptions,
    probe: Probe,
    /// What each of the named devices is now.
    named: Vec<Option<Block>>,
    /// By sequence number.
    disks: BTreeMap<u64, Disk>,
    /// The paths of a multipath disk have sequence numbers of their own. This leads from any to that of its disk.
    own_sequences: FxHashMap<u64, u64>,
    uevents: Uevents,
    seconds_unfollowed: usize,

    turns: Turns,
    tenants: Tenants,
    throttles: Throttles,
    host_samplers: HostSamplers,
    targets: Targets,
    complaints: BTreeSet<String>,
    attached: Option<Instant>,
}

impl Live {
    /// Loads the probe and starts to watch. A named device that cannot be watched is an error.
    pub fn attach(options: LiveOptions) -> Result<Self> {
        let named = options
            .devices
            .iter()
            .map(|typed| Block::find(typed).map(Some))
            .collect::<Result<_>>()?;
        let mut probe = Probe::load(&options)?;
        let mut live = Self {
            host_samplers: HostSamplers::start(&mut probe, &options)?,
            targets: Targets::default(),
            probe,
            options,
            named,
            disks: BTreeMap::new(),
            own_sequences: FxHashMap::default(),
            uevents: Uevents::new(),
            seconds_unfollowed: 0,

            turns: Turns::default(),
            tenants: Tenants::new(),
            throttles: Throttles::default(),
            complaints: BTreeSet::new(),
            attached: None,
        };
        live.warn_of_lacks();
        let first_failure = live.follow_devices().into_iter().next();
        let watches_none = live.disks.values().all(|disk| disk.views.is_empty());
        if let Some(failure) = first_failure
            && (watches_none || !live.named.is_empty())
        {
            return Err(failure);
        }
        live.probe.attach()?;
        live.begin_the_hosts_record();
        live.attached = Some(Instant::now());
        Ok(live)
    }

    /// Loads the probe and lets it go again, to see whether this host accepts it. It returns what cannot be measured.
    pub fn trial() -> Result<Vec<Lack>> {
        let mut probe = Probe::load(&LiveOptions {
            processes: true,
            files: true,
            waits: true,
            ..LiveOptions::default()
        })?;
        probe.attach()?;
        Ok(probe.kernel.lacks)
    }

    fn warn_of_lacks(&self) {
        for lack in &self.probe.kernel.lacks {
            let is_wanted = match lack.measure {
                Ability::Files => self.options.files,
                Ability::Processes => self.options.processes || self.options.snoop.is_some(),
                Ability::Writeback => self.options.processes,
                Ability::Waits => self.options.waits,
                // Many hosts lack this, and each answer that it touches says so.
                Ability::Syncs | Ability::SyncsBeyond(_) => false,
                _ => true,
            };
            if is_wanted {
                log::warn!("{lack}");
            }
        }
    }

    fn samplers(&mut self) -> (&mut HostSamplers, Naming<'_>) {
        let naming = Naming {
            probe: &mut self.probe,
            tenants: &mut self.tenants,
            targets: &mut self.targets,
            focus: self.options.focus,
        };
        (&mut self.host_samplers, naming)
    }

    /// Drops what was measured while the probe was being set up.
    fn begin_the_hosts_record(&mut self) {
        let (samplers, mut naming) = self.samplers();
        samplers.take(&mut naming);
        samplers.take_slept(&mut naming);
        if let Some(waits) = &mut samplers.waits {
            waits.begin_now();
        }
    }

    fn complain_once(&mut self, error: &anyhow::Error) {
        if self.complaints.insert(error.to_string()) {
            log::warn!("{}", explain(error));
        }
    }

    fn watched_devices(&self) -> Vec<Arc<Device>> {
        let views = self.disks.values().flat_map(|disk| &disk.views);
        views.filter(|view| !view.gone).map(|view| view.device.clone()).collect()
    }

    pub fn device_names(&self) -> Vec<String> {
        self.watched_devices().iter().map(|device| device.name.clone()).collect()
    }
}

impl Ticker for Live {
    fn counts_since(&self) -> Option<Instant> {
        self.attached
    }

    fn alarm(&self) -> Result<Option<Alarm>> {
        self.probe.names.alarm().map(Some)
    }

    fn collect(&mut self) {
        let (samplers, mut naming) = self.samplers();
        if let Some(syncs) = &mut samplers.syncs {
            syncs.empty_ring(&mut naming);
        }
        self.empty_rings();
    }

    fn next_sample(&self) -> Option<Instant> {
        Some(self.host_samplers.waits.as_ref()?.due())
    }

    fn sample(&mut self) {
        let (samplers, mut naming) = self.samplers();
        if let Some(Err(error)) = samplers.waits.as_mut().map(|waits| waits.sample(&mut naming)) {
            self.complain_once(&error.context("cannot see who waits"));
        }
    }

    fn host_tick(&mut self, moment: Moment) -> Option<HostEpoch> {
        let (samplers, mut naming) = self.samplers();
        let mut measures = samplers.take(&mut naming);
        // A recording of some devices may be handed over as just that.
        if !self.named.is_empty() && !self.options.is_brief {
            let watched = self.device_names();
            measures.hide_paths_unless(|device| {
                device.is_some_and(|name| watched.iter().any(|own| own == name))
            });
        }
        self.targets.forget();
        Some(HostEpoch {
            start: moment.second,
            length: Span::SECOND,
            observed: moment.observed,
            measures,
        })
    }

    fn tick(&mut self, moment: Moment) -> Vec<Epoch> {
        if moment.is_last {
            // The last tick may be too short to have had a sample.
            self.sample();
        }
        self.probe.forward_diagnostics();
        let is_following = self.is_due_to_follow();
        let known = is_following.then(|| self.watched_devices());
        let mut failures = if is_following {
            self.follow_devices()
        } else {
            self.follow_paths()
        };
        let mut ticks = self.take_ticks(moment);
        self.set_sampling_rates(&ticks);
        self.probe.names.next_tick();
        if let Some(known) = known {
            // A device that has only just appeared was not watched during this second.
            ticks.retain(|tick| {
                !tick.cells.is_empty() || known.iter().any(|device| device.is(&tick.device))
            });
            failures.extend(self.forget_vanished().err());
            if self.probe.names_files {
                failures.extend(self.probe.names.follow_modules().err());
            }
        }
        for failure in failures.iter() {
            self.complain_once(failure);
        }
        ticks
    }
}
