//! Running commands, and where the tasks keep what they fetch.

use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use anyhow::{Context, Result, ensure};

pub fn root() -> PathBuf {
    let xtask = Path::new(env!("CARGO_MANIFEST_DIR"));
    xtask.parent().unwrap_or(xtask).to_owned()
}

/// A folder under `target/`, made if need be.
pub fn cache(name: &str) -> Result<PathBuf> {
    let folder = root().join("target/xtask").join(name);
    std::fs::create_dir_all(&folder)?;
    Ok(folder)
}

/// Where every staging leaves its recordings and their labels.
pub fn recordings() -> Result<PathBuf> {
    cache("recordings")
}

/// A command from fixed words. Paths and other values are added with `arg`.
pub fn command(words: &str) -> Command {
    let mut words = words.split_whitespace();
    let mut command = Command::new(words.next().unwrap_or_default());
    command.args(words).current_dir(root());
    // `cargo run` sets these for xtask itself, and build scripts that see them would be run again.
    for (name, _) in std::env::vars_os() {
        if name.to_str().is_some_and(|name| {
            name.starts_with("CARGO_PKG_") || name.starts_with("CARGO_MANIFEST_")
        }) {
            command.env_remove(name);
        }
    }
    command
}

pub fn as_root(words: &str) -> Result<Command> {
    let is_root = command("id -u").text()?.trim() == "0";
    Ok(if is_root {
        command(words)
    } else {
        command(&format!("sudo --preserve-env {words}"))
    })
}

fn words(command: &Command) -> String {
    let all = std::iter::once(command.get_program()).chain(command.get_args());
    all.map(|word| word.to_string_lossy()).collect::<Vec<_>>().join(" ")
}

pub trait Run {
    fn run(&mut self) -> Result<()>;
    fn text(&mut self) -> Result<String>;
}

impl Run for Command {
    fn run(&mut self) -> Result<()> {
        let status = self
            .status()
            .with_context(|| format!("cannot start {:?}", self.get_program()))?;
        ensure!(status.success(), "{} failed: {status}", words(self));
        Ok(())
    }

    fn text(&mut self) -> Result<String> {
        self.stderr(Stdio::inherit());
        let output = self
            .output()
            .with_context(|| format!("cannot start {:?}", self.get_program()))?;
        ensure!(output.status.success(), "{} failed: {}", words(self), output.status);
        Ok(String::from_utf8_lossy(&output.stdout).into_owned())
    }
}

/// The files under `folder`, sorted.
pub fn files_under(folder: &Path) -> Result<Vec<PathBuf>> {
    let listing = command("find").arg(folder).args(["-type", "f"]).text()?;
    let mut files: Vec<_> = listing.lines().map(PathBuf::from).collect();
    files.sort();
    Ok(files)
}

/// Waits for a thread, and gives its result.
pub fn outcome<T>(thread: std::thread::ScopedJoinHandle<'_, Result<T>>) -> Result<T> {
    thread.join().map_err(|_| anyhow::anyhow!("a thread failed"))?
}

/// Lets this thread, and what it starts, have only the CPU time that the rest leave.
pub fn yield_to_others() -> Result<()> {
    let thread = std::fs::read_link("/proc/thread-self")?;
    command("renice -n 19 -p").args(thread.file_name()).text().map(drop)
}
