//! Drives the real binary and the tools that it is checked against.
#![allow(dead_code)] // Each test program uses a part.

pub mod btf;
pub mod counts;
pub mod disks;
pub mod files;
pub mod programs;
pub mod store;
pub mod terminal;
mod watchdog;

use std::io::{BufRead, BufReader};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Output, Stdio};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use serde_json::Value;

pub fn program() -> String {
    // Cargo tells tests where the program is, but not the benchmarks that share this code.
    let built = option_env!("CARGO_BIN_EXE_blkheat").map(str::to_owned);
    std::env::var("BLKHEAT_PROGRAM")
        .ok()
        .or(built)
        .expect("BLKHEAT_PROGRAM is not set")
}

pub fn in_repository(path: &str) -> String {
    format!("{}/{path}", env!("CARGO_MANIFEST_DIR"))
}

/// Set by `cargo xtask`. A test without it fails, rather than passing unrun.
pub fn provided(variable: &str) -> String {
    std::env::var(variable).unwrap_or_else(|_| {
        panic!("{variable} is not set; run this test through `cargo xtask test`")
    })
}

pub fn wait_for<T>(what: &str, mut ready: impl FnMut() -> Option<T>) -> T {
    let started = Instant::now();
    loop {
        watchdog::waiting_for(what);
        if let Some(found) = ready() {
            return found;
        }
        assert!(!watchdog::is_overdue(started), "gave up waiting for {what}");
        std::thread::sleep(Duration::from_millis(100));
    }
}

pub fn sleep(seconds: f64) {
    std::thread::sleep(Duration::from_secs_f64(seconds));
}

pub fn number(value: &Value) -> u64 {
    value.as_u64().unwrap_or_else(|| panic!("{value} is not a count"))
}

pub fn real(value: &Value) -> f64 {
    value.as_f64().unwrap_or_else(|| panic!("{value} is not a number"))
}

pub fn items(value: &Value) -> &[Value] {
    value.as_array().unwrap_or_else(|| panic!("{value} is not a list"))
}

/// A scratch folder, in which shell commands run with `blkheat` on the path. It cleans up after them.
pub struct Lab {
    folder: tempfile::TempDir,
    cleanups: Mutex<Vec<String>>,
    _watchdog: watchdog::Watchdog,
}

impl Lab {
    pub fn new() -> Self {
        let folder = tempfile::tempdir().unwrap();
        std::fs::create_dir(folder.path().join(".bin")).unwrap();
        std::os::unix::fs::symlink(program(), folder.path().join(".bin/blkheat")).unwrap();
        Self {
            folder,
            cleanups: Mutex::default(),
            _watchdog: watchdog::Watchdog::start(),
        }
    }

    pub fn path(&self, name: impl AsRef<Path>) -> PathBuf {
        self.folder.path().join(name)
    }

    pub fn write(&self, name: &str, content: impl AsRef<[u8]>) {
        std::fs::write(self.path(name), content).unwrap();
    }

    pub fn search_path(&self) -> String {
        format!(
            "{}:{}:/usr/sbin:/sbin",
            self.path(".bin").display(),
            std::env::var("PATH").unwrap()
        )
    }

    /// With a limit, the script and all that it has started are ended after so long.
    fn command(&self, script: &str, limit: Option<Duration>) -> Command {
        let mut command = Command::new(if limit.is_some() { "timeout" } else { "bash" });
        if let Some(limit) = limit {
            command.args(["--kill-after=5", &limit.as_secs().to_string(), "bash"]);
        }
        command
            .args(["-e", "-o", "pipefail", "-c", script])
            .current_dir(self.folder.path())
            .stdin(Stdio::null());
        // Each test asks only its own recorders.
        command
            .env("PATH", self.search_path())
            .env("TZ", "UTC")
            .env("BLKHEAT_RUN_DIR", self.path(".run"));
        command
    }

    pub fn attempt(&self, script: &str) -> Output {
        watchdog::waiting_for(&format!("`{script}`"));
        let started = Instant::now();
        let limit = watchdog::longest_step();
        let output = self.command(script, Some(limit)).output().unwrap();
        // A cleanup that hangs must not hide the failure that came before it.
        assert!(
            started.elapsed() < limit || std::thread::panicking(),
            "gave up waiting for `{script}`: {output:?}"
        );
        output
    }

    /// Standard output and standard error of a script that must succeed.
    pub fn both(&self, script: &str) -> (String, String) {
        let output = self.attempt(script);
        let [out, error] = [output.stdout, output.stderr]
            .map(|bytes| String::from_utf8_lossy(&bytes).trim_end().to_owned());
        assert!(
            output.status.success(),
            "`{script}` failed with {}:\n{out}\n{error}",
            output.status
        );
        (out, error)
    }

    pub fn run(&self, script: &str) -> String {
        self.both(script).0
    }

    /// The script must exit with `status`, and say `cure`.
    pub fn refused(&self, script: &str, status: i32, cure: &str) {
        let output = self.attempt(script);
        let said =
            String::from_utf8_lossy(&output.stderr) + String::from_utf8_lossy(&output.stdout);
        assert!(
            output.status.code() == Some(status) && said.contains(cure),
            "`{script}` ended with {} and said:\n{said}",
            output.status
        );
    }

    pub fn json(&self, script: &str) -> Value {
        let text = self.run(script);
        serde_json::from_str(&text[text.find(['{', '[']).unwrap_or(0)..])
            .unwrap_or_else(|error| panic!("{error} in:\n{text}"))
    }

    /// The results of an analysis.
    pub fn devices(&self, arguments: &str) -> Vec<Value> {
        items(&self.json(&format!("blkheat {arguments} --json"))["devices"]).to_vec()
    }

    pub fn device(&self, arguments: &str) -> Value {
        let mut devices = self.devices(arguments);
        assert_eq!(devices.len(), 1, "{arguments}");
        devices.remove(0)
    }

    /// Unpacks `heat` and its export `stored.blkheat`. The host db1 runs PostgreSQL, which `tar` holds up twice, with
    /// two different files. The second time lasts until the end.
    pub fn unpack_the_incidents(&self) {
        self.run(&format!(
            "tar --extract --file {}",
            in_repository("tests/fixtures/incidents.tar.gz")
        ));
    }

    /// All the text in a one-file export.
    pub fn unpacked(&self, file: &str) -> String {
        let bytes = std::fs::read(self.path(file)).unwrap();
        let starts =
            (0..bytes.len()).filter(|&start| bytes[start..].starts_with(&[0x28, 0xb5, 0x2f, 0xfd]));
        let mut plain = Vec::new();
        for start in starts {
            let mut frame = zstd::Decoder::new(&bytes[start..]).unwrap().single_frame();
            std::io::Read::read_to_end(&mut frame, &mut plain).unwrap();
        }
        String::from_utf8_lossy(&plain).into_owned()
    }

    /// Runs one of the scripts in `tests/python`.
    pub fn python(&self, script: &str, arguments: &str) -> String {
        self.run(&format!(
            "{} -B {} {arguments}",
            provided("BLKHEAT_PYTHON"),
            in_repository(&format!("tests/python/{script}"))
        ))
    }

    /// DuckDB's answer, as rows.
    pub fn sql(&self, query: &str) -> Value {
        self.write("query.sql", query);
        serde_json::from_str(&self.python("query.py", "query.sql")).unwrap()
    }

    /// Runs `script` when the test ends, however it ends, the latest first.
    pub fn finally(&self, script: &str) {
        self.cleanups.lock().unwrap().push(script.to_owned());
    }

    /// A loop device on a new sparse file.
    pub fn loop_device(&self, file: &str, size: &str) -> String {
        let device = self.run(&format!("truncate -s {size} {file}; losetup --find --show {file}"));
        self.finally(&format!(
            "losetup --associated {file} --noheadings --output NAME | xargs -r losetup --detach"
        ));
        device
    }

    pub fn start(&self, command: &str) -> Background {
        let mut child = self
            .command(&format!("exec 2>&1; {command}"), None)
            .stdout(Stdio::piped())
            .spawn()
            .unwrap();
        let said = Arc::<Mutex<String>>::default();
        let output = BufReader::new(child.stdout.take().unwrap());
        let heard = said.clone();
        let reader = std::thread::spawn(move || {
            for line in output.lines().map_while(Result::ok) {
                *heard.lock().unwrap() += &(line + "\n");
            }
        });
        Background { child, said, reader: Some(reader) }
    }

    /// Starts a command that traces, and waits until it does.
    pub fn trace(&self, arguments: &str) -> Background {
        let mut started = self.start(&format!("exec blkheat {arguments}"));
        started.wait_for("tracing");
        started
    }
}

impl Drop for Lab {
    fn drop(&mut self) {
        let cleanups = std::mem::take(&mut *self.cleanups.lock().unwrap());
        for script in cleanups.iter().rev() {
            drop(self.attempt(script));
        }
    }
}

/// A process that is killed when the test ends.
pub struct Background {
    child: Child,
    said: Arc<Mutex<String>>,
    reader: Option<std::thread::JoinHandle<()>>,
}

impl Background {
    pub fn said(&self) -> String {
        self.said.lock().unwrap().clone()
    }

    pub fn wait_for(&mut self, text: &str) {
        wait_for(text, || {
            if self.child.try_wait().unwrap().is_some() {
                sleep(0.5);
                assert!(
                    self.said().contains(text),
                    "it ended without saying {text}:\n{}",
                    self.said()
                );
            }
            self.said().contains(text).then_some(())
        });
    }

    pub fn is_running(&self) -> bool {
        let status = std::fs::read_to_string(format!("/proc/{}/status", self.pid()));
        status.is_ok_and(|status| !status.contains("State:\tZ"))
    }

    pub fn pid(&self) -> u32 {
        self.child.id()
    }

    pub fn signal(&self, name: &str) {
        assert!(
            Command::new("bash")
                .arg("-c")
                .arg(format!("kill -{name} {}", self.child.id()))
                .status()
                .unwrap()
                .success()
        );
    }

    /// Waits for its end, and returns its status and all that it said.
    pub fn end(mut self) -> (Option<i32>, String) {
        let status = wait_for("a process to end", || self.child.try_wait().unwrap());
        self.reader.take().unwrap().join().unwrap();
        (status.code(), self.said())
    }

    pub fn finish(self) -> String {
        let (status, said) = self.end();
        assert_eq!(status, Some(0), "{said}");
        said
    }

    pub fn stop(self) -> String {
        self.signal("INT");
        self.finish()
    }
}

impl Drop for Background {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}
