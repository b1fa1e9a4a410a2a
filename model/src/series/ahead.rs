//! Reads a series on one core while another works on it.

use super::Series;
use crate::epoch::Epoch;

/// So many epochs are worth waking another thread for.
const BATCH_BYTES: usize = 1 << 20;
/// The reader goes by fits and starts, since it opens a segment and decodes a row group at a time.
const BATCHES_AHEAD: usize = 8;

impl Series {
    /// Visits the epochs in order, each with what `prepare` has made of it on the reader's core.
    pub fn read_ahead<T: Send>(
        &self,
        mut prepare: impl FnMut(&Epoch) -> T + Send,
        mut visit: impl FnMut(&Epoch, T),
    ) {
        let (sender, batches) = std::sync::mpsc::sync_channel(BATCHES_AHEAD);
        let read = move || {
            let mut epochs = self.epochs().peekable();
            while epochs.peek().is_some() {
                let mut batch = Vec::new();
                let mut weight = 0;
                while weight < BATCH_BYTES
                    && let Some(epoch) = epochs.next()
                {
                    weight += epoch.weight();
                    batch.push((prepare(&epoch), epoch));
                }
                if sender.send(batch).is_err() {
                    return;
                }
            }
        };
        std::thread::scope(|scope| {
            scope.spawn(read);
            for (prepared, epoch) in batches.into_iter().flatten() {
                visit(&epoch, prepared);
            }
        });
    }
}
