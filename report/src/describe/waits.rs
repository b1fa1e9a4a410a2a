//! Who waits for storage, and where one program's time went.

use std::sync::Arc;

use blkheat_analysis::waits::{Blame, HostWaits, ProgramTime, Whose};
use blkheat_model::epoch::Reason;
use blkheat_model::text::{counted, grouped, latency, or_dash, three_digits};
use blkheat_model::units::Span;

use crate::findings::Accounts;
use crate::findings::waiting::{for_what, how_much};
use crate::sheet::{Sheet, bar, cells, numbers, words};

fn name(name: &Option<Arc<str>>) -> &str {
    name.as_deref().unwrap_or_default()
}

fn place(whose: &Whose) -> &str {
    whose.path.as_deref().or(whose.device.as_deref()).unwrap_or("-")
}

fn time(seconds: f64) -> String {
    latency(seconds * 1e9)
}

pub fn describe(sheet: &mut Sheet, host: &HostWaits, accounts: &Accounts, top: usize) {
    if host.samples == 0 {
        sheet.heading(format!(
            "Waits for storage on {}, in {}",
            host.host,
            host.observed_seconds.rounded()
        ));
        super::account::describe(sheet, accounts, top);
        return sheet
            .say("This source has only the times of requests, and no samples of waiting threads.");
    }
    let covered = host.covered_seconds;
    sheet.heading(format!("Waits for storage on {}, in {}", host.host, covered.rounded()));
    if covered + Span::SECOND < host.observed_seconds {
        sheet.say(format!(
            "Waits are known for only {} of the {}.",
            covered.rounded(),
            host.observed_seconds.rounded()
        ));
    }
    super::account::describe(sheet, accounts, top);
    let most = host.waits.first().map_or(0.0, |row| row.seconds);
    let rows = host.waits.iter().take(top).map(|row| {
        let function = row
            .function
            .as_ref()
            .map(|function| format!(" ({function})"))
            .unwrap_or_default();
        cells![
            name(&row.whose.tenant),
            name(&row.whose.process),
            format!("{}{function}", row.reason.name()),
            time(row.seconds),
            three_digits(row.seconds / covered.seconds()),
            time(row.longest_seconds),
            place(&row.whose)
        ]
    });
    sheet.table(
        &[
            words("tenant"),
            words("process"),
            words("reason"),
            numbers("waited"),
            numbers("threads"),
            numbers("longest"),
            words("on"),
        ],
        rows,
    );
    if most == 0.0 {
        sheet.say(format!("No program was waiting in any of {}.", counted(host.samples, "sample")));
    } else {
        sheet.say(format!(
            "These times come from {}. \"Threads\" is how many were waiting on average.",
            counted(host.samples, "sample")
        ));
    }
    if host.waits.len() > top {
        sheet.say(format!(
            "These are the greatest {top} of {} rows; --top shows more.",
            grouped(host.waits.len() as u64)
        ));
    }
    describe_syncs(sheet, host, top);
}

fn describe_syncs(sheet: &mut Sheet, host: &HostWaits, top: usize) {
    if host.syncs_covered_seconds == Span::ZERO {
        return sheet
            .say("Syncs were not timed; `blkheat doctor` says what the host lacks for that.");
    }
    let rows = host.syncs.iter().take(top).map(|row| {
        let [median, p99, longest] = match &row.time {
            Some(time) => [time.p50_ns, time.p99_ns, time.max_ns].map(|time| Some(time as f64)),
            None => [None; 3],
        };
        cells![
            name(&row.whose.tenant),
            name(&row.whose.process),
            grouped(row.count),
            time(row.seconds),
            or_dash(median, latency),
            or_dash(p99, latency),
            or_dash(longest, latency),
            place(&row.whose)
        ]
    });
    sheet.table(
        &[
            words("tenant"),
            words("process"),
            numbers("syncs"),
            numbers("took"),
            numbers("p50"),
            numbers("p99"),
            numbers("longest"),
            words("on"),
        ],
        rows,
    );
    let is_timed =
        |device: &Option<Arc<str>>| host.syncs.iter().any(|row| row.whose.device == *device);
    if let Some(wait) = host.waits.iter().find(|wait| {
        wait.reason == Reason::Sync && wait.whose.device.is_some() && !is_timed(&wait.whose.device)
    }) {
        sheet.say(format!("No sync on {} was timed. Either none has ended, or this host cannot time them, which `blkheat doctor` tells.", place(&wait.whose)));
    }
    if host.lost_syncs > 0 {
        sheet.say(format!(
            "{} came too fast to be counted.",
            counted(host.lost_syncs, "more sync")
        ));
    }
}

fn where_else(program: &ProgramTime) -> String {
    let seconds = program.observed_seconds.seconds();
    let (Some(running), Some(cpu_wait)) = (program.running_seconds, program.cpu_wait_seconds)
    else {
        return "A recording does not say where its time went instead.".into();
    };
    if running + cpu_wait < seconds / 2.0 {
        "It mostly sleeps for something else, such as the network, a timer or another program."
            .into()
    } else if cpu_wait > running {
        format!("It waits for a CPU {}.", how_much(cpu_wait / seconds))
    } else {
        format!("It runs on a CPU {}.", how_much(running / seconds))
    }
}

pub(super) fn describe_program(sheet: &mut Sheet, program: &ProgramTime) {
    let name = &program.name;
    let seconds = program.observed_seconds.seconds();
    let main = program.storage_seconds.iter().max_by(|left, right| left.1.total_cmp(right.1));
    let unexplained = program
        .unexplained_seconds
        .iter()
        .max_by(|left, right| left.1.total_cmp(right.1));
    match (program.verdict, main) {
        (Blame::Storage, Some((&reason, waited))) => sheet.heading(format!(
            "{name} waits {} {}.",
            for_what(reason),
            how_much(waited / seconds)
        )),
        (Blame::CannotTell, _)
            if let Some((&reason, &waited)) = unexplained
                && waited > program.request_seconds =>
        {
            sheet.heading(format!("Cannot tell whether the disk holds {name} up."));
            let doubt = match reason {
                Reason::Lock => {
                    "That is storage only if the lock's holder waits for storage. `blkheat waits` shows who does."
                }
                _ => {
                    "That sleep is not known to be for storage. `blkheat waits` names its kernel function."
                }
            };
            sheet.say(format!(
                "It waits {} {}. {doubt}",
                for_what(reason),
                how_much(waited / seconds)
            ));
        }
        (Blame::CannotTell, _) => {
            sheet.heading(format!("Cannot tell whether the disk holds {name} up."));
            sheet.say(format!(
                "It hardly sleeps on storage, but it has {} requests in flight on average. If it uses AIO or io_uring, it may be waiting for those. {}",
                three_digits(program.request_seconds / seconds),
                where_else(program)
            ));
        }
        _ => {
            sheet.heading(format!("It is not the disk: {name} hardly waits for storage."));
            sheet.say(where_else(program));
        }
    }
    let mut parts = Vec::new();
    parts.extend(program.running_seconds.map(|time| ("running".to_owned(), time)));
    parts.extend(program.cpu_wait_seconds.map(|time| ("waiting for a CPU".to_owned(), time)));
    parts.extend(
        program
            .storage_seconds
            .iter()
            .chain(&program.unexplained_seconds)
            .map(|(&reason, &time)| (format!("waiting {}", for_what(reason)), time)),
    );
    parts.extend(program.other_sleep_seconds.map(|time| ("other sleep".to_owned(), time)));
    let all: f64 = parts.iter().map(|(_, time)| time).sum();
    let rows = parts.iter().map(|(what, part)| {
        cells![what, time(*part), three_digits(part / seconds), bar(part / all.max(seconds))]
    });
    sheet.table(
        &[words("its threads were"), numbers("time"), numbers("threads"), words("")],
        rows,
    );
}
