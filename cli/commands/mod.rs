//! One file a command.

mod advise;
mod autopilot;
mod backtest;
mod balance;
mod cache;
mod compare;
mod demo;
mod doctor;
mod export;
mod files;
mod generate;
mod guard;
mod import;
mod migrate;
mod place;
mod record;
mod report;
mod similar;
mod snoop;
mod spikes;
mod stability;
mod summary;
mod tenants;
mod view;
mod waits;
mod watch;
mod why;

use std::ffi::OsString;

use anyhow::Result;
use blkheat_collector::host::Block;
use clap::error::{ContextKind, ErrorKind};
use clap::{ArgAction, CommandFactory, FromArgMatches, Parser, Subcommand};

pub use self::why::Checked;
use crate::arguments::unused;

/// Live heat maps of block I/O: where on the disk, since when, because of whom, and what to move
#[derive(Parser)]
#[command(name = "blkheat", version, max_term_width = 110)]
pub struct CommandLine {
    /// Show diagnostics, the probe's among them; twice for more
    #[arg(short, long, global = true, action = ArgAction::Count, help_heading = "Options")]
    pub verbose: u8,
    #[command(subcommand)]
    pub command: Command,
}

macro_rules! commands {
    ($($group:literal: $($name:ident $module:ident),*;)*) => {
        #[derive(Subcommand)]
        pub enum Command {
            $($($name($module::Arguments),)*)*
        }

        impl Command {
            pub fn run(self) -> Result<()> {
                match self {
                    $($(Self::$name(arguments) => $module::run(arguments),)*)*
                }
            }
        }

        const GROUPS: &[(&str, &[&str])] = &[$(($group, &[$(stringify!($module)),*]),)*];
    };
}

commands! {
    "Find the cause": Why why, Waits waits, Files files, Compare compare, Snoop snoop;
    "Watch and record": Watch watch, Record record, View view, Demo demo, Import import, Doctor doctor;
    "Study an archive, a trace, or with --live this host":  Summary summary, Spikes spikes, Similar similar, Stability stability, Tenants tenants, Report report, Export export;
    "Plan": Advise advise, Cache cache, Backtest backtest, Place place, Balance balance;
    "Act (nothing changes without --apply)": Migrate migrate, Autopilot autopilot, Guard guard;
    "Install": Generate generate;
}

/// The definitions, with the commands grouped by purpose in the help.
fn definition() -> clap::Command {
    let command = CommandLine::command();
    let style = *command.get_styles().get_header();
    let about = |name: &str| {
        command
            .find_subcommand(name)
            .and_then(clap::Command::get_about)
            .map(ToString::to_string)
            .unwrap_or_default()
    };
    let group = |(title, names): &(&str, &[&str])| {
        format!(
            "{style}{title}:{style:#}\n{}\n",
            names
                .iter()
                .map(|name| format!("  {name:<10} {}\n", about(name)))
                .collect::<String>()
        )
    };
    let template = format!(
        "{{about}}\n\n{{usage-heading}} {{usage}}\n\n{}{style}Options:{style:#}\n{{options}}{{after-help}}",
        GROUPS.iter().map(group).collect::<String>()
    );
    command
        .help_template(template)
        .override_usage("blkheat [DEVICE...]\n       blkheat COMMAND [ARGUMENTS]")
        .after_help("Examples:\n  blkheat demo\n  sudo blkheat why\n  sudo blkheat nvme0n1\n  blkheat summary --help")
}

/// Without a command, the arguments are those of `watch`.
pub fn parse() -> CommandLine {
    let mut arguments: Vec<OsString> = std::env::args_os().collect();
    let first = arguments
        .iter()
        .skip(1)
        .map(|word| word.to_string_lossy())
        .find(|word| !["-v", "-vv", "--verbose"].contains(&&**word))
        .unwrap_or_default()
        .into_owned();
    let commands = || GROUPS.iter().flat_map(|(_, names)| *names);
    let is_command = commands()
        .chain(&["help", "-h", "--help", "-V", "--version"])
        .any(|name| *name == first);
    let is_misspelt = || {
        let suggests = |error: clap::Error| {
            error.kind() == ErrorKind::InvalidSubcommand
                && error.get(ContextKind::SuggestedSubcommand).is_some()
        };
        first.len() > 3
            && first.chars().all(char::is_alphabetic)
            && Block::find(&first).is_err()
            && definition().try_get_matches_from(["blkheat", &first]).is_err_and(suggests)
    };
    let implied = !is_command && !is_misspelt();
    let misplaced =
        commands().find(|name| implied && arguments.iter().skip(1).any(|word| word == **name));
    if implied {
        arguments.insert(1.min(arguments.len()), "watch".into());
    }
    let is_a_check = first == "why" && arguments.iter().any(|word| word == "--check");
    let matches =
        definition()
            .try_get_matches_from(arguments)
            .unwrap_or_else(|error| match misplaced {
                Some(name) if error.kind() == ErrorKind::UnknownArgument => definition()
                    .error(error.kind(), format!("flags go after the command: blkheat {name} ..."))
                    .exit(),
                _ if is_a_check && error.use_stderr() => why::refuse_check(&error),
                _ => error.exit(),
            });
    if let Some((name, own_matches)) = matches.subcommand()
        && let Some(command) = definition().find_subcommand(name)
    {
        unused::note_typed(command, own_matches);
    }
    CommandLine::from_arg_matches(&matches).unwrap_or_else(|error| error.exit())
}

#[cfg(test)]
mod tests {
    #[test]
    fn each_commands_example_is_a_valid_command_line() {
        super::definition().debug_assert();
        for command in super::definition().get_subcommands() {
            let help = command.get_after_help().unwrap().to_string();
            let examples: Vec<_> = help
                .lines()
                .filter_map(|line| line.split_once("blkheat "))
                .map(|(_, rest)| rest.split(" >").next().unwrap())
                .collect();
            assert!(!examples.is_empty(), "{}", command.get_name());
            for example in examples {
                super::definition()
                    .try_get_matches_from(["blkheat"].into_iter().chain(example.split(' ')))
                    .unwrap();
            }
        }
    }
}
