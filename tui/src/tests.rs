//! Draws the demo's load without a terminal.

use blkheat_collector::demo::Demo;
use blkheat_model::epoch::{Cell, Epoch, Epocher};
use blkheat_model::units::{Extent, Span, Time};
use crossterm::event::{KeyCode, KeyEvent, KeyModifiers, MouseButton, MouseEvent, MouseEventKind};
use ratatui::Terminal;
use ratatui::backend::TestBackend;

use crate::app::App;
use crate::feed::{Analyst, Feed, Settings, load_samples, load_slab};
use crate::model::Column;
use crate::theme::Theme;

const NOW: Time = Time(1_772_377_200_000_000);

struct Bench {
    app: App,
    feed: Feed,
    analyst: Analyst,
}

impl Bench {
    fn new(steps: impl Iterator<Item = Vec<Epoch>>) -> Self {
        let settings = Settings {
            zone: jiff::tz::TimeZone::UTC,
            epoch: Span::MINUTE,
            tiers: Default::default(),
            window_epochs: 720,
            window_extents: 2048,
            guard_actions: |_, _| Vec::new(),
            follows: false,
            opens_on_map: true,
        };
        let (feed, ..) = Feed::new(&settings);
        let mut analyst = Analyst::new(feed.shared.clone(), settings.clone());
        let mut epocher = Epocher::new(Span::MINUTE);
        let mut diagnosis = blkheat_diagnosis::Diagnosis::default();
        let mut chronicle = blkheat_report::findings::Chronicle::new(Vec::new());
        for ticks in steps {
            feed.show(&ticks);
            diagnosis.push(None, &ticks);
            if let Some(tick) = ticks.first() {
                chronicle.push(tick.end(), diagnosis.take_findings());
            }
            for tick in ticks.iter().filter(|tick| tick.grid.epoch == Span::SECOND) {
                analyst.take_early(tick);
            }
            for epoch in epocher.push(&ticks).iter() {
                analyst.take(epoch);
            }
        }
        feed.show_findings(&diagnosis, &chronicle, &|_| {});
        Self {
            app: App::new(settings, Theme::Plain),
            feed,
            analyst,
        }
    }

    fn demo() -> Self {
        Self::new(
            Demo::new(1, NOW)
                .history()
                .filter(|ticks| ticks[0].start >= NOW - Span::HOUR.times(6)),
        )
    }

    fn of_trace(path: &std::path::Path) -> Self {
        let loaded = blkheat_traces::load(
            &[path.into()],
            &Default::default(),
            &Default::default(),
            Default::default(),
        );
        let all =
            blkheat_model::series::select(loaded.unwrap().stored, Default::default()).unwrap();
        let bench = Bench::new(std::iter::empty());
        bench.feed.series(all);
        bench
    }

    fn screen(&mut self, width: u16, height: u16) -> String {
        let focus = self.app.focus(&self.feed.shared.model());
        self.feed.shared.model().focus = focus;
        self.analyst.look();
        let mut terminal = Terminal::new(TestBackend::new(width, height)).unwrap();
        terminal
            .draw(|frame| crate::render::draw(frame, &mut self.app, &self.feed.shared.model()))
            .unwrap();
        terminal.backend().to_string()
    }

    fn press(&mut self, keys: &str) -> String {
        for key in keys.chars() {
            self.screen(80, 24);
            let code = match key {
                '\n' => KeyCode::Enter,
                '\x1b' => KeyCode::Esc,
                letter => KeyCode::Char(letter),
            };
            self.app
                .press(KeyEvent::from(code), &mut self.feed.shared.model(), &self.feed.shared);
        }
        self.screen(80, 24)
    }
}

#[test]
fn every_tab_fits_80_by_24() {
    let mut bench = Bench::demo();
    for (key, name) in "123456789v?".chars().zip([
        "overview", "heat", "latency", "files", "tenants", "spikes", "similar", "advice", "why",
        "compare", "help",
    ]) {
        insta::assert_snapshot!(name, bench.press(&key.to_string()));
    }
}

#[test]
fn the_analyses_start_on_seconds_and_move_to_epochs() {
    assert!(
        Bench::new(std::iter::empty())
            .press("")
            .contains("Waiting for the first second")
    );
    let after = |length| Bench::new(Demo::new(1, NOW).steps(NOW..NOW + length, Span::SECOND));
    let mut early = after(Span::SECOND.times(5));
    let mut later = after(Span::MINUTE.times(11));
    for (tab, result) in
        [("6", "The load is"), ("7", " extents, over "), ("8", "too little history")]
    {
        let screen = early.press(tab);
        assert!(
            screen.contains(result)
                && screen.contains("from single seconds; epochs of 1m take over in 9m55s"),
            "{screen}"
        );
        let screen = later.press(tab);
        assert!(screen.contains(result) && !screen.contains("single seconds"), "{screen}");
    }
}

#[test]
fn what_is_still_being_read_is_not_called_missing() {
    let trace = tempfile::NamedTempFile::new().unwrap();
    let rows = "time_s,op,offset,size,latency_us\n1772377200,R,0,4096,90\n1772377800,R,0,4096,90\n";
    std::fs::write(&trace, rows).unwrap();
    let mut bench = Bench::of_trace(trace.path());
    for tab in ["3", "2"] {
        let screen = bench.press(tab);
        assert!(screen.contains("Loading…") && !screen.contains("not recorded"), "{screen}");
    }
    let wanted = bench.app.wanted(&bench.feed.shared.model()).unwrap();
    while load_slab(&bench.feed.shared, 0, &wanted) {}
    for tab in ["3", "2"] {
        let screen = bench.press(tab);
        assert!(!screen.contains("oading") && screen.contains("··· not recorded"), "{screen}");
    }
}

#[test]
fn the_readout_ends_with_a_whole_part_at_any_width() {
    let mut bench = Bench::new([vec![lone_hot_extent()]].into_iter());
    for width in 70..140 {
        let screen = bench.screen(width, 24);
        let line = screen.lines().find(|line| line.contains("at 777 GiB")).unwrap();
        let line = line.trim_end_matches(['"', ' ']);
        assert!(
            ["/s", " 1 ms", "a request", "device's requests"]
                .iter()
                .any(|end| line.ends_with(end)),
            "{line}"
        );
    }
}

#[test]
fn enter_puts_the_cursor_in_the_selected_area() {
    let mut bench = Bench::demo();
    bench.press("6jj\n");
    let model = bench.feed.shared.model();
    let area = App::areas(&model.devices[0])[2];
    let (time, extent) = bench.app.viewport.cursor.unwrap();
    assert!(
        (area.start..area.start + area.duration).contains(&time)
            && (area.offset.0..(area.offset + area.length).0).contains(&(extent << 30))
    );
}

#[test]
fn a_typed_time_is_gone_to_and_a_bad_one_explained() {
    let mut bench = Bench::demo();
    assert!(bench.press("g12:34\n").contains("cursor 12:34:00"));
    assert!(bench.press("gsoon\n").contains("cannot read the time"));
}

fn lone_hot_extent() -> Epoch {
    let mut tick = Demo::new(1, NOW).history().last().unwrap().remove(0);
    let cell = |extent| {
        let mut cell = Cell::new(Extent(extent));
        cell.flows
            .write
            .record(if extent == 777 { 9000 } else { 1 }, 4096, Some(1_000_000));
        cell
    };
    tick.cells = (0..1024).map(cell).collect();
    tick
}

#[test]
fn a_hot_extent_survives_sharing_a_row_and_thinning() {
    let screen = Bench::new([vec![lone_hot_extent()]].into_iter()).press("");
    assert!(
        screen.contains("at 777 GiB")
            && screen.lines().skip(4).take(15).filter(|line| line.contains('█')).count() == 1,
        "{screen}"
    );
    let mut column = Column::default();
    column.add(&lone_hot_extent());
    column.thin(8);
    assert!(
        column.points.len() <= 8
            && column.points_in(770..771).iter().any(|point| point.extent == 777)
    );
}

#[test]
fn names_stay_text() {
    let mut tick = lone_hot_extent();
    std::sync::Arc::make_mut(&mut tick.device).name = "a\x1b[2Jb".into();
    assert!(Bench::new([vec![tick]].into_iter()).press("").contains("a\\u{1b}[2Jb"));
}

#[test]
fn no_input_at_any_size_panics_or_loses_the_cursor() {
    let mut bench = Bench::demo();
    let mut state = 1u64;
    let mut random = |below: usize| {
        state = state.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1);
        (state >> 33) as usize % below
    };
    let keys: Vec<char> = "1222234567889vhjklhjklHJKLtT++-mrd 0ocCsSzb/f?".chars().collect();
    let kinds = [
        MouseEventKind::Down(MouseButton::Left),
        MouseEventKind::Drag(MouseButton::Left),
        MouseEventKind::ScrollUp,
        MouseEventKind::ScrollDown,
    ];
    for _ in 0..1500 {
        let code = [
            KeyCode::Char(keys[random(keys.len())]),
            KeyCode::Enter,
            KeyCode::Home,
            KeyCode::End,
        ][random(30).saturating_sub(26)];
        bench.app.press(code.into(), &mut bench.feed.shared.model(), &bench.feed.shared);
        let column = random(130) as u16;
        let row = random(40) as u16;
        bench.app.point(
            MouseEvent {
                kind: kinds[random(4)],
                column,
                row,
                modifiers: KeyModifiers::NONE,
            },
            &bench.feed.shared.model(),
        );
        let (width, height) = [(80, 24), (50, 16), (51, 17), (130, 40), (9, 3)][random(5)];
        bench.screen(width, height);
        let model = bench.feed.shared.model();
        assert!(
            bench
                .app
                .viewport
                .cursor
                .is_none_or(|(_, extent)| extent < model.devices[bench.app.device].extents())
        );
    }
}

/// A tick of a 2 TiB device with requests in the given extents alone.
fn tick_with(second: i64, extents: impl Iterator<Item = u64>) -> Vec<Epoch> {
    let mut tick = lone_hot_extent();
    tick.start = NOW + Span::SECOND.times(second);
    let cell = |extent| {
        let mut cell = Cell::new(Extent(extent));
        cell.flows.write.record(50, 4096, Some(1_000_000));
        cell
    };
    tick.cells = extents.map(cell).collect();
    vec![tick]
}

fn busy_lines(screen: &str) -> usize {
    screen.lines().filter(|line| line.contains("▓▓▓▓▓▓▓▓")).count()
}

#[test]
fn idle_ranges_are_folded_until_z_is_pressed() {
    let mut bench =
        Bench::new((0..20).map(|second| tick_with(second, (100..130).chain(1500..1504))));
    let folded = bench.press("");
    let linear = bench.press("z");
    assert!(
        busy_lines(&folded) >= 12
            && folded.lines().filter(|line| line.contains('~')).count() == 3
            && folded.contains("idle ranges folded"),
        "{folded}"
    );
    assert!(busy_lines(&linear) <= 4 && !linear.contains('~'), "{linear}");
}

#[test]
fn outlines_change_no_character_that_shows_a_request() {
    let mut bench = Bench::demo();
    let outlined = bench.press("tt");
    let bare = bench.press("o");
    assert!(outlined.contains("□ spike areas") && !bare.contains("spike areas"));
    let [outlined, bare] = [&outlined, &bare].map(|screen| screen.split_once('╮').unwrap().1);
    assert_ne!(outlined, bare);
    for (with, without) in outlined.chars().zip(bare.chars()) {
        assert!(with == without || " ~".contains(without), "{outlined}\n{bare}");
    }
}

#[test]
fn a_list_is_sorted_by_any_column_and_filtered_by_typing() {
    let mut bench = Bench::demo();
    let first_tenant = |screen: &str| {
        let line = screen.lines().skip_while(|line| !line.contains("│ tenant ")).nth(1).unwrap();
        line.trim_start_matches(['"', '│', ' ']).split("  ").next().unwrap().to_owned()
    };
    assert_eq!(first_tenant(&bench.press("5tttt")), "vm batch", "it takes most time");
    assert_eq!(first_tenant(&bench.press("m")), "postgresql.service", "it makes most requests");
    assert_eq!(first_tenant(&bench.press("s")), "backup.service");
    assert_eq!(first_tenant(&bench.press("ss")), "vm batch");
    assert_eq!(first_tenant(&bench.press("S")), "container search");
    let filtered = bench.press("/GRESq");
    assert_eq!(first_tenant(&filtered), "postgresql.service");
    assert!(filtered.contains("most bytes") && !bench.app.quit, "{filtered}");
}

#[test]
fn the_demo_shows_its_incident_its_stack_and_what_moves_together() {
    let mut bench = Bench::demo();
    let overview = bench.press("1");
    assert!(
        overview.contains(": backup hogs data")
            && overview.contains("/srv")
            && overview.contains("└ sda"),
        "{overview}"
    );
    bench.press("w");
    assert!(bench.screen(200, 50).contains("sdb is slower than its peers"));
    bench.press("7");
    let similar = bench.screen(200, 50);
    let orders = similar.lines().find(|line| line.contains("orders_pkey")).unwrap();
    assert!(
        orders.contains("order_lines") && orders.contains("rise and fall together"),
        "{similar}"
    );
    let compared = bench.press("2tg14:54\nv");
    assert!(compared.contains("write device time"), "{compared}");
}

#[test]
fn a_long_view_is_sampled_first_and_says_so() {
    let trace = tempfile::NamedTempFile::new().unwrap();
    let rows: String = (0..3000)
        .map(|minute| format!("{},R,0,4096\n", 1_772_377_200 + 60 * minute))
        .collect();
    std::fs::write(&trace, format!("time_s,op,offset,size\n{rows}")).unwrap();
    let mut bench = Bench::of_trace(trace.path());
    bench.press("");
    let wanted = bench.app.wanted(&bench.feed.shared.model()).unwrap();
    while load_samples(&bench.feed.shared, 0, &wanted) {}
    let sampled = bench.press("");
    assert!(
        sampled.contains("sampled while it loads")
            && sampled.matches(['░', '▒', '▓', '█']).count() > 500,
        "{sampled}"
    );
    while load_slab(&bench.feed.shared, 0, &wanted) {}
    assert!(!bench.press("").contains("sampled"));
}
