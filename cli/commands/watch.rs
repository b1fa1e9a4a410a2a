//! `blkheat watch`: the live screen.

use std::path::PathBuf;

use anyhow::Result;
use blkheat_collector::stop::Stop;
use blkheat_tui::{Screen, Settings};

use crate::arguments::{KeepArgs, LiveArgs, ScreenArgs, ZoneArgs, unused};
use crate::session::{self, Audience, Lines, Session};

/// The live screen (also plain `blkheat`)
#[derive(clap::Args)]
#[command(
    after_help = "Examples:\n  sudo blkheat watch nvme0n1\n  sudo blkheat watch /srv --epoch 5s --out heat"
)]
pub struct Arguments {
    #[command(flatten)]
    live: LiveArgs,
    /// Also record, into this archive
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,
    #[command(flatten)]
    zone: ZoneArgs,
    #[command(flatten)]
    keep: KeepArgs,
    #[command(flatten)]
    screen: ScreenArgs,
}

pub fn run(arguments: Arguments) -> Result<()> {
    if !session::has_terminal() {
        unused::group::<ScreenArgs>(&[], "without a terminal");
    }
    let stop = Stop::on_signals()?;
    let zone = arguments.zone.get();
    let settings = Settings {
        opens_on_map: arguments.live.devices.len() == 1,
        ..arguments.screen.settings(zone.clone(), arguments.live.epoch)
    };
    let screen = session::has_terminal().then(|| Screen::new(settings));
    let out = arguments.out.as_deref();
    let (mut session, mut live) = Session::live(
        &arguments.live,
        out,
        &arguments.keep,
        || Audience::with_a_past(screen.as_ref().map(Screen::feed)),
        &stop,
    )?;
    let duration = arguments.live.duration;
    let Some(screen) = screen else {
        session::announce(&live, "without a terminal: one line a second");
        session.pipeline.add(Lines { zone });
        return session.pipeline.run(&mut live, duration, &stop);
    };
    session::beside_screen(screen, &stop, |feed| {
        session.show_on(feed);
        session.pipeline.run(&mut live, duration, &stop)
    })
}
