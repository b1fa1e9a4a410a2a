//! The way into the model, and the threads that fill it so that the screen never waits.

mod analyst;
mod host;
mod loader;

use std::sync::mpsc::{Receiver, Sender, SyncSender};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Instant;

use blkheat_collector::advice::tiering::TierOptions;
use blkheat_collector::epoch::Epoch;
use blkheat_collector::source::Series;
use blkheat_collector::units::Span;
use jiff::tz::TimeZone;

pub(crate) use self::analyst::{Analyst, Job};
pub(crate) use self::host::{find_files, follow_host};
#[cfg(test)]
pub(crate) use self::loader::load_slab;
pub(crate) use self::loader::{Wanted, load};
use crate::model::{Model, Watched};

#[derive(Clone, Debug)]
pub struct Settings {
    pub zone: TimeZone,
    /// The length of a live epoch.
    pub epoch: Span,
    pub tiers: TierOptions,
    /// The live matrix's epochs and extents.
    pub window: (usize, usize),
    /// Whether recorded data goes on growing.
    pub follows: bool,
}

pub(crate) enum Wake {
    Input(crossterm::event::Event),
    Changed,
    /// The terminal has gone.
    Closed,
}

/// The model, and a way to say that it has changed.
#[derive(Clone)]
pub(crate) struct Shared {
    model: Arc<Mutex<Model>>,
    pub wake: Sender<Wake>,
}

impl Shared {
    pub fn model(&self) -> MutexGuard<'_, Model> {
        self.model.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn change<T>(&self, change: impl FnOnce(&mut Model) -> T) -> T {
        let result = change(&mut self.model());
        // Nobody listens once the screen has closed.
        let _ = self.wake.send(Wake::Changed);
        result
    }
}

#[derive(Clone)]
pub struct Feed {
    pub(crate) shared: Shared,
    pub(crate) jobs: SyncSender<Job>,
    epoch: Span,
}

impl Feed {
    pub(crate) fn new(settings: &Settings) -> (Self, Receiver<Wake>, Receiver<Job>) {
        let ((wake, wakes), (jobs, queue)) = (std::sync::mpsc::channel(), std::sync::mpsc::sync_channel(64));
        (Self { shared: Shared { model: Arc::default(), wake }, jobs, epoch: settings.epoch }, wakes, queue)
    }

    /// One tick of each live device.
    pub fn ticks(&self, ticks: &[Epoch]) {
        self.shared.change(|model| model.push(ticks, self.epoch));
    }

    /// Live epochs that have closed. They are gone through on the analyst's thread.
    pub fn epochs(&self, epochs: impl IntoIterator<Item = Epoch, IntoIter: Send + 'static>) {
        // Without an analyst there is no screen either.
        let _ = self.jobs.send(Job::Epochs(Box::new(epochs.into_iter())));
    }

    /// Recorded devices, or the same ones again after they have grown.
    pub fn series(&self, all: Vec<Series>) {
        self.shared.change(|model| {
            for series in all {
                match model.devices.iter_mut().find(|watched| watched.device.is(&series.device)) {
                    Some(watched) if watched.grid == series.grid => {
                        let last = watched.span.end - watched.grid.epoch;
                        watched
                            .scales
                            .iter_mut()
                            .for_each(|(scale, columns)| drop(columns.split_off(&last.floor(*scale))));
                        (watched.device, watched.span, watched.series) =
                            (series.device.clone(), series.span.clone(), Some(series));
                    }
                    Some(watched) => *watched = Watched::recorded(series),
                    None => model.devices.push(Watched::recorded(series)),
                }
            }
        });
        let _ = self.jobs.try_send(Job::Look);
    }

    pub fn notice(&self, text: String) {
        self.shared.change(|model| {
            model.notices.drain(..model.notices.len().saturating_sub(50));
            model.notices.push((Instant::now(), text));
        });
    }

    pub fn recording(&self, folder: String, problem: Option<String>) {
        self.shared.model().recording = Some((folder, problem));
    }
}
