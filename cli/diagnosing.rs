//! Diagnosis as a stage of the pipeline. It runs once for all who listen, on a thread of its own, so that the
//! thread which empties the probe's rings never waits for it.

use std::sync::Arc;
use std::sync::mpsc::{Receiver, SyncSender, TrySendError, sync_channel};
use std::thread::JoinHandle;

use anyhow::{Result, anyhow, ensure};
use blkheat_archive::memory::Earlier;
use blkheat_control::fixes;
use blkheat_diagnosis::Diagnosis;
use blkheat_model::consumer::Consumer;
use blkheat_model::epoch::{Epoch, Snapshot};
use blkheat_model::told::{News, Told};
use blkheat_report::findings::Chronicle;
use blkheat_report::metrics::Metrics;
use blkheat_tui::Feed;

/// So many seconds may wait. Later ones are left out, and are not stored as judged.
const SECONDS_WAITING: usize = 8;
const FAILED: &str = "the thread of the diagnosis has failed";

/// One second, and what the diagnosis makes of it.
pub struct Judged<'a> {
    pub host: &'a str,
    pub second: &'a Snapshot,
    pub news: &'a [News],
    pub chronicle: &'a Chronicle,
    pub diagnosis: &'a Diagnosis,
}

/// Whoever shows or stores findings. It is called on the stage's thread, and must not wait for anything slow.
pub trait Listener: Send {
    /// Takes a second from before this run, whose own first second is `first`.
    fn recall(&mut self, _earlier: &Snapshot, _first: &Snapshot) {}

    /// A failure ends the run.
    fn hear(&mut self, judged: &Judged<'_>) -> Result<()>;

    fn finish(self: Box<Self>, _chronicle: &Chronicle, _diagnosis: &Diagnosis) {}
}

impl Listener for Metrics {
    fn hear(&mut self, judged: &Judged<'_>) -> Result<()> {
        self.note(judged.chronicle.unfinished());
        if let Some((account, span)) = judged.diagnosis.latest_account().zip(judged.second.span()) {
            self.note_account(account, span.end);
        }
        Ok(())
    }
}

impl Listener for Feed {
    fn recall(&mut self, earlier: &Snapshot, first: &Snapshot) {
        self.show_earlier(&earlier.devices, &first.devices);
    }

    fn hear(&mut self, judged: &Judged<'_>) -> Result<()> {
        let offer = |finding: &mut Told| fixes::offer(judged.host, finding);
        self.show_findings(judged.diagnosis, judged.chronicle, &offer);
        Ok(())
    }
}

/// Takes the baselines and the findings of another run, and learns from its seconds as far as they are of the devices in `first`.
fn recall(earlier: Earlier, first: &Snapshot, listeners: &mut [Box<dyn Listener>]) -> Diagnosis {
    let baselines = earlier.baselines.and_then(|stored| {
        serde_json::from_slice(&stored)
            .inspect_err(|error| {
                log::warn!("the stored baselines are damaged, so they are learned anew: {error}")
            })
            .ok()
    });
    let mut diagnosis = Diagnosis::with(baselines.unwrap_or_default());
    for mut second in earlier.seconds {
        second.devices.retain(|old| {
            first
                .devices
                .iter()
                .any(|new| new.device.is(&old.device) && old.start < new.start)
        });
        if second.devices.is_empty() {
            continue;
        }
        diagnosis.push(second.host.as_ref(), &second.devices);
        for listener in &mut *listeners {
            listener.recall(&second, first);
        }
    }
    diagnosis.go_on_from(&earlier.findings);
    diagnosis
}

fn judge(
    host: &str,
    earlier: Earlier,
    queue: Receiver<Arc<Snapshot>>,
    mut listeners: Vec<Box<dyn Listener>>,
) -> Result<()> {
    let mut chronicle = Chronicle::new(earlier.findings.clone());
    let mut seconds = queue.into_iter().peekable();
    let mut diagnosis = match seconds.peek() {
        Some(first) => recall(earlier, first, &mut listeners),
        None => Diagnosis::default(),
    };
    let mut outcome = Ok(());
    for second in seconds {
        diagnosis.push(second.host.as_ref(), &second.devices);
        let of_the_host = second.host.as_ref().map(|record| record.start..record.end());
        let Some(span) = second.span().or(of_the_host) else {
            continue;
        };
        let news = chronicle.push(span.end, diagnosis.take_findings());
        let judged = Judged {
            host,
            second: &second,
            news: &news,
            chronicle: &chronicle,
            diagnosis: &diagnosis,
        };
        outcome = listeners.iter_mut().try_for_each(|listener| listener.hear(&judged));
        if outcome.is_err() {
            break;
        }
    }
    for listener in listeners {
        listener.finish(&chronicle, &diagnosis);
    }
    outcome
}

pub struct DiagnosisStage {
    seconds: SyncSender<Arc<Snapshot>>,
    thread: JoinHandle<Result<()>>,
    /// Whether the source is faster than the clock just now, and so can wait.
    may_wait: bool,
}

impl DiagnosisStage {
    pub fn start(host: &str, earlier: Earlier, listeners: Vec<Box<dyn Listener>>) -> Self {
        let (seconds, queue) = sync_channel(SECONDS_WAITING);
        let host = host.to_owned();
        let thread = std::thread::spawn(move || judge(&host, earlier, queue, listeners));
        Self { seconds, thread, may_wait: false }
    }
}

impl Consumer for DiagnosisStage {
    /// Ends the run if the thread has died, so that whatever supervises the recorder starts it again.
    fn ticks(&mut self, _: &[Epoch]) -> Result<()> {
        ensure!(!self.thread.is_finished(), FAILED);
        Ok(())
    }
    fn keep_second(&mut self, second: &Arc<Snapshot>) {
        match self.seconds.try_send(second.clone()) {
            Err(TrySendError::Full(second)) if self.may_wait => drop(self.seconds.send(second)),
            Err(TrySendError::Full(_)) => {
                log::warn!("the diagnosis cannot keep up, so it leaves some seconds out")
            }
            Ok(()) | Err(TrySendError::Disconnected(_)) => {}
        }
        self.may_wait = false;
    }

    fn catch_up(&mut self) {
        self.may_wait = true;
    }

    fn finish(self: Box<Self>, _open: &[Epoch]) -> Result<()> {
        drop(self.seconds);
        self.thread.join().map_err(|_| anyhow!(FAILED))?
    }
}

#[cfg(test)]
mod tests {
    use blkheat_collector::pipeline::Pipeline;
    use blkheat_model::testing::epoch;
    use blkheat_model::units::Span;

    use super::*;

    struct Faulty {
        panics: bool,
    }

    impl Listener for Faulty {
        fn hear(&mut self, _: &Judged<'_>) -> Result<()> {
            assert!(!self.panics, "a bug");
            anyhow::bail!("its thread has died")
        }
    }

    #[test]
    fn a_diagnosis_that_dies_ends_the_run() {
        for (panics, cause) in [(true, FAILED), (false, "its thread has died")] {
            let mut pipeline = Pipeline::new(Span::MINUTE);
            pipeline.add(DiagnosisStage::start(
                "host",
                Earlier::default(),
                vec![Box::new(Faulty { panics })],
            ));
            assert!(
                (0..10_000_000)
                    .any(|number| pipeline.push_history(vec![epoch(number, &[])]).is_err())
            );
            assert_eq!(pipeline.finish().unwrap_err().to_string(), cause);
        }
    }
}
