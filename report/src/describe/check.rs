//! A diagnosis as a monitoring plugin gives it: a status, and a first line with performance data after a bar.

use blkheat_model::finding::Severity;

use crate::findings::{Diagnoses, Verdict, headline, title};

/// The numbers are the exit statuses that Nagios and its kin expect.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Status {
    Ok = 0,
    Warning = 1,
    Critical = 2,
    Unknown = 3,
}

pub struct Check {
    pub status: Status,
    pub lines: Vec<String>,
}

/// A bar in a name would begin the performance data.
pub fn without_bars(text: &str) -> String {
    text.replace('|', "¦")
}

pub fn check(diagnoses: &Diagnoses<'_>) -> Check {
    let troubles: Vec<_> = diagnoses.troubles().collect();
    let mut lines = Vec::new();
    for finding in &troubles {
        let sampled = if finding.sampled {
            " Its files and processes are estimated from a sample."
        } else {
            ""
        };
        lines.push(format!("{}. {}.", title(finding), headline(finding)));
        lines.push(format!("{}{sampled}", finding.text));
        // A bar in a path would have to be replaced, and the command would then name something else.
        for fix in finding.fixes.iter().filter(|fix| !fix.command.contains('|')) {
            lines.extend([
                format!("Fix now: {}", fix.command),
                format!("Undo: {}", fix.undo),
                fix.text.clone(),
            ]);
        }
        lines.push(format!("What to do: {}", finding.remedy));
    }
    let status = match diagnoses.verdict() {
        Verdict::Trouble if troubles[0].severity == Severity::Critical => Status::Critical,
        Verdict::Trouble => Status::Warning,
        Verdict::Unknown => {
            let doubt = super::why::doubt(diagnoses, diagnoses.hang()).unwrap_or_default();
            lines.push(format!("UNKNOWN: {doubt}"));
            Status::Unknown
        }
        Verdict::Ok => {
            lines.push(format!("OK: {}", super::why::all_clear(&diagnoses.results)));
            Status::Ok
        }
    };
    for line in &mut lines {
        *line = without_bars(line);
    }
    let count = |severity| troubles.iter().filter(|finding| finding.severity == severity).count();
    lines[0] +=
        &format!(" | critical={} warning={}", count(Severity::Critical), count(Severity::Warning));
    Check { status, lines }
}
