//! Reads an epoch's files and reuse only when a finding needs them. Most epochs of a recording show nothing.

use std::cell::OnceCell;
use std::collections::BTreeMap;
use std::iter::Peekable;
use std::sync::Arc;

use blkheat_model::epoch::Epoch;
use blkheat_model::series::{Detail, FileDetail, Series};

/// Passing over more epochs than this takes longer than opening the recording anew.
const MOST_PASSED: i64 = 32;

type Stream = Peekable<Box<dyn Iterator<Item = Epoch>>>;

/// Gets an epoch with all its files, where it may have been read with only their kinds.
pub type Fetch<'a> = &'a dyn Fn(&Epoch) -> Option<Epoch>;

/// Fetches them for one epoch, at most once.
pub struct LateDetails<'a> {
    fetch: Fetch<'a>,
    fetched: OnceCell<Option<Epoch>>,
}

impl<'a> LateDetails<'a> {
    pub fn new(fetch: Fetch<'a>) -> Self {
        Self { fetch, fetched: OnceCell::new() }
    }

    /// Only the files and the reuse of the result are sure to be there.
    pub fn of<'s>(&'s self, epoch: &'s Epoch) -> &'s Epoch {
        self.fetched.get_or_init(|| (self.fetch)(epoch)).as_ref().unwrap_or(epoch)
    }
}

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
    pub fn of(&mut self, epoch: &Epoch) -> Option<Epoch> {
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
                .with_detail(Detail { reuse: true, ..Detail::only(FileDetail::Whole) })
                .epochs_in(epoch.start..series.span.end);
            self.streams
                .insert(device, (Box::new(rest) as Box<dyn Iterator<Item = _>>).peekable());
        }
        let stream = self.streams.get_mut(&device)?;
        while stream.next_if(|earlier| earlier.start < epoch.start).is_some() {}
        stream.next_if(|next| next.start == epoch.start)
    }
}
