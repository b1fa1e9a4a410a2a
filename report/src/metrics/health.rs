//! The metrics of trouble: what waits, and what fails. No path is ever among their labels.

use blkheat_model::epoch::Health;

use super::Totals;
use super::page::{Page, Reading};

const READINGS: [Reading<Health>; 7] = [
    (
        "busy_seconds_total",
        "Time with a request in flight. Its rate is iostat's %util.",
        |health| health.occupancy().busy_us as f64 / 1e6,
    ),
    (
        "in_flight_seconds_total",
        "Summed time of all requests. Its rate is iostat's aqu-sz.",
        |health| health.occupancy().in_flight_us as f64 / 1e6,
    ),
    (
        "in_flight_requests",
        "Requests in flight at the end of the last second.",
        |health| health.waiting.as_ref().map_or(0, |waiting| waiting.requests) as f64,
    ),
    (
        "oldest_request_seconds",
        "For so long at least, the oldest request in flight has waited.",
        |health| health.waiting.as_ref().map_or(0, |waiting| waiting.longest_ns()) as f64 / 1e9,
    ),
    (
        "slowest_request_seconds",
        "Device time of the slowest request of the last second.",
        |health| {
            health.slowest().0.first().and_then(|request| request.latency_ns).unwrap_or(0) as f64
                / 1e9
        },
    ),
    (
        "sequential_requests_total",
        "Requests that started where one of the last few ended.",
        |health| health.sequentiality().sequential as f64,
    ),
    (
        "unexamined_requests_total",
        "Requests that were counted, but whose file, process and purpose come from a sample.",
        |health| health.sampling().unexamined() as f64,
    ),
];

pub(super) fn add(page: &mut Page, totals: &Totals) {
    let devices = || totals.devices.iter().map(|(name, device)| (("device", &**name), device));
    for (name, help, read) in READINGS {
        page.all(name, help, devices().map(|(label, device)| (vec![label], read(&device.health))));
    }
    page.family("flush_time_seconds", "histogram", "Time that a flush takes.");
    for (label, device) in devices() {
        page.histogram(
            "flush_time_seconds",
            &vec![label],
            &device.health.flushes().times,
            device.health.flushes().total_ns,
        );
    }
    page.family("discard_time_seconds", "histogram", "Time that a discard takes.");
    for (label, device) in devices() {
        page.histogram(
            "discard_time_seconds",
            &vec![label],
            &device.health.discards().times,
            device.health.discards().total_ns,
        );
    }
    let failures = devices().flat_map(|(label, device)| {
        device
            .health
            .failures()
            .statuses
            .0
            .iter()
            .map(move |(status, count)| (vec![label, ("status", &**status)], *count as f64))
    });
    page.all(
        "failed_requests_total",
        "Errors by status, without failed readahead and refused optional commands.",
        failures,
    );
    let members = devices().flat_map(|(label, device)| {
        let stack = device.health.stack();
        stack.members.iter().map(move |member| {
            (vec![label, ("layout", stack.layout.name()), ("member", &*member.name)], 1.0)
        })
    });
    page.all("stack_member", "1 for each device directly below another.", members);
}
