//! Keeps damaged files aside, and remembers the time that they have cost.
//!
//! A repaired segment looks whole, so every later reader is told of the loss from a note.

use std::ops::Range;
use std::path::Path;

use anyhow::Result;
use blkheat_model::units::Time;

use crate::files::{make_folder, open_private, sync_folder};
use crate::layout::{HostPath, Segment, names_in};
use crate::steps::step_done;

/// A note is an empty file, whose name has the times. There is then nothing in it to be damaged.
const NOTE: &str = "missing_";

/// Links a file into the segment's folder of damage, under a name that replaces nothing.
pub(crate) fn keep_aside(host: &HostPath, segment: Segment, file: &Path, kind: &str) -> Result<()> {
    let folder = host.damaged(segment);
    make_folder(&folder)?;
    let aside = folder.join(format!("{:08x}.{kind}", fastrand::u32(..)));
    if std::fs::hard_link(file, &aside).is_err() {
        // Some file systems have no links.
        let mut copy = open_private(&aside)?;
        std::io::copy(&mut std::fs::File::open(file)?, &mut copy)?;
        copy.sync_all()?;
    }
    step_done();
    Ok(sync_folder(&folder)?)
}

pub(crate) fn note(host: &HostPath, segment: Segment, time: &Range<Time>) -> Result<()> {
    let folder = host.damaged(segment);
    make_folder(&folder)?;
    open_private(&folder.join(format!("{NOTE}{}_{}", time.start.0, time.end.0)))?;
    step_done();
    Ok(sync_folder(&folder)?)
}

/// Repeats the notes that concern the `wanted` time.
pub(crate) fn warn_of_notes(host: &HostPath, wanted: &Range<Time>) -> Result<()> {
    for segment in host.damaged_segments()? {
        let folder = host.damaged(segment);
        for time in names_in(&folder)?.iter().filter_map(|name| time_of_note(name)) {
            if time.start < wanted.end && wanted.start < time.end {
                log::warn!(
                    "some of what {} recorded from {} to {} is missing, since its journal was damaged; \
                     delete {} to stop this warning",
                    host.host,
                    time.start,
                    time.end,
                    folder.display()
                );
            }
        }
    }
    Ok(())
}

fn time_of_note(name: &str) -> Option<Range<Time>> {
    let (from, to) = name.strip_prefix(NOTE)?.split_once('_')?;
    Some(Time(from.parse().ok()?)..Time(to.parse().ok()?))
}
