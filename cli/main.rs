//! The `blkheat` command line.

mod arguments;
mod commands;
mod logger;
mod metrics;
mod output;
mod report;
mod results;
mod session;
mod sheet;
mod table_formats;

use std::process::ExitCode;

use blkheat_collector::text::printable;

/// A mistake in the command line that only shows once it is acted on. It exits with 2, as clap's do.
#[derive(Debug)]
struct Usage(String);

impl std::fmt::Display for Usage {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter.write_str(&self.0)
    }
}

impl std::error::Error for Usage {}

fn main() -> ExitCode {
    let command_line = commands::parse();
    logger::install(command_line.verbose);
    let Err(error) = command_line.command.run() else { return ExitCode::SUCCESS };
    if output::is_closed_pipe(&error) {
        return ExitCode::SUCCESS;
    }
    logger::say(&format!("blkheat: {}", printable(&format!("{error:#}"))));
    ExitCode::from(if error.is::<Usage>() { 2 } else { 1 })
}
