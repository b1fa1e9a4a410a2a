//! The text of `perf trace`, which prints an event's fields by name and leaves out those that are zero.

use blkheat_model::units::Sectors;

use super::event_text::{ParsedLine, field, other_line};
use super::pairing::{Action, Event};
use crate::number::scaled;
use crate::operation::Operation;
use crate::submitters::Submitter;

const EVENTS: [(&str, Action); 4] = [
    ("block:block_rq_complete(", Action::Complete),
    ("block:block_rq_issue(", Action::Issue),
    ("block:block_bio_queue(", Action::Queue),
    ("block:block_bio_complete(", Action::Complete),
];
/// Inside the kernel, a device's number has its minor in so many bits.
const MINOR_BITS: u32 = 20;

pub(super) fn is_in(sample: &[u8]) -> bool {
    EVENTS
        .iter()
        .any(|(name, _)| memchr::memmem::find(sample, name.as_bytes()).is_some())
}

/// `250.000 fio/12 block:block_rq_issue(dev: 8388608, sector: 1234, nr_sector: 8, rwbs: "R")`
pub(super) fn parse(line: &str) -> ParsedLine {
    let found = EVENTS.iter().find_map(|(name, action)| Some((line.split_once(name)?, *action)));
    let Some(((before, fields), action)) = found else {
        return other_line(line);
    };
    let value = |name: &str| {
        let mut pairs = fields
            .trim_end_matches(')')
            .split(", ")
            .filter_map(|pair| pair.split_once(": "));
        pairs.find(|(key, _)| *key == name).map(|(_, value)| value.trim_matches('"'))
    };
    let number =
        |name: &str| field(name, value(name).or(Some("0")), |word| word.parse::<u64>().ok());
    let operation = field("operation", value("rwbs"), Operation::from_letters)?;
    let device = number("dev")? as u32;
    // Admin queues have no device.
    if device == 0 {
        return Ok(None);
    }
    let (time, task) = before.trim().split_once(' ').unwrap_or((before.trim(), ""));
    let (name, pid) = task.rsplit_once('/').unwrap_or((task, ""));
    let bytes = Sectors(number("nr_sector")?).bytes().0;
    Ok(Some(Event {
        time_ns: field("time", Some(time), |word| scaled(word, 1_000_000)?.try_into().ok())?,
        device: (device >> MINOR_BITS, device % (1 << MINOR_BITS)),
        action,
        operation,
        sector: Sectors(if bytes == 0 { 0 } else { number("sector")? }),
        bytes,
        failed: value("error").is_some_and(|error| error != "0"),
        submitter: Submitter::named(name, pid.parse().unwrap_or(0)),
    }))
}
