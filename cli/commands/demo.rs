//! `blkheat demo`: the screen on a made-up load.

use std::path::{Path, PathBuf};

use anyhow::{Result, ensure};
use blkheat_archive::is_archive;
use blkheat_collector::demo::{Demo, HOST};
use blkheat_collector::stop::Stop;
use blkheat_model::epoch::Epocher;
use blkheat_model::series::Selection;
use blkheat_model::units::{Span, Time};
use blkheat_tui::Screen;

use crate::arguments::{KeepArgs, ScreenArgs, ZoneArgs, unused};
use crate::recorded;
use crate::session::{self, Audience, Lines, Session};

/// The same screen on a made-up load; needs no root
#[derive(clap::Args)]
#[command(after_help = "Examples:\n  blkheat demo\n  blkheat demo --out demo --duration 0s")]
pub struct Arguments {
    /// Also write the load's three days into this archive; without a terminal, do only that
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,
    /// Stop after this long
    #[arg(long, value_name = "DURATION")]
    duration: Option<Span>,
    /// Another seed makes another load
    #[arg(long, value_name = "N", default_value_t = 1)]
    seed: u64,
    #[command(flatten)]
    zone: ZoneArgs,
    #[command(flatten)]
    screen: ScreenArgs,
}

/// A second demo in one archive would double its days.
fn refuse_second_demo(out: &Path) -> Result<()> {
    let selection = Selection {
        hosts: vec![HOST.to_owned()],
        ..Selection::default()
    };
    let has_demo = is_archive(out)
        && recorded::open(&[out.to_owned()], selection, &Default::default()).is_ok();
    ensure!(
        !has_demo,
        "{} holds a demo already, which a second one would double; give another --out",
        out.display()
    );
    Ok(())
}

pub fn run(arguments: Arguments) -> Result<()> {
    if !session::has_terminal() {
        unused::group::<ScreenArgs>(&[], "without a terminal");
    }
    let stop = Stop::on_signals()?;
    let out = arguments.out.as_deref();
    out.map(refuse_second_demo).transpose()?;
    let now = Time::now();
    let mut demo = Demo::new(arguments.seed, now);
    let is_instant = arguments.duration == Some(Span::ZERO);
    let settings = arguments.screen.settings(arguments.zone.get(), Span::MINUTE);
    let screen = (session::has_terminal() && !is_instant).then(|| Screen::new(settings));
    let feed = screen.as_ref().map(Screen::feed);
    let mut session =
        Session::new(HOST, Span::MINUTE, out, &KeepArgs::default(), Audience::of(feed))?;
    if screen.is_some() {
        log::info!("making up three days of a host's life, which takes a few seconds");
    }
    if screen.is_some() || out.is_some() {
        for ticks in demo.history().take_while(|_| !stop.requested()) {
            if let Some(screen) = &screen {
                screen.feed().show(&ticks);
            }
            session.pipeline.push_history(ticks)?;
        }
    }
    if let Some(screen) = screen {
        return session::beside_screen(screen, &stop, |feed| {
            // The picture is up at once, and the analyses go through the same days behind it.
            let mut epocher = Epocher::new(Span::MINUTE);
            feed.analyse(demo.history().flat_map(move |ticks| epocher.push(&ticks)));
            session.show_on(feed);
            for ticks in demo.steps(now..Time::now(), Span::SECOND) {
                session.pipeline.push_history(ticks)?;
            }
            session.pipeline.run(&mut demo, arguments.duration, &stop)
        });
    }
    if let Some(out) = out.filter(|_| is_instant || arguments.duration.is_none()) {
        session.pipeline.finish()?;
        log::info!(
            "wrote three made-up days, and today so far; try `blkheat summary {}`",
            out.display()
        );
        return Ok(());
    }
    session.pipeline.add(Lines { zone: arguments.zone.get() });
    session.pipeline.run(&mut demo, arguments.duration, &stop)
}
