//! Ending a run in good order, on a signal or when another thread asks.

use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;
use tokio::signal::unix::{SignalKind, signal};
use tokio::sync::watch;

/// A request to stop, shared between threads.
#[derive(Clone, Default)]
pub struct Stop(Arc<watch::Sender<bool>>);

pub(crate) fn runtime() -> std::io::Result<tokio::runtime::Runtime> {
    tokio::runtime::Builder::new_current_thread().enable_all().build()
}

impl Stop {
    /// From now on SIGINT, SIGTERM and SIGHUP request a stop instead of ending the process.
    pub fn on_signals() -> Result<Self> {
        let stop = Self::default();
        let runtime = runtime()?;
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
