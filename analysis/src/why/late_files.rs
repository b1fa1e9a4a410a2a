//! Reads an epoch's files only when a finding is to name them. Most epochs of a recording show nothing.

use std::collections::BTreeMap;
use std::iter::Peekable;
use std::sync::Arc;

use blkheat_model::epoch::{Epoch, Files};
use blkheat_model::series::{Detail, FileDetail, Series};

/// Passing over more epochs than this takes longer than opening the recording anew.
const MOST_PASSED: i64 = 32;

type Stream = Peekable<Box<dyn Iterator<Item = Epoch>>>;

pub struct LateFiles<'a> {
    host: &'a [Series],
    /// By the device's position, where the last question left off.
    streams: BTreeMap<usize, Stream>,
}

impl<'a> LateFiles<'a> {
    pub fn new(host: &'a [Series]) -> Self {
        Self { host, streams: BTreeMap::new() }
    }

    /// `epoch` comes from one of the host's series, and says whether it has any files.
    pub fn of(&mut self, epoch: &Epoch) -> Option<Files> {
        if epoch.files.0.is_empty() {
            return None;
        }
        let device =
            self.host.iter().position(|series| Arc::ptr_eq(&series.device, &epoch.device))?;
        let series = &self.host[device];
        let nearby = epoch.start - epoch.grid.epoch.times(MOST_PASSED)..=epoch.start;
        let is_nearby =
            |stream: &mut Stream| stream.peek().is_some_and(|next| nearby.contains(&next.start));
        if !self.streams.get_mut(&device).is_some_and(is_nearby) {
            let rest = series
                .with_detail(Detail::only(FileDetail::Whole))
                .epochs_in(epoch.start..series.span.end);
            self.streams
                .insert(device, (Box::new(rest) as Box<dyn Iterator<Item = _>>).peekable());
        }
        let stream = self.streams.get_mut(&device)?;
        while stream.next_if(|earlier| earlier.start < epoch.start).is_some() {}
        stream.next_if(|next| next.start == epoch.start).map(|found| found.files)
    }
}
