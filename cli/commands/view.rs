//! `blkheat view`: the screen on recorded data.

use std::time::Duration;

use anyhow::{Result, ensure};
use blkheat_analysis::tiering::Advisor;
use blkheat_archive as archive;
use blkheat_collector::stop::Stop;
use blkheat_model::remedy::Usage;
use blkheat_model::series::Series;
use blkheat_model::units::{Span, Time};
use blkheat_report::describe;
use blkheat_tui::{Screen, Settings};

use crate::arguments::{Need, ScreenArgs, SourceArgs, unused};
use crate::{output, session};

/// The same screen on an archive or a trace
#[derive(clap::Args)]
#[command(
    after_help = "Examples:\n  blkheat view heat --since 2h\n  blkheat view heat --follow\n  blkheat view sdb.blktrace.0 --epoch 1s"
)]
pub struct Arguments {
    /// Go on showing what a running recorder adds
    #[arg(short, long)]
    follow: bool,
    #[command(flatten)]
    source: SourceArgs,
    #[command(flatten)]
    screen: ScreenArgs,
}

/// Calls `show` with the data, and with `--follow` again each time that it has grown.
fn each_revision(
    arguments: &Arguments,
    mut seen: u64,
    opened: Vec<Series>,
    stop: &Stop,
    mut show: impl FnMut(Vec<Series>) -> Result<()>,
) -> Result<()> {
    show(opened)?;
    while arguments.follow && !stop.requested() {
        stop.pause(Duration::from_millis(500))?;
        if std::mem::replace(&mut seen, archive::revision(&arguments.source.paths)) != seen {
            arguments
                .source
                .open()
                .inspect_err(|error| log::debug!("{error:#}"))
                .map_or(Ok(()), &mut show)?;
        }
    }
    Ok(())
}

pub fn run(mut arguments: Arguments) -> Result<()> {
    if !session::has_terminal() {
        unused::group::<ScreenArgs>(&[], "without a terminal");
    }
    if session::has_terminal() {
        arguments.source.reuse_blocks = Advisor::CHUNKS.into();
        arguments.source.need = Need::Findings;
    }
    arguments.source.paths = arguments.source.sources()?;
    let paths = &arguments.source.paths;
    let is_trace = |path: &std::path::PathBuf| path.is_file() || path.as_os_str() == "-";
    ensure!(
        !arguments.follow || !paths.iter().any(is_trace),
        Usage("--follow needs an archive's folder, not a trace".into())
    );
    let revision = archive::revision(paths);
    let all = match arguments.source.open() {
        // The recorder has not closed an epoch yet.
        Err(error) if arguments.follow && error.to_string().starts_with("nothing is recorded") => {
            Vec::new()
        }
        result => result?,
    };
    let zone = arguments.source.zone.get();
    let on_screen = session::has_terminal();
    let stop = if on_screen || arguments.follow {
        Stop::on_signals()?
    } else {
        Stop::default()
    };
    if on_screen {
        let settings = Settings {
            follows: arguments.follow,
            opens_on_map: all.len() <= 1,
            ..arguments.screen.settings(zone, Span::MINUTE)
        };
        return session::beside_screen(Screen::new(settings), &stop, |feed| {
            each_revision(&arguments, revision, all, &stop, |all| {
                feed.series(all);
                Ok(())
            })?;
            stop.pause(Duration::MAX)
        });
    }
    let mut shown = std::collections::BTreeMap::<_, Time>::new();
    each_revision(&arguments, revision, all, &stop, |all| {
        all.iter().try_for_each(|series| {
            let first = if arguments.follow {
                series.span.end - series.grid.epoch.times(10)
            } else {
                series.span.start
            };
            let from = shown
                .insert((series.device.host.clone(), series.device.key()), series.span.end)
                .unwrap_or(first);
            series
                .epochs_in(from..series.span.end)
                .try_for_each(|epoch| output::line(&describe::epoch::line(&epoch, &zone)))
        })
    })
}
