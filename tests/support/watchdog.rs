//! Time limits, so that a test that hangs fails and says what it was waiting for.
//!
//! Each step has a limit of its own, which fails the test in good order. The watchdog is for a process that
//! cannot be killed, as on a disk that hangs: it ends the whole test program.

use std::io::Write;
use std::sync::mpsc::{RecvTimeoutError, Sender, channel};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

/// A whole test may take as long as so many of the longest steps.
const STEPS_IN_A_TEST: u32 = 2;

thread_local! {
    static WAITING_FOR: Arc<Mutex<String>> = Arc::default();
}

/// How long one command or one wait may take on a machine that has nothing else to do. An emulated guest is far
/// slower than its host.
fn usual_limit() -> Duration {
    let is_guest = std::env::var_os("BLKHEAT_GUEST").is_some();
    Duration::from_secs(if is_guest { 200 } else { 120 })
}

/// No machine is allowed to be slower than this many times the usual.
const MOST_SLOWNESS: u32 = 4;
/// A quiet emulated guest does the work of `slowness` in about this time.
const USUAL_TRIAL: Duration = Duration::from_millis(100);

/// How many times slower than usual this machine is just now. A guest cannot see that its host is crowded, but
/// by timing some work.
fn slowness() -> f64 {
    let started = Instant::now();
    let mut number = 1u64;
    for _ in 0..10_000_000 {
        number = std::hint::black_box(number.wrapping_mul(0x9e37_79b9_7f4a_7c15) ^ number >> 29);
    }
    started.elapsed().div_duration_f64(USUAL_TRIAL).clamp(1.0, MOST_SLOWNESS.into())
}

/// The limit of a step that cannot be asked later whether it should go on.
pub fn longest_step() -> Duration {
    usual_limit() * MOST_SLOWNESS
}

/// Whether a wait has lasted too long for this machine. Its speed is timed only once the usual limit has
/// passed, since that would disturb what a test measures.
pub fn is_overdue(started: Instant) -> bool {
    started.elapsed() > usual_limit() && started.elapsed() > usual_limit().mul_f64(slowness())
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
            if ended.recv_timeout(longest_step() * STEPS_IN_A_TEST)
                == Err(RecvTimeoutError::Timeout)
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
