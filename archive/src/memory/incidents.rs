//! The files with the seconds around warnings. Each is a capsule of seconds that follow each other.

use std::fs::File;
use std::io::Write;
use std::ops::Range;
use std::path::PathBuf;
use std::sync::Arc;

use anyhow::Result;
use blkheat_model::series::{Seconds, Snapshots};
use blkheat_model::units::{Span, Time};

use crate::capsule::frame::{Content, Frame};
use crate::capsule::{Capsule, FIRST_LINE};
use crate::files::{make_folder, open_private, sync_folder};
use crate::layout::{HostPath, INCIDENTS, Segment};

const ENDING: &str = "seconds";
/// No file covers more, so its name says whether it is worth opening.
const LONGEST: Span = Span::MINUTE.times(5);

pub(super) fn path_of(host: &HostPath, name: Segment) -> PathBuf {
    host.dated_file(INCIDENTS, name, ENDING)
}

pub(super) fn names(host: &HostPath) -> Result<Vec<Segment>> {
    host.dated_files(INCIDENTS, ENDING, |_| {})
}

pub(super) fn span_of(name: Segment) -> Range<Time> {
    name.start..name.start + LONGEST
}

struct IncidentFile {
    path: PathBuf,
    name: Segment,
}

impl Seconds for IncidentFile {
    fn span(&self) -> Range<Time> {
        span_of(self.name)
    }

    fn read(&self, range: Range<Time>) -> Snapshots {
        match Capsule::open(&self.path) {
            Ok(capsule) => {
                if capsule.has_a_hole() {
                    log::warn!(
                        "{} is damaged, so some of its seconds are missing",
                        self.path.display()
                    );
                }
                capsule.snapshots(Content::Seconds, range)
            }
            Err(error) => {
                log::warn!("{error:#}; its seconds are skipped");
                Box::new(std::iter::empty())
            }
        }
    }
}

pub(super) fn list(host: &HostPath) -> Result<Vec<Arc<dyn Seconds>>> {
    let file =
        |name| Arc::new(IncidentFile { path: path_of(host, name), name }) as Arc<dyn Seconds>;
    Ok(names(host)?.into_iter().map(file).collect())
}

struct OpenFile {
    file: File,
    span: Range<Time>,
    bytes: u64,
}

pub(super) struct IncidentWriter {
    /// A file ends at this size, so that deleting one never takes most of what is kept.
    most_bytes: u64,
    open: Option<OpenFile>,
}

impl IncidentWriter {
    pub fn new(most_bytes: u64) -> Self {
        Self { most_bytes, open: None }
    }

    /// After a failure the frame may be offered again, and then begins a new file.
    pub fn append(&mut self, host: &HostPath, frame: &Frame) -> Result<()> {
        let mut open = match self.open.take() {
            Some(open) if self.continues(&open, frame) => open,
            Some(full) => {
                full.file.sync_data()?;
                Self::begin(host, frame)?
            }
            None => Self::begin(host, frame)?,
        };
        frame.write(&mut open.file)?;
        open.span.end = frame.span.end;
        open.bytes += frame.size() as u64;
        self.open = Some(open);
        Ok(())
    }

    fn continues(&self, open: &OpenFile, frame: &Frame) -> bool {
        open.span.end == frame.span.start
            && frame.span.end - open.span.start <= LONGEST
            && open.bytes < self.most_bytes
    }

    fn begin(host: &HostPath, frame: &Frame) -> Result<OpenFile> {
        let path = path_of(host, Segment::new(frame.span.start));
        let folder = path.parent().unwrap_or(&path);
        make_folder(folder)?;
        let mut file = open_private(&path)?;
        // On a full disk, each try would leave an empty file.
        file.write_all(FIRST_LINE).inspect_err(|_| drop(std::fs::remove_file(&path)))?;
        sync_folder(folder)?;
        Ok(OpenFile { file, span: frame.span.clone(), bytes: 0 })
    }

    pub fn sync(&self) -> Result<()> {
        Ok(self.open.iter().try_for_each(|open| open.file.sync_data())?)
    }
}
