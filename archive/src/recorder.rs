//! Writes epochs on a thread of its own, so that a slow or full disk stalls neither ticks nor the screen.

use std::collections::VecDeque;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};
use std::thread::JoinHandle;
use std::time::Duration;

use anyhow::{Result, anyhow, ensure};
use blkheat_model::consumer::{Consumer, RecordingState, RecordingWatch};
use blkheat_model::epoch::{Epoch, HostEpoch};
use blkheat_model::text::counted;
use blkheat_model::units::Time;

use crate::retention::Retention;
use crate::writer::Writer;

/// Epochs wait in memory while they cannot be written. Past this many bytes the oldest are dropped.
const BACKLOG_BYTES: usize = 64 << 20;
/// After so long, a recorder that is ending says what it waits for.
const PATIENCE: Duration = Duration::from_secs(10);
const RETRY: Duration = Duration::from_secs(1);
const WRITER_FAILED: &str = "the thread that writes the archive has failed";

/// An epoch that waits to be written.
enum Queued {
    Device(Box<Epoch>),
    Host(Box<HostEpoch>),
}

impl Queued {
    fn weight(&self) -> usize {
        match self {
            Self::Device(epoch) => epoch.weight(),
            Self::Host(epoch) => epoch.weight(),
        }
    }

    fn start(&self) -> Time {
        match self {
            Self::Device(epoch) => epoch.start,
            Self::Host(epoch) => epoch.start,
        }
    }

    /// People count the epochs of devices.
    fn counts(&self) -> bool {
        matches!(self, Self::Device(_))
    }
}

#[derive(Default)]
struct State {
    backlog: VecDeque<Queued>,
    weight: usize,
    dropped: u64,
    problem: Option<String>,
    closing: bool,
    closed: bool,
}

#[derive(Default)]
struct Shared {
    state: Mutex<State>,
    changed: Condvar,
}

impl Shared {
    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn change<T>(&self, change: impl FnOnce(&mut State) -> T) -> T {
        let result = change(&mut self.state());
        self.changed.notify_all();
        result
    }

    fn wait_until(&self, done: impl Fn(&State) -> bool) {
        drop(self.changed.wait_while(self.state(), |state| !done(state)));
    }
}

/// The consumer that stores epochs. It only queues them, and never waits for the disk.
pub struct Recorder {
    shared: Arc<Shared>,
    root: PathBuf,
    thread: JoinHandle<Result<()>>,
    /// The host's epochs wait here for those of the devices, so that all are written and synced at once.
    of_host: Vec<HostEpoch>,
}

impl Recorder {
    /// Takes the host's folder, and finishes what a crash has left there.
    pub fn start(root: &Path, host: &str, retention: Retention) -> Result<Self> {
        let writer = Writer::open(root, host, retention)?;
        let shared = Arc::<Shared>::default();
        let worker = Worker {
            writer,
            shared: shared.clone(),
            root: root.to_owned(),
        };
        Ok(Self {
            shared,
            root: root.to_owned(),
            thread: std::thread::spawn(|| worker.run()),
            of_host: Vec::new(),
        })
    }

    /// A way for others to ask how the recording goes.
    pub fn watch(&self) -> RecordingWatch {
        let shared = self.shared.clone();
        let folder = self.root.display().to_string();
        Arc::new(move || {
            let state = shared.state();
            RecordingState {
                folder: folder.clone(),
                problem: state.problem.clone(),
                dropped_epochs: state.dropped,
            }
        })
    }
}

impl Consumer for Recorder {
    /// Ends the run if the writer has died, so that whatever supervises the recorder starts it again.
    fn ticks(&mut self, _: &[Epoch]) -> Result<()> {
        ensure!(!self.thread.is_finished(), WRITER_FAILED);
        Ok(())
    }
    fn host_epoch(&mut self, closed: &HostEpoch) {
        // At most two end together. More are left over from a time without devices, when nothing is recorded.
        if self.of_host.len() > 1 {
            self.of_host.remove(0);
        }
        self.of_host.push(closed.clone());
    }

    fn epochs(&mut self, closed: &[Epoch]) -> Result<()> {
        let mut queued: Vec<_> =
            closed.iter().map(|epoch| Queued::Device(epoch.clone().into())).collect();
        for epoch in self.of_host.drain(..) {
            if let Some(last) = queued.iter().rposition(|queued| queued.start() == epoch.start) {
                queued.insert(last + 1, Queued::Host(epoch.into()));
            }
        }
        self.shared.change(|state| {
            while state.weight > BACKLOG_BYTES
                && let Some(oldest) = state.pop()
            {
                state.dropped += u64::from(oldest.counts());
            }
            for epoch in queued {
                state.weight += epoch.weight();
                state.backlog.push_back(epoch);
            }
        });
        Ok(())
    }

    fn catch_up(&mut self) {
        self.shared
            .wait_until(|state| state.weight < BACKLOG_BYTES / 4 || state.problem.is_some());
    }

    /// The open epochs are saved too, with the time for which they were observed.
    fn finish(mut self: Box<Self>, open: &[Epoch]) -> Result<()> {
        self.epochs(open)?;
        self.shared.change(|state| state.closing = true);
        let state = self.shared.state();
        let waited = self.shared.changed.wait_timeout_while(state, PATIENCE, |state| {
            !state.closed && !self.thread.is_finished()
        });
        if waited.is_ok_and(|(_, outcome)| outcome.timed_out()) {
            log::warn!(
                "waiting for the disk under {} to take the last epochs",
                self.root.display()
            );
        }
        self.thread.join().map_err(|_| anyhow!(WRITER_FAILED))?
    }
}

impl State {
    fn pop(&mut self) -> Option<Queued> {
        self.backlog.pop_front().inspect(|epoch| self.weight -= epoch.weight())
    }
}

/// The recorder's thread. After a failure it keeps the epochs and tries again each second.
struct Worker {
    writer: Writer,
    shared: Arc<Shared>,
    root: PathBuf,
}

impl Worker {
    fn run(mut self) -> Result<()> {
        loop {
            self.shared.wait_until(|state| {
                state.closing || state.problem.is_some() || !state.backlog.is_empty()
            });
            let closing = self.shared.state().closing;
            let result = self.write_backlog().and_then(|()| {
                if closing {
                    self.writer.tidy()
                } else {
                    self.writer.settle()
                }
            });
            if closing {
                self.shared.change(|state| state.closed = true);
                return self.close(result);
            }
            let problem = result.err().map(|error| self.describe(&error));
            let earlier = self
                .shared
                .change(|state| std::mem::replace(&mut state.problem, problem.clone()));
            match (earlier, &problem) {
                (None, Some(problem)) => log::warn!("{problem}"),
                (Some(_), None) => log::info!(
                    "recording has resumed; {} dropped",
                    counted(self.shared.state().dropped, "epoch")
                ),
                _ => {}
            }
            if problem.is_some() {
                let _ = self.writer.make_room();
                drop(
                    self.shared
                        .changed
                        .wait_timeout_while(self.shared.state(), RETRY, |state| !state.closing),
                );
            }
        }
    }

    fn write_backlog(&mut self) -> Result<()> {
        while let Some(epoch) = self.shared.change(State::pop) {
            let written = match &epoch {
                Queued::Device(epoch) => self.writer.append(epoch),
                Queued::Host(epoch) => self.writer.append_host(epoch),
            };
            if let Err(error) = written {
                self.shared.change(|state| {
                    state.weight += epoch.weight();
                    state.backlog.push_front(epoch);
                });
                return Err(error);
            }
        }
        Ok(())
    }

    fn describe(&self, error: &anyhow::Error) -> String {
        let full = error
            .downcast_ref::<std::io::Error>()
            .is_some_and(|error| error.kind() == std::io::ErrorKind::StorageFull);
        let cause = if full {
            "the disk is full (no space left); free some, or use --max-size".to_owned()
        } else {
            format!("{error:#}")
        };
        format!("cannot write to {}: {cause}", self.root.display())
    }

    fn close(&self, result: Result<()>) -> Result<()> {
        let state = self.shared.state();
        let waiting = state.backlog.iter().filter(|epoch| epoch.counts()).count();
        let unsaved = counted(state.dropped + waiting as u64, "epoch");
        result.map_err(|error| anyhow!("{}; {unsaved} not saved", self.describe(&error)))?;
        ensure!(state.dropped == 0, "{unsaved} could not be saved in time");
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_writer_that_dies_ends_the_run() {
        let folder = tempfile::tempdir().unwrap();
        let mut recorder = Recorder::start(folder.path(), "host", Retention::default()).unwrap();
        assert!(recorder.ticks(&[]).is_ok());
        let writer =
            std::mem::replace(&mut recorder.thread, std::thread::spawn(|| panic!("a bug")));
        while !recorder.thread.is_finished() {}
        assert_eq!(recorder.ticks(&[]).unwrap_err().to_string(), WRITER_FAILED);
        assert!(Box::new(recorder).finish(&[]).is_err());
        writer.join().unwrap().unwrap();
    }
}
