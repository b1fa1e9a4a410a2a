//! Shows the single requests that go to one range of a device on this host.

use std::collections::VecDeque;
use std::ops::Range;
use std::sync::Arc;

use anyhow::{Context, Result};
use blkheat_collector::host::Block;
use blkheat_collector::live::{Snoop, SnoopFilter, SnoopedRequest};
use blkheat_collector::stop::Stop;
use blkheat_model::epoch::{Device, FileName};
use blkheat_model::text::{counted, latency};
use blkheat_model::units::{Bytes, Time};
use jiff::tz::TimeZone;

use super::Shared;

const LINES: usize = 14;

/// Snoops until the returned stop is requested. The latest requests appear in the model.
pub fn snoop(
    shared: &Shared,
    device: Arc<Device>,
    range: Range<Bytes>,
    with_files: bool,
    zone: TimeZone,
) -> Stop {
    let stop = Stop::default();
    let shared = shared.clone();
    let own_stop = stop.clone();
    std::thread::spawn(move || {
        let show = |lines: Vec<String>| {
            shared.change(|model| {
                if !own_stop.requested() {
                    model.found = Some(lines);
                }
            })
        };
        let run = || -> Result<()> {
            let block = Block::of(&device)
                .context("requests can be snooped only on a device of this host")?;
            let filter = SnoopFilter { range: Some(range), ..SnoopFilter::default() };
            let mut snoop = Snoop::attach(vec![block.kernel_name()], filter, with_files)?;
            let mut latest = VecDeque::new();
            let mut seen = 0;
            snoop.run(None, &own_stop, |batch, dropped| {
                seen += batch.len() as u64;
                latest.extend(
                    batch[batch.len().saturating_sub(LINES)..]
                        .iter()
                        .map(|found| line(found, &zone)),
                );
                latest.drain(..latest.len().saturating_sub(LINES));
                let status = format!(
                    "{} so far, {dropped} dropped. Any key ends this.",
                    counted(seen, "request")
                );
                show(latest.iter().cloned().chain([status]).collect());
                Ok(())
            })
        };
        if let Err(error) = run() {
            show(vec![format!("{error:#}")]);
        }
    });
    stop
}

fn line(found: &SnoopedRequest, zone: &TimeZone) -> String {
    let request = &found.request;
    format!(
        "{} {:<5} {:>8} {:>8}  {:<15} {}",
        Time(request.time_us).in_zone(zone).strftime("%H:%M:%S%.3f"),
        request.operation.name(),
        Bytes(request.length).to_string(),
        request.latency_ns.map_or("-".to_owned(), |time| latency(time as f64)),
        found.process.as_ref().map_or("-", |(_, name)| name),
        blkheat_model::text::shortened(
            &request.file.as_ref().map(FileName::label).unwrap_or_default(),
            40
        )
    )
}
