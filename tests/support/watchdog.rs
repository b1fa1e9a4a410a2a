//! Time limits, so that a test that hangs fails and says what it was waiting for.
//!
//! Each step has a limit of its own, which fails the test in good order. The watchdog is for a process that
//! cannot be killed, as on a disk that hangs: it ends the whole test program.

use std::io::Write;
use std::sync::mpsc::{RecvTimeoutError, Sender, channel};
use std::sync::{Arc, Mutex};
use std::time::Duration;

/// A whole test may take as long as so many steps.
const STEPS_IN_A_TEST: u32 = 4;

thread_local! {
    static WAITING_FOR: Arc<Mutex<String>> = Arc::default();
}

/// How long one command or one wait may take. An emulated guest is far slower than its host.
pub fn step_limit() -> Duration {
    let is_guest = std::env::var_os("BLKHEAT_GUEST").is_some();
    Duration::from_secs(if is_guest { 200 } else { 120 })
}

pub fn waiting_for(what: &str) {
    WAITING_FOR.with(|waiting| what.clone_into(&mut waiting.lock().unwrap()));
}

/// Watches the current test until it is dropped.
pub struct Watchdog(Sender<()>);

impl Watchdog {
    pub fn start() -> Self {
        let test = std::thread::current().name().unwrap_or("a test").to_owned();
        let waiting = WAITING_FOR.with(Arc::clone);
        let (alive, ended) = channel();
        std::thread::spawn(move || {
            if ended.recv_timeout(step_limit() * STEPS_IN_A_TEST) == Err(RecvTimeoutError::Timeout)
            {
                // This is written past the test harness, which would hold it back.
                let what = waiting.lock().unwrap();
                let _ = writeln!(std::io::stderr(), "\n{test} ran out of time, waiting for {what}");
                std::process::exit(101);
            }
        });
        Self(alive)
    }
}
