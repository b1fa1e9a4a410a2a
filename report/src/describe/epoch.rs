//! One epoch in one line, for output that is not a terminal.

use blkheat_model::epoch::{ByDirection, Epoch, Flow, Origin, Stage};
use blkheat_model::text::{latency, or_dash, share, short};
use blkheat_model::units::Bytes;
use jiff::tz::TimeZone;

/// One epoch in one line.
pub fn line(epoch: &Epoch, zone: &TimeZone) -> String {
    let ByDirection { read, write } = epoch.totals();
    let events = epoch.events;
    let flow = |flow: Flow| {
        format!(
            "{:>5}/s {:>8}/s",
            short(epoch.observed.rate(flow.requests)),
            Bytes(epoch.observed.rate(flow.bytes) as u64)
        )
    };
    let p99 = or_dash(epoch.latencies.select(Stage::Device, None).percentiles(), |found| {
        latency(found.p99_ns as f64)
    });
    let hottest = or_dash(epoch.cells.iter().rev().max_by_key(|cell| cell.requests()), |cell| {
        format!(
            "{} ({:.0}%)",
            epoch.grid.offset_of(cell.extent).as_offset(),
            100.0 * share(cell.requests(), read.requests + write.requests)
        )
    });
    let made_up = if epoch.device.origin == Origin::Demo {
        "demo:"
    } else {
        ""
    };
    let trouble: String = [("errors", events.errors), ("lost", events.lost)]
        .iter()
        .filter(|(_, count)| *count > 0)
        .map(|(name, count)| format!("  {name} {count}"))
        .collect();
    format!(
        "{}  {made_up}{:<8}  read {}  write {}  p99 {p99:>7}  hottest {hottest}{trouble}",
        epoch.start.local(zone),
        epoch.device.label(),
        flow(read),
        flow(write)
    )
}
