//! The `blkheat` command line. Each command parses its flags, calls the libraries, and prints.

mod arguments;
mod carrying_out;
mod commands;
mod diagnosing;
mod flight;
mod logger;
mod output;
mod recorded;
mod session;
mod this_host;

use std::process::ExitCode;

use blkheat_model::remedy::{Usage, explain, is_closed_pipe};
use blkheat_model::text::printable;

fn main() -> ExitCode {
    if let Some(status) = flight::supervisor::main() {
        return status;
    }
    let command_line = commands::parse();
    logger::install(command_line.verbose);
    match command_line.command.run() {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) if is_closed_pipe(&error) => ExitCode::SUCCESS,
        Err(error) => {
            if let Some(commands::Checked(status)) = error.downcast_ref() {
                return ExitCode::from(*status as u8);
            }
            logger::say(&format!("blkheat: {}", printable(&explain(&error))));
            ExitCode::from(if error.is::<Usage>() { 2 } else { 1 })
        }
    }
}
