//! The screen's event loop.

use std::io::{BufWriter, stdout};
use std::sync::mpsc::{Receiver, Sender};
use std::time::{Duration, Instant};

use anyhow::Result;
use blkheat_collector::stop::Stop;
use crossterm::event::{Event, KeyEventKind};
use ratatui::Terminal;
use ratatui::backend::CrosstermBackend;

use crate::app::App;
use crate::feed::{self, Analyst, Feed, Settings, Wake};
use crate::render;
use crate::takeover::Takeover;
use crate::theme::Theme;

/// New data is drawn at most this often. Keys are answered at once.
const FRAME: Duration = Duration::from_millis(100);
/// A second's counts, findings and analyses come one shortly after another, and are drawn together.
const GATHERING: Duration = Duration::from_millis(50);

fn forward_input(wake: &Sender<Wake>) {
    while let Ok(event) = crossterm::event::read() {
        if wake.send(Wake::Input(event)).is_err() {
            return;
        }
    }
    let _ = wake.send(Wake::Closed);
}

/// The terminal interface. Data comes in through its `Feed`.
pub struct Screen {
    app: App,
    feed: Feed,
    wakes: Receiver<Wake>,
}

impl Screen {
    pub fn new(settings: Settings) -> Self {
        let (feed, wakes, jobs) = Feed::new(&settings);
        let analyst = Analyst::new(feed.shared.clone(), settings.clone());
        std::thread::spawn(move || analyst.run(&jobs));
        Self {
            app: App::new(settings, Theme::from_environment()),
            feed,
            wakes,
        }
    }

    pub fn feed(&self) -> Feed {
        self.feed.clone()
    }

    /// Runs until the user quits or a stop is requested, and then requests one itself.
    pub fn run(mut self, stop: &Stop) -> Result<()> {
        let result = Takeover::begin(stop).and_then(|_takeover| self.event_loop(stop));
        stop.request();
        result
    }

    fn event_loop(&mut self, stop: &Stop) -> Result<()> {
        let mut terminal =
            Terminal::new(CrosstermBackend::new(BufWriter::with_capacity(1 << 16, stdout())))?;
        let (wishes, wish_list) = std::sync::mpsc::channel();
        let shared = &self.feed.shared;
        let [input, loader, host] = [(); 3].map(|()| shared.clone());
        let host_stop = stop.clone();
        let settings = self.app.settings.clone();
        std::thread::spawn(move || forward_input(&input.wake));
        std::thread::spawn(move || feed::load(&loader, &wish_list));
        std::thread::spawn(move || feed::follow_host(&host, &settings, &host_stop));

        let mut drawn = Instant::now();
        let mut due = Some(Instant::now());
        while !self.app.quit && !stop.requested() {
            // Notices expire and searches count on without a change to the model.
            if due.unwrap_or(drawn + Duration::from_millis(1500)) <= Instant::now() {
                terminal.draw(|frame| {
                    let mut model = shared.model();
                    render::draw(frame, &mut self.app, &model);
                    self.app.wanted(&model).map(|wanted| wishes.send(wanted));
                    let focus = self.app.focus(&model);
                    if std::mem::replace(&mut model.focus, focus) != focus {
                        // A full queue means that the analyst will look soon anyway.
                        let _ = self.feed.jobs.try_send(feed::Job::Look);
                    }
                })?;
                drawn = Instant::now();
                due = None;
            }
            let patience =
                due.map_or(2 * FRAME, |due| due.saturating_duration_since(Instant::now()));
            for wake in self
                .wakes
                .recv_timeout(patience)
                .into_iter()
                .chain(self.wakes.try_iter().take(256))
            {
                due = Some(if matches!(wake, Wake::Changed) {
                    due.unwrap_or((drawn + FRAME).max(Instant::now() + GATHERING))
                } else {
                    drawn
                });
                match wake {
                    Wake::Input(Event::Key(key)) if key.kind != KeyEventKind::Release => {
                        self.app.press(key, &mut shared.model(), shared)
                    }
                    Wake::Input(Event::Mouse(event)) => self.app.point(event, &shared.model()),
                    Wake::Closed => return Ok(()),
                    Wake::Input(_) | Wake::Changed => {}
                }
            }
        }
        Ok(())
    }
}
