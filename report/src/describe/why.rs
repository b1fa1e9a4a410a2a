//! A diagnosis in plain sentences: what is wrong, or that nothing is and what was checked.

use std::collections::{BTreeMap, BTreeSet};

use blkheat_diagnosis::stack_lines;
use blkheat_model::epoch::{Device, Wait};
use blkheat_model::finding::Kind;
use blkheat_model::series::Series;
use blkheat_model::text::{counted, latency, or_dash, percent, short, three_digits};
use blkheat_model::told::Told;
use blkheat_model::units::Span;

use crate::findings::{Diagnosed, Diagnoses, details, title, waiting};
use crate::results::Results;
use crate::sheet::{Sheet, cells, numbers, words};

/// Idle devices are left out of the stack's table, and so are any beyond this many.
const MOST_LAYERS: usize = 24;

pub fn describe(sheet: &mut Sheet, diagnoses: &Diagnoses<'_>, top: usize) {
    let results = &diagnoses.results;
    let findings: Vec<_> = diagnoses
        .findings
        .iter()
        .map(|listed| (listed.series, &listed.finding))
        .collect();
    if let Some(program) = &diagnoses.program {
        super::waits::describe_program(sheet, &program.time);
        super::account::describe(sheet, &program.accounts, top);
    }
    let is_calm =
        diagnoses.program.is_none() && !findings.iter().any(|(_, finding)| finding.is_trouble());
    if is_calm {
        describe_no_trouble(sheet, diagnoses);
    }
    let stories = grouped_by_cause(&findings);
    for (series, occasions) in stories.iter().take(top) {
        describe_finding(sheet, series, occasions, results.has_many_hosts());
    }
    if stories.len() > top {
        sheet.heading(format!(
            "These are the gravest {top} of {}; --since and --until show others.",
            counted(stories.len() as u64, "cause")
        ));
    }
    if !is_calm && let Some(unmeasured) = what_is_unmeasured(diagnoses) {
        sheet.heading(format!("There may be more: {unmeasured}."));
    }
    describe_grounds(sheet, results, top);
    results.describe_sampling(sheet);
}

/// The devices in their stacks, and what could and could not be checked.
pub(crate) fn describe_grounds(sheet: &mut Sheet, results: &Results<'_, Diagnosed>, top: usize) {
    if !results.has_many_hosts() {
        describe_stack(sheet, results);
    }
    describe_checks(sheet, results);
    for device in results
        .devices
        .iter()
        .filter(|device| !device.result.partial.is_empty())
        .take(top)
    {
        let scope = format!(" on {}", device.series.device.label());
        super::coverage::describe(sheet, &device.result.partial, &scope);
    }
}

/// Whoever asks about now must not take the trouble of some minutes ago for the present.
pub fn describe_if_over(sheet: &mut Sheet, diagnoses: &Diagnoses<'_>) {
    let troubles = || {
        diagnoses
            .findings
            .iter()
            .map(|listed| &listed.finding)
            .filter(|finding| finding.is_trouble())
    };
    let is_hanging = diagnoses.hosts.iter().any(|host| host.report.hang_now().is_some());
    let now = diagnoses.results.devices.iter().map(|device| device.series.span.end).max();
    if let Some((last, now)) = troubles().filter_map(|finding| finding.end).max().zip(now)
        && troubles().all(|finding| finding.end.is_some())
        && !is_hanging
        && diagnoses.unmeasured.is_empty()
    {
        sheet.heading(format!(
            "No trouble shows just now. The last was seen {} ago.",
            (now - last).rounded()
        ));
    }
}

/// Trouble that comes back is told once. The order stays that of each group's first finding.
pub(crate) fn grouped_by_cause<'a>(
    findings: &[(&'a Series, &'a Told)],
) -> Vec<(&'a Series, Vec<&'a Told>)> {
    let mut groups: Vec<(&Series, Vec<&Told>)> = Vec::new();
    let mut positions = BTreeMap::new();
    for &(series, finding) in findings {
        let cause = (
            &series.device.host,
            finding.place(),
            &finding.kind,
            finding.severity,
            (&finding.tenant, &finding.process, &finding.path, &finding.member),
        );
        let position = *positions.entry(cause).or_insert(groups.len());
        if position == groups.len() {
            groups.push((series, Vec::new()));
        }
        groups[position].1.push(finding);
    }
    groups
}

/// As in "2m was not measured, from 03:12:00 on".
fn what_is_unmeasured(diagnoses: &Diagnoses<'_>) -> Option<String> {
    let longest = diagnoses.unmeasured.iter().max_by_key(|gap| gap.end - gap.start)?;
    let all = diagnoses
        .unmeasured
        .iter()
        .fold(Span::ZERO, |sum, gap| sum + (gap.end - gap.start));
    let start = longest
        .start
        .floor(Span::SECOND)
        .local(&diagnoses.results.devices.first()?.series.selection().zone);
    let host = if diagnoses.results.has_many_hosts() {
        format!(" on {}", longest.host)
    } else {
        String::new()
    };
    Some(match diagnoses.unmeasured.len() {
        1 => format!("{} of this time was not measured{host}, from {start} on", all.rounded()),
        gaps => format!(
            "{} of this time was not measured, in {gaps} gaps, the longest{host} from {start} on",
            all.rounded()
        ),
    })
}

/// Why there is no all-clear, although no finding is trouble.
pub(super) fn doubt(diagnoses: &Diagnoses<'_>, hang: Option<&Wait>) -> Option<String> {
    match hang {
        Some(wait) => Some(format!("Cannot tell why, but {}.", waiting::longest(wait))),
        None => Some(format!(
            "Cannot tell: {}. The rest shows no trouble.",
            what_is_unmeasured(diagnoses)?
        )),
    }
}

/// An all-clear, and what it rests on. While a program hangs there is none.
pub(crate) fn describe_no_trouble(sheet: &mut Sheet, diagnoses: &Diagnoses<'_>) {
    let results = &diagnoses.results;
    let reports = diagnoses
        .hosts
        .iter()
        .map(|host| &host.report)
        .filter(|report| report.has_waits);
    let worst = reports.max_by_key(|report| report.longest.as_ref().map(|wait| wait.longest_ns));
    match doubt(diagnoses, worst.and_then(|report| report.hang())) {
        Some(doubt) => sheet.heading(doubt),
        None => {
            sheet.heading(all_clear(results));
            match worst.map(|report| &report.longest) {
                Some(Some(wait)) => sheet
                    .say(format!("In the longest wait that was seen, {}.", waiting::longest(wait))),
                Some(None) => sheet.say("No program was seen to wait for storage."),
                None => {}
            }
        }
    }
    let busiest = results
        .devices
        .iter()
        .max_by_key(|device| device.result.stack.requests_per_second as u64);
    if let Some(device) = busiest
        && let Some(user) = &device.result.busiest
    {
        let who = if &*user.tenant == "/" {
            "The root cgroup"
        } else {
            &user.tenant
        };
        sheet.say(format!(
            "{who} used {} most, with about {} of the device's time.",
            Device::in_words(&device.series.device.label()),
            percent(user.share)
        ));
    }
}

pub(super) fn all_clear(results: &Results<'_, Diagnosed>) -> String {
    let observed = results
        .devices
        .iter()
        .map(|device| device.result.observed_seconds)
        .max()
        .unwrap_or_default();
    let devices = match &results.devices[..] {
        [only] => Device::in_words(&only.series.device.name).into_owned(),
        all => counted(all.len() as u64, "device"),
    };
    format!("Found nothing wrong on {devices} in {}.", observed.in_words())
}

fn describe_finding(sheet: &mut Sheet, series: &Series, occasions: &[&Told], names_host: bool) {
    let Some((finding, others)) = occasions.split_first() else {
        return;
    };
    let host = if names_host {
        format!(" of {}", series.device.host)
    } else {
        String::new()
    };
    let start = finding.start.local(&series.selection().zone);
    let at_least = if finding.filing.is_start_seen {
        ""
    } else {
        " or earlier"
    };
    let when = match finding.end {
        None => format!("since {start}{at_least}"),
        Some(end) => format!("from {start}{at_least}, for {}", (end - finding.start).rounded()),
    };
    sheet.heading(format!("{}{host}, {when}", title(finding)));
    sheet.say(&finding.text);
    for sentence in details(finding) {
        sheet.say(sentence);
    }
    if let Some(first) = others.iter().map(|other| other.start).min() {
        let times = counted(others.len() as u64, "more time");
        sheet.say(format!(
            "The same happened {times}, first at {}.",
            first.local(&series.selection().zone)
        ));
    }
    sheet.say(format!("What to do: {}", finding.remedy));
    for fix in occasions.iter().flat_map(|occasion| &occasion.fixes) {
        sheet.command("Fix now", &fix.command);
        sheet.command("Undo", &fix.undo);
        sheet.say(&fix.text);
    }
}

fn describe_stack(sheet: &mut Sheet, results: &Results<'_, Diagnosed>) {
    let shown = results.devices.iter().filter(|device| {
        device.result.stack.requests_per_second > 0.0 || !device.result.findings.is_empty()
    });
    let mut layers: Vec<_> = shown
        .map(|device| (device.series.device.label(), &device.result.stack))
        .take(MOST_LAYERS)
        .collect();
    layers.sort_by(|left, right| left.0.cmp(&right.0));
    let is_stacked = layers.iter().any(|(_, layer)| !layer.members.is_empty());
    let rows = stack_lines(&layers).into_iter().map(|line| {
        let layer = line.layer;
        let added = if is_stacked {
            or_dash(line.added_ns, latency)
        } else {
            String::new()
        };
        cells![
            line.label(),
            short(layer.requests_per_second),
            or_dash(layer.wait_ns, latency),
            added,
            or_dash(layer.busy_share, percent),
            or_dash(layer.mean_in_flight, three_digits)
        ]
    });
    sheet.table(
        &[
            words("device"),
            numbers("requests/s"),
            numbers("mean wait"),
            numbers("added here"),
            numbers("busy"),
            numbers("in flight"),
        ],
        rows,
    );
}

fn describe_checks(sheet: &mut Sheet, results: &Results<'_, Diagnosed>) {
    let names = |kinds: &BTreeSet<Kind>| {
        kinds.iter().map(|kind| kind.name()).collect::<Vec<_>>().join(", ")
    };
    let is_busy = |report: &Diagnosed| report.stack.requests_per_second > 0.0;
    let any_is_busy = results.devices.iter().any(|device| is_busy(&device.result));
    let reports = || {
        results
            .devices
            .iter()
            .map(|device| &device.result)
            .filter(|report| is_busy(report) || !any_is_busy)
    };
    if !any_is_busy {
        sheet.say("No read or write completed in this time.");
    }
    if reports().any(|report| report.account_is_estimated) {
        sheet.say(super::account::ESTIMATED);
    }
    let checked: BTreeSet<_> = reports().flat_map(|report| &report.checked).copied().collect();
    if !checked.is_empty() {
        sheet.say(format!("Checked for: {}.", names(&checked)));
    }
    let mut by_reason = BTreeMap::<&str, BTreeSet<Kind>>::new();
    for unchecked in reports().flat_map(|report| &report.unchecked) {
        by_reason.entry(unchecked.reason).or_default().insert(unchecked.kind);
    }
    for (reason, kinds) in by_reason {
        let everywhere = if kinds.is_disjoint(&checked) {
            ""
        } else {
            " on every device"
        };
        sheet.say(format!("Could not check for {}{everywhere}: {reason}.", names(&kinds)));
    }
}
