//! Warnings and progress: to standard error, or to the screen while that is up.

use std::collections::HashSet;
use std::io::Write;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use blkheat_model::text::printable;
use blkheat_traces::Progress;
use blkheat_tui::Feed;
use indicatif::{ProgressBar, ProgressStyle};
use log::{Level, LevelFilter, Log, Metadata, Record};

/// Bounds what a run of months remembers.
const REMEMBERED: usize = 1000;

struct State {
    /// A source is read many times over, and its damage is told once.
    warned: Option<HashSet<String>>,
    bar: Option<ProgressBar>,
    /// The screen, and the warnings to repeat when it has gone.
    screen: Option<(Feed, Vec<String>)>,
}

static STATE: Mutex<State> = Mutex::new(State { warned: None, bar: None, screen: None });

fn state() -> MutexGuard<'static, State> {
    STATE.lock().unwrap_or_else(PoisonError::into_inner)
}

struct Logger;

impl Log for Logger {
    fn enabled(&self, metadata: &Metadata<'_>) -> bool {
        metadata.level() <= log::max_level()
            && (metadata.target().starts_with("blkheat") || log::max_level() == LevelFilter::Trace)
    }

    fn log(&self, record: &Record<'_>) {
        if !self.enabled(record.metadata()) {
            return;
        }
        let text = record.args().to_string();
        let prefix = match record.level() {
            Level::Error => "error: ",
            Level::Warn => "warning: ",
            Level::Info => "",
            Level::Debug => "debug: ",
            Level::Trace => "trace: ",
        };
        let mut state = state();
        let line = format!("{prefix}{}", printable(&text));
        let warned = state.warned.get_or_insert_default();
        if warned.len() > REMEMBERED || record.level() == Level::Info {
            // A note, such as a recovery, makes an old warning news again.
            warned.clear();
        }
        if record.level() == Level::Warn && !warned.insert(line.clone()) {
            return;
        }
        if let Some((feed, held)) = &mut state.screen {
            held.extend((record.level() != Level::Info && held.len() < REMEMBERED).then_some(line));
            let feed = feed.clone();
            drop(state);
            return feed.notice(text);
        }
        drop(state);
        say(&line);
    }

    fn flush(&self) {}
}

pub fn install(verbosity: u8) {
    if log::set_logger(&Logger).is_ok() {
        log::set_max_level(match verbosity {
            0 => LevelFilter::Info,
            1 => LevelFilter::Debug,
            _ => LevelFilter::Trace,
        });
    }
}

/// A line on standard error. If that has closed, there is nobody to tell.
pub fn say(line: &str) {
    let write = || drop(writeln!(std::io::stderr(), "{line}"));
    let bar = state().bar.clone();
    bar.map_or_else(write, |bar| bar.suspend(write));
}

/// Sends messages to the screen during `work`, and prints the warnings among them afterwards.
pub fn on_screen<T>(feed: Feed, work: impl FnOnce() -> T) -> T {
    let earlier = state().warned.as_ref().map_or(0, HashSet::len);
    if earlier > 0 {
        feed.notice(format!(
            "{} while opening; quit to read",
            blkheat_model::text::counted(earlier as u64, "warning")
        ));
    }
    state().screen = Some((feed, Vec::new()));
    let result = work();
    let held = state().screen.take();
    for line in held.into_iter().flat_map(|(_, held)| held) {
        say(&line);
    }
    result
}

/// Shows a bar on a terminal, if `work` takes long enough to need one.
pub fn with_progress<T>(progress: &Progress, work: impl FnOnce() -> T) -> T {
    let (done, finished) = std::sync::mpsc::channel::<()>();
    std::thread::scope(|scope| {
        scope.spawn(move || {
            while finished.recv_timeout(Duration::from_millis(250))
                == Err(std::sync::mpsc::RecvTimeoutError::Timeout)
            {
                let read = progress.read.load(Relaxed);
                let total = progress.total.load(Relaxed);
                let template = if total > 0 {
                    "reading {wide_bar} {bytes} of {total_bytes}, {eta} left"
                } else {
                    "reading {bytes} at {bytes_per_sec}"
                };
                let bar = || {
                    ProgressBar::new(total).with_style(
                        ProgressStyle::with_template(template)
                            .unwrap_or_else(|_| ProgressStyle::default_bar()),
                    )
                };
                if read > 0 {
                    state().bar.get_or_insert_with(bar).set_position(read);
                }
            }
            state().bar.take().inspect(ProgressBar::finish_and_clear);
        });
        let result = work();
        drop(done);
        result
    })
}
