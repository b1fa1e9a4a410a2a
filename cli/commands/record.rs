//! `blkheat record`: the probe into an archive.

use std::os::unix::process::CommandExt;
use std::path::PathBuf;
use std::process::Command;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use anyhow::{Context, Result};
use blkheat_collector::host::host_name;
use blkheat_collector::stop::Stop;
use blkheat_model::consumer::Consumer;
use blkheat_model::epoch::Epoch;

use crate::arguments::{KeepArgs, LiveArgs};
use crate::flight::{FindingLog, Hook, HookCommand};
use crate::session::{self, Audience, Session};

/// Record into an archive, without a screen
#[derive(clap::Args)]
#[command(
    after_help = "Examples:\n  sudo blkheat record --out /var/lib/heat --retain 30d --metrics 9477\n  sudo blkheat record sda --out run --epoch 1s --duration 5m"
)]
pub struct Arguments {
    /// The archive's folder; a recording that is there is continued
    #[arg(long, value_name = "DIR")]
    out: PathBuf,
    /// Run this program when a finding opens, worsens or ends, with the finding as JSON on its input; no shell, at most 10s
    #[arg(long, value_name = "COMMAND", value_parser = HookCommand::parse)]
    on_finding: Option<HookCommand>,
    #[command(flatten)]
    live: LiveArgs,
    #[command(flatten)]
    keep: KeepArgs,
}

pub fn run(Arguments { out, on_finding, live: arguments, keep }: Arguments) -> Result<()> {
    let stop = Stop::on_signals()?;
    let started_as = host_name();
    let audience = || {
        let mut audience = Audience::default();
        audience.listeners.push(Box::new(FindingLog));
        if let Some(command) = on_finding {
            audience.listeners.push(Box::new(Hook::start(command, &started_as)));
        }
        audience
    };
    let (mut session, mut live) = Session::live(&arguments, Some(&out), &keep, audience, &stop)?;
    session::announce(&live, &format!("into {}, in epochs of {}", out.display(), arguments.epoch));
    if arguments.duration.is_some() || !NO_NAMES.contains(&started_as.as_str()) {
        return session.pipeline.run(&mut live, arguments.duration, &stop);
    }
    let is_named = Arc::<AtomicBool>::default();
    session
        .pipeline
        .add(AwaitName { stop: stop.clone(), is_named: is_named.clone() });
    session.pipeline.run(&mut live, None, &stop)?;
    if !is_named.load(Relaxed) {
        return Ok(());
    }
    drop(live);
    log::info!(
        "this host is now called {}, so the recording starts again under that name",
        host_name()
    );
    let mut words = std::env::args_os();
    let program = std::env::current_exe().context("cannot start again")?;
    Err(Command::new(program).arg0(words.next().unwrap_or_default()).args(words).exec())
        .context("cannot start again")
}

/// What a host is called until DHCP or cloud-init has named it. A fleet must not all record under that.
const NO_NAMES: [&str; 4] = ["localhost", "localhost.localdomain", "(none)", ""];

/// Ends the recording when the host gets its name.
struct AwaitName {
    stop: Stop,
    is_named: Arc<AtomicBool>,
}

impl Consumer for AwaitName {
    fn ticks(&mut self, _: &[Epoch]) -> Result<()> {
        if !self.stop.requested() && !NO_NAMES.contains(&host_name().as_str()) {
            self.is_named.store(true, Relaxed);
            self.stop.request();
        }
        Ok(())
    }
}
