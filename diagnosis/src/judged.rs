//! Passes over the time that a recorder has judged. Its findings are stored, so only its totals are needed.

use std::ops::Range;

use blkheat_model::epoch::Epoch;
use blkheat_model::series::{CellDetail, Detail, Series, host_waits, join_spans};
use blkheat_model::units::{Span, Time};
use rayon::prelude::*;

use super::replay::{Replay, lead_in_length};
use super::waiters::{RECENT_EPOCHS, Waiters};

/// A shorter time is as quickly examined again.
const LEAST_SKIMMED: Span = Span::HOUR;
/// One core adds up so much at a time. It begins where a segment does, whose stored sum can then stand in for it.
const STRETCH: Span = Span::HOUR.times(6);
const TOTALS: Detail = Detail {
    cells: CellDetail::Times,
    health: true,
    tenants: true,
    ..Detail::TOTALS
};

/// The times that need no checks. Each ends early enough for what follows it to have a past.
fn skimmable(host: &[Series]) -> Vec<Range<Time>> {
    let Some(first) = host.first() else {
        return Vec::new();
    };
    let epoch = first.grid.epoch;
    if host.iter().any(|series| series.grid.epoch != epoch) {
        return Vec::new();
    }
    let start = host.iter().map(|series| series.span.start).fold(Time::MAX, Time::min);
    let end = host.iter().map(|series| series.span.end).fold(Time::MIN, Time::max);
    let mut spans = first.recollection().judged.clone();
    for span in &mut spans {
        *span = span.start.floor(epoch).max(start)..span.end.ceil(epoch).min(end);
    }
    join_spans(&mut spans);
    for span in &mut spans {
        span.end = span.end
            - if span.end == end {
                epoch.times(RECENT_EPOCHS as i64)
            } else {
                lead_in_length(first)
            };
    }
    spans.retain(|span| span.end - span.start >= LEAST_SKIMMED);
    spans
}

fn stretches(span: &Range<Time>) -> Vec<Range<Time>> {
    let starts = (span.start.floor(STRETCH).0..span.end.0).step_by(STRETCH.0 as usize).map(Time);
    starts
        .map(|start| start.max(span.start)..span.end.min(start + STRETCH))
        .collect()
}

/// One epoch for all of them, with a single cell.
fn sum_of(series: &Series, stretch: Range<Time>) -> Option<Epoch> {
    let totals = series.with_detail(TOTALS);
    let summands = totals.summands(stretch).map(|mut epoch| {
        epoch.files.0.clear();
        epoch.pool_cells();
        epoch
    });
    summands.reduce(|mut sum, later| {
        sum.absorb(later);
        sum
    })
}

fn waiters_in(host: &[Series], stretch: Range<Time>) -> Waiters {
    let mut waiters = Waiters::default();
    for record in host_waits(host, stretch) {
        waiters.push(&record, |name| host.iter().any(|series| series.device.label() == name));
    }
    waiters
}

impl Replay {
    /// All the selected epochs of one host's devices. It finds nothing in most of the time that a recorder has judged.
    pub fn of_the_unjudged(host: &[Series]) -> Self {
        let mut replay = Self::of(host);
        for span in skimmable(host) {
            replay.advance(host, span.start);
            replay.skim(host, span);
        }
        replay.advance(host, Time::MAX);
        replay.advance_past_the_epochs(host);
        for series in host {
            replay.try_the_checks(host, series);
        }
        let is_estimated = |series: &Series| replay.diagnosis.report(&series.device).is_estimated;
        let has_been_judged = host.iter().any(|series| !series.recollection().judged.is_empty());
        replay.diagnosis.lacks_an_account = has_been_judged && host.iter().any(is_estimated);
        replay
    }

    fn skim(&mut self, host: &[Series], span: Range<Time>) {
        let add_up = |stretch: &Range<Time>| {
            let sums = host.iter().filter_map(|series| sum_of(series, stretch.clone()));
            (Vec::from_iter(sums), waiters_in(host, stretch.clone()))
        };
        // Each wave's sums are in memory together.
        for wave in stretches(&span).chunks(16 * rayon::current_num_threads()) {
            for (sums, waiters) in wave.par_iter().map(add_up).collect::<Vec<_>>() {
                self.diagnosis.waiters.absorb(waiters);
                for sum in sums {
                    self.began = self.began.min(sum.start);
                    self.diagnosis.followed(&sum).skim(&sum);
                }
            }
        }
        self.reached = span.end;
    }

    /// An all-clear lists the checks that could be made, and only a busy epoch shows which those are.
    fn try_the_checks(&mut self, host: &[Series], series: &Series) {
        let devices = &mut self.diagnosis.devices;
        if !devices
            .get(&series.device.key())
            .is_some_and(|device| device.lacks_a_busy_epoch())
        {
            return;
        }
        let mut epochs = series.with_detail(Detail::TOTALS).epochs();
        let Some(busy) = epochs.find(|epoch| epoch.requests() > 0) else {
            return;
        };
        let mut trial = Self { reached: busy.start, ..Self::of(&[]) };
        trial.advance(host, busy.end());
        for (key, tried) in &trial.diagnosis.devices {
            if let Some(device) = devices.get_mut(key) {
                device.learn_obstacles(tried);
            }
        }
    }
}
