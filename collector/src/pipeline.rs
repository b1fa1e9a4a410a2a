//! The one loop. It asks a source for a tick at each whole second, gathers ticks into epochs, and hands
//! both to every consumer.
//!
//! However the loop ends, the source is ticked once more and each consumer is finished, so nothing that
//! was counted is left behind.

use std::os::fd::OwnedFd;
use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::Result;
use blkheat_model::consumer::Consumer;
use blkheat_model::epoch::{Epoch, Epocher, HostEpoch, HostEpocher, Snapshot};
use blkheat_model::units::{Span, Time};
use tokio::io::unix::AsyncFd;

use crate::stop::{Stop, runtime};

/// A timer that fires this shortly before the wall clock's second must not make a sliver of a tick.
const SLIVER: Span = Span(5000);

pub type Alarm = AsyncFd<OwnedFd>;

/// The second that a tick belongs to.
#[derive(Clone, Copy, Debug)]
pub struct Moment {
    pub second: Time,
    /// The time since the tick before, by the monotonic clock.
    pub observed: Span,
    pub is_last: bool,
}

/// A source that runs with the clock: the kernel, or the demo.
pub trait Ticker: Send {
    /// One tick for each device.
    fn tick(&mut self, moment: Moment) -> Vec<Epoch>;

    /// The host's own record of the same second, if the source has one.
    fn host_tick(&mut self, _moment: Moment) -> Option<HostEpoch> {
        None
    }

    /// When it began to count, if that was before the loop began.
    fn counts_since(&self) -> Option<Instant> {
        None
    }

    /// Rings when its buffers are filling up. `collect` is then called. This runs within the loop's runtime.
    fn alarm(&self) -> Result<Option<Alarm>> {
        Ok(None)
    }

    /// Empties its buffers between two ticks.
    fn collect(&mut self) {}

    /// When `sample` should be called next, for what cannot be counted.
    fn next_sample(&self) -> Option<Instant> {
        None
    }

    fn sample(&mut self) {}
}

pub struct Pipeline {
    epocher: Epocher,
    host_epocher: HostEpocher,
    consumers: Vec<Box<dyn Consumer>>,
}

impl Pipeline {
    pub fn new(epoch: Span) -> Self {
        Self {
            epocher: Epocher::new(epoch),
            host_epocher: HostEpocher::new(epoch),
            consumers: Vec::new(),
        }
    }

    pub fn add(&mut self, consumer: impl Consumer + 'static) {
        self.consumers.push(Box::new(consumer));
    }

    fn push_host(&mut self, tick: &HostEpoch) {
        for consumer in &mut self.consumers {
            consumer.host_tick(tick);
        }
        for closed in self.host_epocher.push(tick.clone()) {
            for consumer in &mut self.consumers {
                consumer.host_epoch(&closed);
            }
        }
    }

    /// Feeds one second. A consumer that fails does not keep the others from their data.
    fn push(&mut self, second: Snapshot) -> Result<()> {
        let second = Arc::new(second);
        if let Some(tick) = &second.host {
            self.push_host(tick);
        }
        let mut outcome = Ok(());
        for consumer in &mut self.consumers {
            outcome = outcome.and(consumer.ticks(&second.devices));
            consumer.keep_second(&second);
        }
        let closed = self.epocher.push(&second.devices);
        if !closed.is_empty() {
            for consumer in &mut self.consumers {
                outcome = outcome.and(consumer.epochs(&closed));
            }
        }
        outcome
    }

    /// Feeds ticks that come faster than the clock, as fast as the slowest consumer takes them.
    pub fn push_history(&mut self, ticks: Vec<Epoch>) -> Result<()> {
        for consumer in &mut self.consumers {
            consumer.catch_up();
        }
        self.push(Snapshot { host: None, devices: ticks })
    }

    /// Runs until `duration` is over, a stop is requested or a consumer fails.
    pub fn run(
        mut self,
        ticker: &mut dyn Ticker,
        duration: Option<Span>,
        stop: &Stop,
    ) -> Result<()> {
        let ticked = self.tick_until_stopped(ticker, duration, stop);
        // Consumers with a thread of their own wind down on this.
        stop.request();
        self.finish().and(ticked)
    }

    /// Hands the epochs that are still open to each consumer, and ends it.
    pub fn finish(self) -> Result<()> {
        let open = self.epocher.finish();
        let mut outcome = Ok(());
        let of_host = self.host_epocher.finish();
        for mut consumer in self.consumers {
            if let Some(epoch) = &of_host {
                consumer.host_epoch(epoch);
            }
            outcome = outcome.and(consumer.finish(&open));
        }
        outcome
    }

    fn tick_until_stopped(
        &mut self,
        ticker: &mut dyn Ticker,
        duration: Option<Span>,
        stop: &Stop,
    ) -> Result<()> {
        let runtime = runtime()?;
        let alarm = {
            let _context = runtime.enter();
            ticker.alarm()?
        };
        let started = Instant::now();
        let end = duration.and_then(|duration| started.checked_add(duration.to_std()));
        let counts_since = ticker.counts_since().unwrap_or(started);
        let mut last_tick = counts_since;
        loop {
            let next_second = Instant::now() + until_next_second(last_tick != counts_since);
            let due = end.map_or(next_second, |end| end.min(next_second));
            while let Some(sample) = ticker.next_sample().filter(|&sample| sample < due)
                && !stop.requested()
            {
                runtime.block_on(collect_until(sample, ticker, alarm.as_ref(), stop));
                ticker.sample();
            }
            runtime.block_on(collect_until(due, ticker, alarm.as_ref(), stop));

            let now = Instant::now();
            let is_last = stop.requested() || end.is_some_and(|end| now >= end);
            let observed = Span::from(now - last_tick);
            last_tick = now;
            let middle = Time::now() - Span(observed.min(Span::SECOND).0 / 2);
            let moment = Moment {
                second: middle.floor(Span::SECOND),
                observed,
                is_last,
            };
            let devices = ticker.tick(moment);
            self.push(Snapshot { host: ticker.host_tick(moment), devices })?;
            if is_last {
                return Ok(());
            }
        }
    }
}

fn until_next_second(has_ticked: bool) -> Duration {
    let now = Time::now();
    let wait = now.floor(Span::SECOND) + Span::SECOND - now;
    if wait < SLIVER && has_ticked {
        wait + Span::SECOND
    } else {
        wait
    }
    .to_std()
}

/// Waits for `due`, and lets the source empty its buffers as often as it asks to meanwhile.
async fn collect_until(due: Instant, ticker: &mut dyn Ticker, alarm: Option<&Alarm>, stop: &Stop) {
    let left = || due.saturating_duration_since(Instant::now());
    while let Some(alarm) = alarm
        && !left().is_zero()
    {
        tokio::select! {
            biased;
            () = stop.sleep(left()) => return,
            Ok(mut rung) = alarm.readable() => rung.clear_ready(),
        }
        ticker.collect();
    }
    stop.sleep(left()).await;
}
