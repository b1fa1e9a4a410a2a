//! Diagnosis as a stage of the pipeline. It runs once for all who listen, on a thread of its own, so that the
//! thread which empties the probe's rings never waits for it.

use std::sync::mpsc::{SyncSender, TrySendError, sync_channel};
use std::thread::JoinHandle;

use anyhow::{Result, anyhow};
use blkheat_analysis::why::Diagnosis;
use blkheat_model::consumer::Consumer;
use blkheat_model::epoch::{Epoch, HostEpoch};
use blkheat_model::finding::FindingEvent;
use blkheat_report::metrics::Metrics;
use blkheat_tui::Feed;

/// So many seconds may wait. Later ones are left out, which the diagnosis takes as a gap.
const SECONDS_WAITING: usize = 8;

/// Whoever shows or stores findings. It is called on the stage's thread after each second.
pub trait Listener: Send {
    fn hear(&mut self, events: &[FindingEvent], diagnosis: &Diagnosis);
}

impl Listener for Metrics {
    fn hear(&mut self, events: &[FindingEvent], _: &Diagnosis) {
        self.note(events);
    }
}

impl Listener for Feed {
    fn hear(&mut self, _: &[FindingEvent], diagnosis: &Diagnosis) {
        self.show_findings(diagnosis);
    }
}

struct Second {
    host: Option<HostEpoch>,
    devices: Vec<Epoch>,
}

pub struct DiagnosisStage {
    /// The host's tick waits here for those of the devices.
    host: Option<HostEpoch>,
    seconds: SyncSender<Second>,
    thread: JoinHandle<()>,
    /// Whether the source is faster than the clock just now, and so can wait.
    may_wait: bool,
}

impl DiagnosisStage {
    pub fn start(mut listeners: Vec<Box<dyn Listener>>) -> Self {
        let (seconds, queue) = sync_channel::<Second>(SECONDS_WAITING);
        let thread = std::thread::spawn(move || {
            let mut diagnosis = Diagnosis::default();
            for second in queue {
                let events = diagnosis.push(second.host.as_ref(), &second.devices);
                for listener in &mut listeners {
                    listener.hear(&events, &diagnosis);
                }
            }
        });
        Self { host: None, seconds, thread, may_wait: false }
    }
}

impl Consumer for DiagnosisStage {
    fn host_tick(&mut self, tick: &HostEpoch) {
        self.host = Some(tick.clone());
    }

    fn ticks(&mut self, ticks: &[Epoch]) -> Result<()> {
        match self
            .seconds
            .try_send(Second { host: self.host.take(), devices: ticks.to_vec() })
        {
            // If the thread has failed, `finish` says so.
            Err(TrySendError::Full(second)) if self.may_wait => drop(self.seconds.send(second)),
            Err(TrySendError::Full(_)) => {
                log::warn!("the diagnosis cannot keep up, so it leaves some seconds out")
            }
            Ok(()) | Err(TrySendError::Disconnected(_)) => {}
        }
        self.may_wait = false;
        Ok(())
    }

    fn catch_up(&mut self) {
        self.may_wait = true;
    }

    fn finish(self: Box<Self>, _open: &[Epoch]) -> Result<()> {
        drop(self.seconds);
        self.thread.join().map_err(|_| anyhow!("the diagnosis failed"))
    }
}
