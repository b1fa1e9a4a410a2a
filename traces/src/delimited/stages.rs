//! A column that says at which stage a request was seen. Such a table lists each request several times.

use super::columns::Role;
use crate::formats::pairing::Action;

/// blkparse's other actions, and their tracepoints.
const OTHER_STAGES: &str = "a b f g i m p r s t u ut x insert merge backmerge frontmerge getrq plug unplug remap requeue split";

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Stage {
    Counted(Action),
    Other,
}

impl Stage {
    /// From blkparse's letter, a word or a tracepoint's name.
    pub fn read(word: &str) -> Option<Self> {
        let word = word.trim_end_matches(':').rsplit('_').next()?.to_ascii_lowercase();
        Some(match word.as_str() {
            "q" | "queue" | "queued" => Self::Counted(Action::Queue),
            "d" | "issue" | "issued" | "dispatch" | "dispatched" => Self::Counted(Action::Issue),
            "c" | "complete" | "completed" | "completion" => Self::Counted(Action::Complete),
            other if OTHER_STAGES.split(' ').any(|known| known == other) => Self::Other,
            _ => return None,
        })
    }
}

/// Whether these values are stages. Operations have `R` and `D` too, but `W` is no stage and `R` a rare one.
pub(super) fn are_stages(values: &[&str]) -> bool {
    let is_stage = |value: &&&str| Stage::read(value).is_some() && !value.eq_ignore_ascii_case("r");
    let is_counted = |value: &&str| matches!(Stage::read(value), Some(Stage::Counted(_)));
    10 * values.iter().filter(is_stage).count() >= 9 * values.len() && values.iter().any(is_counted)
}

/// A column without a role that holds stages. `C` and `D` may be the letters of drives, so some request must be
/// seen to go from one stage to a later one.
pub(super) fn find(rows: &[Vec<&str>], roles: &[Role]) -> Option<usize> {
    let offset = roles.iter().position(|role| matches!(role, Role::Offset(_)))?;
    let width = rows.iter().map(Vec::len).max()?;
    let holds_stages = |&column: &usize| {
        let values: Vec<_> = rows.iter().filter_map(|row| row.get(column).copied()).collect();
        are_stages(&values) && requests_advance(rows, column, offset)
    };
    let mut unused =
        (0..width).filter(|&column| roles.get(column).is_none_or(|role| *role == Role::Skip));
    unused.find(holds_stages)
}

/// Whether, for a good part of the issues and completions, the same offset has just been seen at an earlier stage.
fn requests_advance(rows: &[Vec<&str>], stage: usize, offset: usize) -> bool {
    let mut latest = std::collections::BTreeMap::new();
    let mut later_stages = 0;
    let mut advances = 0;
    for row in rows {
        let Some((Stage::Counted(action), place)) =
            row.get(stage).and_then(|word| Stage::read(word)).zip(row.get(offset))
        else {
            continue;
        };
        later_stages += usize::from(action != Action::Queue);
        advances +=
            usize::from(latest.insert(place, action).is_some_and(|earlier| earlier < action));
    }
    advances > 0 && 4 * advances >= later_stages
}
