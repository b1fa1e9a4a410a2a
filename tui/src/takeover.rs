//! Takes over the terminal, and gives it back however the program ends.

use std::io::stdout;

use anyhow::{Context, Result};
use blkheat_collector::stop::Stop;
use crossterm::style::Print;
use crossterm::terminal::{EnterAlternateScreen, LeaveAlternateScreen};

/// Buttons, drags and the wheel, but not every movement of the pointer.
const MOUSE_ON: &str = "\x1b[?1000h\x1b[?1002h\x1b[?1006h";
const MOUSE_OFF: &str = "\x1b[?1006l\x1b[?1002l\x1b[?1000l";

fn restore() {
    // There is nobody left to tell if this fails.
    let _ = crossterm::execute!(
        stdout(),
        Print(MOUSE_OFF),
        LeaveAlternateScreen,
        crossterm::cursor::Show
    );
    let _ = crossterm::terminal::disable_raw_mode();
}

pub(crate) struct Takeover;

impl Takeover {
    pub fn begin(stop: &Stop) -> Result<Self> {
        let report = std::panic::take_hook();
        let stop = stop.clone();
        std::panic::set_hook(Box::new(move |panic| {
            stop.request();
            restore();
            report(panic);
        }));
        crossterm::terminal::enable_raw_mode().context("cannot take over the terminal")?;
        let takeover = Self;
        crossterm::execute!(stdout(), EnterAlternateScreen, Print(MOUSE_ON))?;
        Ok(takeover)
    }
}

impl Drop for Takeover {
    fn drop(&mut self) {
        // After a panic the hook has done it, and its report must stay on the screen.
        if crossterm::terminal::is_raw_mode_enabled().unwrap_or(true) {
            restore();
        }
    }
}

#[cfg(test)]
mod tests {
    use std::io::Read;
    use std::num::NonZero;

    use portable_pty::{CommandBuilder, PtySize};

    use super::*;

    const IN_TERMINAL: &str = "BLKHEAT_TEST_IN_TERMINAL";

    fn panic_in_another_thread() {
        let stop = Stop::default();
        let _takeover = Takeover::begin(&stop).unwrap();
        println!("a picture");
        std::thread::spawn(|| panic!("the cause")).join().unwrap_err();
        assert!(stop.requested());
    }

    /// The test runs itself again, in a pseudo-terminal.
    #[test]
    fn a_panic_restores_the_terminal_and_stays_readable() {
        if std::env::var_os(IN_TERMINAL).is_some() {
            return panic_in_another_thread();
        }
        let pair = portable_pty::native_pty_system().openpty(PtySize::default()).unwrap();
        let modes = pair.master.get_termios();
        let mut again = CommandBuilder::new(std::env::current_exe().unwrap());
        again.args(["--nocapture", "takeover::"]);
        again.env(IN_TERMINAL, "1");
        again.env("RUST_BACKTRACE", "0");
        let mut child = pair.slave.spawn_command(again).unwrap();
        drop(pair.slave);
        let [rows, columns] = [24, 80].map(|cells| NonZero::new(cells).unwrap());
        let mut output = Vec::new();
        let mut terminal = vt100::Parser::new(rows, columns, 0);
        pair.master.try_clone_reader().unwrap().read_to_end(&mut output).unwrap();
        terminal.process(&output);

        let screen = terminal.screen();
        let text = terminal.screen().contents();
        assert!(child.wait().unwrap().success(), "{text}");
        assert!(text.contains("the cause") && !text.contains("a picture"), "{text}");
        assert_eq!(screen.mouse_protocol_mode(), vt100::MouseProtocolMode::None);
        assert_eq!((screen.alternate_screen(), pair.master.get_termios()), (false, modes));
    }
}
