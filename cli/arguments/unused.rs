//! Tells the user of flags that were typed, and that the rest of the command line leaves without effect.
//!
//! These are warnings and not errors, since a script that has such a flag must keep working.

use std::sync::OnceLock;

use clap::parser::ValueSource;
use clap::{ArgMatches, Args, Command};

/// The long names of the flags that were typed.
static TYPED: OnceLock<Vec<String>> = OnceLock::new();

pub fn note_typed(command: &Command, matches: &ArgMatches) {
    let mut typed = Vec::new();
    for argument in command.get_arguments().filter(|argument| !argument.is_global_set()) {
        if matches.value_source(argument.get_id().as_str()) == Some(ValueSource::CommandLine) {
            typed.extend(argument.get_long().map(str::to_owned));
        }
    }
    TYPED.get_or_init(|| typed);
}

fn warn(is_unused: impl Fn(&str) -> bool, reason: &str) {
    for flag in TYPED.get().into_iter().flatten().filter(|flag| is_unused(flag)) {
        log::warn!("--{flag} has no effect {reason}");
    }
}

/// `reason` ends the sentence "This flag has no effect".
pub fn flags(unused: &[&str], reason: &str) {
    warn(|flag| unused.contains(&flag), reason);
}

pub fn all_but(used: &[&str], reason: &str) {
    warn(|flag| !used.contains(&flag), reason);
}

/// The flags of one group, less those that are `used`.
pub fn group<Group: Args>(used: &[&str], reason: &str) {
    let members = names::<Group>();
    warn(
        |flag| members.iter().any(|member| member == flag) && !used.contains(&flag),
        reason,
    );
}

pub fn names<Group: Args>() -> Vec<String> {
    let group = Group::augment_args(Command::new(""));
    group
        .get_arguments()
        .filter_map(|argument| argument.get_long())
        .map(str::to_owned)
        .collect()
}

pub fn top_if(prints_json: bool) {
    if prints_json {
        flags(&["top"], "with --json, which lists everything");
    }
}
