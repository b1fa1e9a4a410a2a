//! The traces of Florida International University: nanoseconds, pid, process, sector, sectors, `R` or `W`, major
//! and minor number, and in some of them hashes of the data.

use anyhow::Result;
use blkheat_model::epoch::Direction;
use blkheat_model::units::{Sectors, Time};

use crate::input::Stream;
use crate::lines::read_in_order;
use crate::rows::{Label, Parsed, Problem};
use crate::store::Sink;
use crate::submitters::Submitter;

struct Row {
    request: Parsed,
    device: [u32; 2],
    submitter: Submitter,
}

/// A process's name may hold blanks or be missing, so the row is read outward from its direction.
fn parse(line: &str) -> Option<Row> {
    let words: Vec<_> = line.split_whitespace().collect();
    let position = words
        .iter()
        .rposition(|word| ["R", "W"].iter().any(|letter| word.eq_ignore_ascii_case(letter)))?;
    let ([time, pid, name @ .., sector, sectors], [direction, major, minor, ..]) =
        words.split_at(position)
    else {
        return None;
    };
    let request = Parsed {
        time: Time((time.parse::<u64>().ok()? / 1000) as i64),
        offset: Sectors(sector.parse().ok()?).bytes().0,
        bytes: Sectors(sectors.parse().ok()?).bytes().0,
        direction: if direction.eq_ignore_ascii_case("R") {
            Direction::Read
        } else {
            Direction::Write
        },
        latency_ns: None,
        queue_ns: None,
    };
    Some(Row {
        request,
        device: [major.parse().ok()?, minor.parse().ok()?],
        submitter: Submitter::named(&name.join(" "), pid.parse().ok()?),
    })
}

/// Rows of nothing but numbers and a direction could be anything, so a process must be named.
pub(crate) fn is_row(line: &str) -> bool {
    parse(line).is_some()
        && line.split_whitespace().nth(2).is_some_and(|name| name.parse::<f64>().is_err())
}

pub(crate) fn read(stream: Stream, sink: &mut Sink<'_, '_>) -> Result<()> {
    read_in_order(stream, sink, |line, rows| {
        let Some(Row { request, device: [major, minor], submitter }) = parse(line) else {
            let starts_with_a_time =
                line.split_whitespace().next().is_some_and(|word| word.parse::<u64>().is_ok());
            return Err(Problem::bad("it is no row of an FIU trace")
                .unless_other_text(line, starts_with_a_time));
        };
        let label = Label {
            name: format!("{major}:{minor}"),
            alias: Some(format!("{major},{minor}")),
            ..Label::default()
        };
        let device = rows.device(&label)?;
        rows.request_by(device, request, submitter)
    })
}
