//! Ending a run in good order, on a signal or when another thread asks.

use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;
use tokio::signal::unix::{SignalKind, signal};
use tokio::sync::watch;

/// The signals that people and programs send, and that would end the process with a terminal or a cap left as it is.
const ENDING_SIGNALS: [SignalKind; 7] = [
    SignalKind::interrupt(),
    SignalKind::terminate(),
    SignalKind::hangup(),
    SignalKind::quit(),
    SignalKind::user_defined1(),
    SignalKind::user_defined2(),
    SignalKind::alarm(),
];

/// A request to stop, shared between threads.
#[derive(Clone, Default)]
pub struct Stop(Arc<watch::Sender<bool>>);

pub(crate) fn runtime() -> std::io::Result<tokio::runtime::Runtime> {
    tokio::runtime::Builder::new_current_thread().enable_all().build()
}

impl Stop {
    /// From now on each of the [`ENDING_SIGNALS`] requests a stop instead of ending the process.
    pub fn on_signals() -> Result<Self> {
        let stop = Self::default();
        let runtime = runtime()?;
        let _context = runtime.enter();
        for kind in ENDING_SIGNALS {
            let mut arrivals = signal(kind)?;
            let stop = stop.clone();
            runtime.spawn(async move {
                arrivals.recv().await;
                stop.request();
            });
        }
        let waiter = stop.clone();
        std::thread::spawn(move || runtime.block_on(waiter.sleep(Duration::MAX)));
        Ok(stop)
    }

    pub fn request(&self) {
        self.0.send_replace(true);
    }

    pub fn requested(&self) -> bool {
        *self.0.borrow()
    }

    pub(crate) async fn sleep(&self, duration: Duration) {
        let _ =
            tokio::time::timeout(duration, self.0.subscribe().wait_for(|stopped| *stopped)).await;
    }

    /// Sleeps, unless or until a stop is requested.
    pub fn pause(&self, duration: Duration) -> Result<()> {
        runtime()?.block_on(self.sleep(duration));
        Ok(())
    }
}
