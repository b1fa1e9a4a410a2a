use std::path::PathBuf;

use anyhow::{Result, ensure};
use blkheat_collector::archive::is_archive;
use blkheat_collector::epoch::Epocher;
use blkheat_collector::recorded;
use blkheat_collector::source::Selection;
use blkheat_collector::source::clock::Stop;
use blkheat_collector::source::demo::{Demo, HOST};
use blkheat_collector::units::{Span, Time};
use blkheat_tui::Screen;

use crate::arguments::{KeepArgs, ScreenArgs, ZoneArgs};
use crate::session::{self, Audience, Session};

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

pub fn run(arguments: Arguments) -> Result<()> {
    let (stop, mut demo, out) = (Stop::on_signals()?, Demo::new(arguments.seed), arguments.out.as_deref());
    if let Some(out) = out.filter(|out| is_archive(out)) {
        let earlier = recorded::open(
            &[out.to_owned()],
            Selection { hosts: vec![HOST.to_owned()], ..Selection::default() },
            &Default::default(),
        );
        ensure!(
            earlier.is_err(),
            "{} holds a demo already, which a second one would double; give another --out",
            out.display()
        );
    }
    let mut session = Session::new(HOST, Span::MINUTE, out, &KeepArgs::default())?;
    let (now, on_screen) = (Time::now(), session::has_terminal() && arguments.duration != Some(Span::ZERO));
    let screen =
        on_screen.then(|| Screen::new(arguments.screen.settings(arguments.zone.get(), Span::MINUTE)));
    let feed = screen.as_ref().map(Screen::feed);
    for ticks in demo.history(now).take_while(|_| (on_screen || out.is_some()) && !stop.requested()) {
        feed.iter().for_each(|feed| feed.ticks(&ticks));
        session.catch_up();
        session.push(ticks)?;
    }
    if let Some(screen) = screen {
        return session::beside_screen(screen, &stop, |feed| {
            // The picture is up at once, and the analyses go through the same days behind it.
            let mut epocher = Epocher::new(Span::MINUTE);
            feed.epochs(demo.history(now).flat_map(move |ticks| epocher.push(ticks)));
            session.audience = Audience::Screen(feed);
            demo.steps(now..Time::now(), Span::SECOND).try_for_each(|ticks| session.push(ticks))?;
            session.run(&mut demo, arguments.duration, &stop)
        });
    }
    if let Some(out) = out.filter(|_| arguments.duration.is_none_or(|duration| duration == Span::ZERO)) {
        return session.finish().inspect(|()| {
            log::info!("wrote three made-up days, and today so far; try `blkheat summary {}`", out.display())
        });
    }
    session.audience = Audience::Lines(arguments.zone.get());
    session.run(&mut demo, arguments.duration, &stop)
}
