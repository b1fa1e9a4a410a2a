//! What receives a running source's data: the recorder, the screen, the metrics, autopilot and guard.

use std::sync::Arc;

use anyhow::Result;

use crate::epoch::{Epoch, HostEpoch, Snapshot};

/// One receiver in the collector's loop. The loop also empties the probe's buffers, so a consumer with
/// slow work, such as writing to a disk, hands that work to a thread of its own.
pub trait Consumer: Send {
    /// Takes the host's last second, just before the devices' ticks of that second.
    fn host_tick(&mut self, _tick: &HostEpoch) {}

    /// Takes an epoch of the host that has ended, or that the end of the run cuts short.
    fn host_epoch(&mut self, _closed: &HostEpoch) {}

    /// Takes the last second, as one tick for each device.
    fn ticks(&mut self, _ticks: &[Epoch]) -> Result<()> {
        Ok(())
    }

    /// Takes the same second again, with the host's, for a consumer that needs it on another thread.
    fn keep_second(&mut self, _second: &Arc<Snapshot>) {}

    /// Takes the epochs that have just closed.
    fn epochs(&mut self, _closed: &[Epoch]) -> Result<()> {
        Ok(())
    }

    /// Waits until it is ready for more. Only a source that is faster than the clock calls this.
    fn catch_up(&mut self) {}

    /// Ends the run, however it ended. `open` holds the epochs that had not closed yet.
    fn finish(self: Box<Self>, _open: &[Epoch]) -> Result<()> {
        Ok(())
    }
}

/// How the recorder is doing, for the consumers that show it.
#[derive(Clone, Debug)]
pub struct RecordingState {
    pub folder: String,
    /// Why nothing is being written just now.
    pub problem: Option<String>,
    /// How many epochs were given up because they could not be written in time.
    pub dropped_epochs: u64,
}

/// Asks a running recorder for its state. It never waits for the disk.
pub type RecordingWatch = Arc<dyn Fn() -> RecordingState + Send + Sync>;
