//! The real binary in a pseudo-terminal.

use std::io::{Read, Write};
use std::sync::{Arc, Mutex};
use std::time::Instant;

use portable_pty::{Child, CommandBuilder, MasterPty, PtySize};

use super::{Lab, wait_for};

pub struct Terminal {
    child: Box<dyn Child + Send + Sync>,
    master: Box<dyn MasterPty + Send>,
    keys: Box<dyn Write + Send>,
    parser: Arc<Mutex<vt100::Parser>>,
    /// The terminal's modes before the program started.
    modes: String,
}

impl Terminal {
    pub fn open(lab: &Lab, command: &str, (columns, rows): (u16, u16)) -> Self {
        let pair = portable_pty::native_pty_system()
            .openpty(PtySize { rows, cols: columns, ..PtySize::default() })
            .unwrap();
        let modes = format!("{:?}", pair.master.get_termios());
        let mut shell = CommandBuilder::new("bash");
        shell.args([
            "-c",
            &format!("exec env -u NO_COLOR -u COLORTERM TERM=xterm-256color TZ=UTC {command}"),
        ]);
        shell.cwd(lab.path(""));
        shell.env("PATH", lab.search_path());
        shell.env("BLKHEAT_RUN_DIR", lab.path(".run"));
        let parser = Arc::new(Mutex::new(vt100::Parser::new(
            rows.try_into().unwrap(),
            columns.try_into().unwrap(),
            0,
        )));
        let fed = parser.clone();
        let mut output = pair.master.try_clone_reader().unwrap();
        std::thread::spawn(move || {
            let mut bytes = [0; 1 << 16];
            while let Ok(length @ 1..) = output.read(&mut bytes) {
                fed.lock().unwrap().process(&bytes[..length]);
            }
        });
        Self {
            child: pair.slave.spawn_command(shell).unwrap(),
            keys: pair.master.take_writer().unwrap(),
            master: pair.master,
            parser,
            modes,
        }
    }

    pub fn screen(&self) -> vt100::Screen {
        self.parser.lock().unwrap().screen().clone()
    }

    pub fn wait_for(&mut self, text: &str) -> String {
        let started = Instant::now();
        wait_for(text, || {
            let shown = self.screen().contents();
            let may_come =
                self.child.try_wait().unwrap().is_none() && !super::watchdog::is_overdue(started);
            assert!(shown.contains(text) || may_come, "it does not show {text}:\n{shown}");
            shown.contains(text).then_some(shown)
        })
    }

    pub fn press(&mut self, keys: &str) -> &mut Self {
        self.keys.write_all(keys.as_bytes()).unwrap();
        self
    }

    pub fn pid(&self) -> u32 {
        self.child.process_id().unwrap()
    }

    /// The program must end well, and leave the terminal as it found it.
    pub fn expect_clean_exit(mut self) {
        assert!(
            wait_for("the program to end", || self.child.try_wait().unwrap()).success(),
            "{}",
            self.screen().contents()
        );
        wait_for("the terminal to be restored", || {
            let screen = self.screen();
            (!screen.alternate_screen()
                && !screen.hide_cursor()
                && screen.mouse_protocol_mode() == vt100::MouseProtocolMode::None)
                .then_some(())
        });
        assert_eq!(format!("{:?}", self.master.get_termios()), self.modes);
    }
}

impl Drop for Terminal {
    fn drop(&mut self) {
        if self.child.try_wait().is_ok_and(|status| status.is_none()) {
            let _ = self.child.kill();
        }
    }
}
