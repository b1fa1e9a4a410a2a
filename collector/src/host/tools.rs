//! Starting the system's own tools. Names are passed as arguments, and never to a shell.

use std::os::unix::process::CommandExt;
use std::process::{Command, Stdio};

/// A command for a program on the `PATH`, whose output does not depend on the locale.
pub fn system_tool(name: &str) -> Option<Command> {
    let path = std::env::var_os("PATH").unwrap_or_default();
    let program = std::env::split_paths(&path)
        .map(|folder| folder.join(name))
        .find(|program| program.is_file())?;
    let mut command = Command::new(program);
    // In a group of its own, a Ctrl-C meant for blkheat does not cut a move short.
    command
        .env("LC_ALL", "C")
        .env("LVM_SUPPRESS_FD_WARNINGS", "1")
        .stdin(Stdio::null())
        .process_group(0);
    Some(command)
}
