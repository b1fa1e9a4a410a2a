//! A diagnosis as a monitoring plugin gives it: a status, and a first line with performance data after a bar.

use blkheat_model::finding::Severity;

use crate::findings::{Diagnoses, headline, title, waiting};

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

/// With `is_about_now`, trouble that has ended does not count.
pub fn check(diagnoses: &Diagnoses<'_>, is_about_now: bool) -> Check {
    let mut troubles: Vec<_> = diagnoses.findings.iter().map(|listed| &listed.finding).collect();
    troubles.retain(|finding| finding.is_trouble() && !(is_about_now && finding.filing.is_over));
    let hang = diagnoses.hosts.iter().find_map(|host| {
        if is_about_now {
            host.report.hang_now()
        } else {
            host.report.hang()
        }
    });
    let (status, mut lines) = match (troubles.first(), hang) {
        (Some(gravest), _) => {
            let mut lines = Vec::new();
            for finding in &troubles {
                lines.push(format!("{}. {}.", title(finding), headline(finding)));
                lines.push(finding.text.clone());
                lines.push(format!("What to do: {}", finding.remedy));
            }
            match gravest.severity {
                Severity::Critical => (Status::Critical, lines),
                _ => (Status::Warning, lines),
            }
        }
        (None, Some(wait)) => (
            Status::Unknown,
            vec![format!("UNKNOWN: Cannot tell why, but {}.", waiting::longest(wait))],
        ),
        (None, None) => {
            (Status::Ok, vec![format!("OK: {}", super::why::all_clear(&diagnoses.results))])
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
