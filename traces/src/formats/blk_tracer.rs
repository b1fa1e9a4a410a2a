//! The text of ftrace's `blk` tracer, which has blkparse's events behind ftrace's own heading.

use super::event_text::{
    self, ParsedLine, action_of, device_number, finish_event, pid_in, stamp, word,
};
use crate::rows::Problem;

/// `fio-12 [001] d..1 57.123456: 8,0 D R 1234 + 8 [fio]`, or the classic format.
pub(super) fn parse(line: &str) -> ParsedLine {
    if line.split_whitespace().next().and_then(device_number).is_some() {
        return event_text::blkparse(line);
    }
    // A process's name may hold a colon too.
    for (position, _) in line.match_indices(": ") {
        let (before, mut rest) = line.split_at(position + 1);
        let Some(device) = word(&mut rest).and_then(device_number) else {
            continue;
        };
        let Some(action) = action_of(word(&mut rest))? else {
            return Ok(None);
        };
        let time_ns = before.split_whitespace().rev().find_map(stamp);
        let time_ns = time_ns.ok_or(Problem::bad("it has no time in seconds"))?;
        let letters = word(&mut rest);
        return finish_event(time_ns, pid_in(before).unwrap_or(0), device, action, letters, rest);
    }
    event_text::other_line(line)
}
