//! `blkheat record`: the probe into an archive.

use std::path::PathBuf;

use anyhow::Result;
use blkheat_collector::stop::Stop;

use crate::arguments::{KeepArgs, LiveArgs};
use crate::session::{self, Session};

/// Record into an archive, without a screen
#[derive(clap::Args)]
#[command(
    after_help = "Examples:\n  sudo blkheat record --out /var/lib/heat --retain 30d --metrics 9477\n  sudo blkheat record sda --out run --epoch 1s --duration 5m"
)]
pub struct Arguments {
    /// The archive's folder; a recording that is there is continued
    #[arg(long, value_name = "DIR")]
    out: PathBuf,
    #[command(flatten)]
    live: LiveArgs,
    #[command(flatten)]
    keep: KeepArgs,
}

pub fn run(Arguments { out, live: arguments, keep }: Arguments) -> Result<()> {
    let stop = Stop::on_signals()?;
    let (session, mut live) = Session::live(&arguments, Some(&out), &keep)?;
    session::announce(&live, &format!("into {}, in epochs of {}", out.display(), arguments.epoch));
    session.pipeline.run(&mut live, arguments.duration, &stop)
}
