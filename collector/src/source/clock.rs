//! Drives a source once a second, until a time is up or a signal comes.

use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::Result;
use tokio::signal::unix::{SignalKind, signal};
use tokio::sync::watch;

use crate::epoch::Epoch;
use crate::units::{Span, Time};

/// The second that a tick belongs to, and the time since the tick before by the monotonic clock.
#[derive(Clone, Copy, Debug)]
pub struct Moment {
    pub second: Time,
    pub observed: Span,
    pub is_last: bool,
}

pub trait Ticker: Send {
    /// One tick for each device.
    fn tick(&mut self, moment: Moment) -> Vec<Epoch>;

    /// How long it can wait for a tick, before `collect` is due instead.
    fn rest(&self) -> Span {
        Span::DAY
    }

    fn collect(&mut self) {}
}

/// A request to stop, shared between threads.
#[derive(Clone, Default)]
pub struct Stop(Arc<watch::Sender<bool>>);

fn runtime() -> std::io::Result<tokio::runtime::Runtime> {
    tokio::runtime::Builder::new_current_thread().enable_all().build()
}

impl Stop {
    /// From now on SIGINT, SIGTERM and SIGHUP request a stop instead of ending the process.
    pub fn on_signals() -> Result<Self> {
        let (stop, runtime) = (Self::default(), runtime()?);
        let _context = runtime.enter();
        let [mut interrupt, mut terminate, mut hangup] = [
            signal(SignalKind::interrupt())?,
            signal(SignalKind::terminate())?,
            signal(SignalKind::hangup())?,
        ];
        let requester = stop.clone();
        std::thread::spawn(move || {
            runtime.block_on(async {
                tokio::select! { _ = interrupt.recv() => {}, _ = terminate.recv() => {}, _ = hangup.recv() => {} }
            });
            requester.request();
        });
        Ok(stop)
    }

    pub fn request(&self) {
        self.0.send_replace(true);
    }

    pub fn requested(&self) -> bool {
        *self.0.borrow()
    }

    async fn sleep(&self, duration: Duration) {
        let _ = tokio::time::timeout(duration, self.0.subscribe().wait_for(|stopped| *stopped)).await;
    }

    /// Sleeps, unless or until a stop is requested.
    pub fn pause(&self, duration: Duration) -> Result<()> {
        runtime()?.block_on(self.sleep(duration));
        Ok(())
    }
}

/// Ticks at each whole second of the wall clock, and once more at the end, so that nothing is left behind.
pub fn run(
    ticker: &mut dyn Ticker,
    duration: Option<Span>,
    stop: &Stop,
    mut sink: impl FnMut(Vec<Epoch>) -> Result<()>,
) -> Result<()> {
    let (runtime, started) = (runtime()?, Instant::now());
    let mut last = started;
    loop {
        let now = Time::now();
        let mut wait = now.floor(Span::SECOND) + Span::SECOND - now;
        // A timer that fired just before the wall clock's second must not make a sliver of a tick.
        if wait < Span(5000) && last != started {
            wait += Span::SECOND;
        }
        let left = duration.map(|duration| duration.to_std().saturating_sub(started.elapsed()));
        let due = Instant::now() + left.map_or(wait.to_std(), |left| left.min(wait.to_std()));
        let until_due = || due.saturating_duration_since(Instant::now());
        while ticker.rest().to_std() < until_due() && !stop.requested() {
            runtime.block_on(stop.sleep(ticker.rest().to_std()));
            ticker.collect();
        }
        runtime.block_on(stop.sleep(until_due()));

        let is_last =
            stop.requested() || duration.is_some_and(|duration| started.elapsed() >= duration.to_std());
        let observed = Span::from(std::mem::replace(&mut last, Instant::now()).elapsed());
        let middle = Time::now() - Span(observed.min(Span::SECOND).0 / 2);
        sink(ticker.tick(Moment { second: middle.floor(Span::SECOND), observed, is_last }))?;
        if is_last {
            return Ok(());
        }
    }
}
