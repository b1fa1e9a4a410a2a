//! The screen, in a pseudo-terminal.

use crate::support::Lab;
use crate::support::terminal::Terminal;
use crate::trace;

#[test]
fn every_tab_of_the_demo_fills_and_q_restores_the_terminal() {
    let lab = Lab::new();
    let mut terminal = Terminal::open(&lab, "COLORTERM=truecolor blkheat demo", (250, 70));
    assert!(terminal.wait_for(": backup hogs ").contains("DEMO"));
    for (key, text) in [
        ("2", "pg_wal/"),
        ("3", "Queue time"),
        ("4", "/srv/postgres/base/"),
        ("5", "postgresql.service"),
        ("6", "The load is"),
        ("7", "rise and fall together"),
        ("8", "served fast"),
        ("9", "What to do"),
        ("v", "against the"),
        ("2c", "◆"),
        ("C", "a colour for each"),
        ("?", "go to a time"),
    ] {
        terminal.press(key).wait_for(text);
    }
    terminal.press("q");
    terminal.expect_clean_exit();
}

#[test]
fn colours_fit_the_terminal_and_signals_restore_it() {
    let lab = Lab::new();
    for (environment, has_rgb, has_indexed, ending) in [
        ("COLORTERM=truecolor", true, false, "TERM"),
        ("", false, true, "INT"),
        ("", false, true, "QUIT"),
        ("NO_COLOR=1", false, false, "key"),
    ] {
        let mut terminal =
            Terminal::open(&lab, &format!("{environment} blkheat view {}", trace(&lab)), (80, 24));
        terminal.press("2").wait_for("hottest 2");
        let screen = terminal.screen();
        let colors: Vec<_> = (0..24 * 80)
            .filter_map(|at| screen.cell(at / 80, at % 80))
            .flat_map(|cell| [cell.fgcolor(), cell.bgcolor()])
            .collect();
        assert_eq!(colors.iter().any(|color| matches!(color, vt100::Color::Rgb(..))), has_rgb);
        assert_eq!(colors.iter().any(|color| matches!(color, vt100::Color::Idx(_))), has_indexed);
        match ending {
            "key" => _ = terminal.press("\x03"),
            signal => _ = lab.run(&format!("kill -{signal} {}", terminal.pid())),
        }
        terminal.expect_clean_exit();
    }
}

#[test]
fn a_month_is_scrolled_zoomed_and_jumped_through() {
    let lab = Lab::new();
    let rows = (0..30 * 144u64).map(|step| {
        format!("7,W,{},4096,{}\n", (step / 144) << 30, (1_772_323_200 + step * 600) * 1_000_000)
    });
    lab.write("month.csv", rows.collect::<String>());
    lab.run("blkheat import month.csv --out heat");
    let mut terminal = Terminal::open(&lab, "blkheat view heat", (120, 30));
    terminal.press("z").wait_for("Mar 12");
    // The axis comes before the columns, and a jump keeps to the hottest extent of the newest one.
    terminal.wait_for("at 29 GiB");
    terminal.press("g2026-03-12 08:20\rTTTTTTTTTT").wait_for("1m a column");
    terminal.wait_for("2026-03-12 08:20:00 at 29 GiB  idle");
    // A click on the row of 11 GiB, in the cursor's column.
    let screen = terminal.screen();
    let column = (0..120).find(|&column| screen.rows(column, 1).any(|text| text == "▲")).unwrap();
    let row = (6..24)
        .find(|&row| screen.cell(row, column + 10).is_some_and(|cell| cell.contents() == "▀"))
        .unwrap();
    terminal
        .press(&format!("\x1b[<0;{};{}M", column + 1, row + 1))
        .wait_for("08:20:00 at 11 GiB  write");
    terminal.press("l").wait_for("08:21:00 at 11 GiB  idle");
}
