//! The commands that carry out the one way that is advised.

use std::path::Path;

use blkheat_analysis::tiering::Choice;
use blkheat_control::planning::Advised;
use blkheat_model::series::Series;
use blkheat_model::text::shell_word;
use blkheat_report::host_facts::Commands;

/// `source` is the archive as a shell takes it, and `plan` the file that the moves have been written to.
pub fn commands(
    advised: &Advised,
    series: &Series,
    source: &str,
    plan: Option<&Path>,
) -> Option<Commands> {
    let Advised { advice, recipes, target, .. } = advised;
    let (purpose, lines) = match advice.choice {
        Choice::Nothing => return None,
        Choice::Wait => ("to move what is hot so far, with no promise", advised.commands.clone()),
        Choice::Once if target.fast_disk.is_none() => {
            ("to move these ranges once", by_a_new_plan(advised, series, source))
        }
        Choice::Once => match plan {
            Some(plan) => ("to move these ranges once", vec![migration(&plan.to_string_lossy())]),
            None => ("to move these ranges once", advised.commands.clone()),
        },
        Choice::Autopilot => ("to tier by autopilot", recipes.autopilot_commands.clone()),
        Choice::Cache => {
            ("to cache, with writes held on the fast disk", recipes.cache_commands.clone())
        }
    };
    if lines.is_empty() {
        return None;
    }
    let stand_ins = match (&target.volume, &target.fast_disk) {
        (None, _) => Some(
            "These commands need the data on a logical volume. Put its name for VG/LV, and the fast disk's for FAST_PV.",
        ),
        (_, None) => Some("Put the fast disk's name for FAST_PV."),
        _ => None,
    };
    Some(Commands {
        purpose,
        lines: target.preparation().into_iter().chain(lines).collect(),
        stand_ins,
    })
}

fn migration(plan: &str) -> String {
    format!("blkheat migrate {} --apply", shell_word(plan))
}

/// A plan needs the volume's layout, which is read once the fast disk is named.
fn by_a_new_plan(advised: &Advised, series: &Series, source: &str) -> Vec<String> {
    let advice = &advised.advice;
    let size = advice.way(Choice::Once).map_or(advice.fast_capacity, |way| way.size_bytes);
    let recording = match advised.target.volume {
        Some(_) => format!("{source} --device {}", shell_word(&series.device.name)),
        None => format!("{source} --device VG-LV"),
    };
    vec![
        format!(
            "blkheat advise {recording} --fast {} --fast-capacity {} --plan plan.json",
            advised.target.fast_disk_word(),
            size.as_flag()
        ),
        migration("plan.json"),
    ]
}
