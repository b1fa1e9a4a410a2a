//! The flight recorder: it keeps what a recorder judges, answers those who ask about it, and tells of each finding.

mod client;
mod hook;
mod places;
mod server;
pub mod supervisor;

use std::ops::Range;
use std::path::Path;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use anyhow::Result;
use blkheat_archive::Retention;
use blkheat_archive::memory::{Earlier, RecentSeconds, Remembering};
use blkheat_diagnosis::Diagnosis;
use blkheat_model::told::{News, Step, Told};
use blkheat_model::units::{Span, Time};
use blkheat_report::findings::{Chronicle, title};
use serde::{Deserialize, Serialize};

pub use self::client::RunningRecorder;
pub use self::hook::{Hook, HookCommand};
use self::server::Server;
use crate::diagnosing::{Judged, Listener};

/// The line of JSON that a recorder sends first.
#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Greeting {
    pub archive: String,
    pub devices: Vec<String>,
    /// False if it was told which devices to watch.
    pub watches_all: bool,
    pub has_files: bool,
    pub has_waits: bool,
    /// The time that it has judged.
    pub began: Time,
    pub reached: Time,
}

/// What the socket's threads answer from.
#[derive(Default)]
struct Known {
    greeting: Greeting,
    host: String,
    findings: Vec<Told>,
    /// The recent times of which `findings` has all that was found.
    judged: Vec<Range<Time>>,
    recent: RecentSeconds,
}

#[derive(Clone)]
struct SharedKnown(Arc<Mutex<Known>>);

impl SharedKnown {
    fn lock(&self) -> MutexGuard<'_, Known> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// A recorder that is killed loses so much of what it has learned.
const BASELINES_EVERY: Span = Span::MINUTE.times(10);

pub struct FlightRecorder {
    known: SharedKnown,
    remembering: Remembering,
    server: Option<Server>,
}

impl FlightRecorder {
    /// It also gives what the last run has left. Without a socket, it still records.
    pub fn start(
        root: &Path,
        host: &str,
        retention: Retention,
        greeting: Greeting,
    ) -> Result<(Self, Earlier)> {
        let (remembering, earlier) = Remembering::start(root, host, retention, Time::now())?;
        let archive = root.canonicalize()?.to_string_lossy().into_owned();
        let greeting = Greeting { archive, began: Time::now(), ..greeting };
        let known = Known {
            greeting,
            host: host.to_owned(),
            ..Known::default()
        };
        let known = SharedKnown(Arc::new(Mutex::new(known)));
        let server = Server::start(root, known.clone())
            .inspect_err(|error| {
                log::info!("a bare `blkheat why` cannot ask this recorder: {error:#}")
            })
            .ok();
        Ok((Self { known, remembering, server }, earlier))
    }
}

impl Listener for FlightRecorder {
    fn hear(
        &mut self,
        Judged { second, news, chronicle, diagnosis, .. }: &Judged<'_>,
    ) -> Result<()> {
        let Some(span) = second.measured_span() else {
            return Ok(());
        };
        if span.start.floor(BASELINES_EVERY) != span.end.floor(BASELINES_EVERY) {
            self.remembering.keep_baselines(serde_json::to_vec(&diagnosis.baselines())?);
        }
        let known = &mut *self.known.lock();
        known.recent.push(second);
        self.remembering
            .note(span.clone(), news, chronicle.unfinished(), &mut known.recent)?;
        let recently = span.end - RecentSeconds::KEPT;
        let judged = self
            .remembering
            .judged()
            .iter()
            .rev()
            .take_while(|judged| judged.end > recently);
        known.judged = judged.map(|judged| judged.start.max(recently)..judged.end).collect();
        if !news.is_empty() || known.greeting.reached == Time::default() {
            let is_recent = |finding: &&Told| span.end - finding.span().end < RecentSeconds::KEPT;
            known.findings = chronicle.findings().filter(is_recent).cloned().collect();
        }
        known.greeting.devices =
            second.devices.iter().map(|epoch| epoch.device.name.clone()).collect();
        known.greeting.began = known.greeting.began.min(span.start);
        known.greeting.reached = span.end;
        Ok(())
    }

    fn finish(mut self: Box<Self>, chronicle: &Chronicle, diagnosis: &Diagnosis) {
        if let Ok(baselines) = serde_json::to_vec(&diagnosis.baselines()) {
            self.remembering.keep_baselines(baselines);
        }
        // Nobody should get an answer from a recorder that has stopped looking.
        drop(self.server);
        let mut recent = std::mem::take(&mut self.known.lock().recent);
        self.remembering.finish(chronicle.unfinished(), &mut recent);
    }
}

/// Logs a line for each step of a finding that a person would want to know of.
pub struct FindingLog;

impl Listener for FindingLog {
    fn hear(&mut self, judged: &Judged<'_>) -> Result<()> {
        for News { step, finding } in judged.news {
            let said = match step {
                Step::Opened | Step::Worsened => {
                    format!("since {}. {}", finding.start, finding.text)
                }
                Step::Ended => {
                    let span = finding.span();
                    format!("from {}, for {}", span.start, (span.end - span.start).rounded())
                }

                Step::Changed => continue,
            };
            log::info!("finding {} {}: {}, {said}", finding.id, step.name(), title(finding));
        }
        Ok(())
    }
}
