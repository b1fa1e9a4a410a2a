//! Which files an epoch's requests were for.

use std::cmp::Ordering;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::file_tally::FileTally;
use super::{ByDirection, Direction, PurposeMix};
use crate::sorted::{add_sorted, merge_sorted, sum_neighbours};
use crate::units::Extent;

#[derive(
    Clone,
    Copy,
    Debug,
    Default,
    PartialEq,
    Eq,
    PartialOrd,
    Ord,
    Hash,
    Serialize,
    Deserialize,
    strum::IntoStaticStr,
    strum::EnumString,
)]
#[serde(rename_all = "lowercase")]
#[strum(serialize_all = "lowercase")]
pub enum FileKind {
    File,
    /// Files in or below one folder, added up.
    Folder,
    Metadata,
    Journal,
    Swap,
    /// Reads and writes of the device itself, past any filesystem.
    Raw,
    #[default]
    Unknown,
    /// Small files with no folder in common, or files whose paths are left out.
    Others,
}

impl FileKind {
    pub fn name(self) -> &'static str {
        self.into()
    }
}

/// A file, or one of the things that are no file. Two files that had one path or one inode stay apart.
#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct FileName {
    pub kind: FileKind,
    /// Bytes that are no UTF-8 are written as `\xNN`.
    pub path: Option<Arc<str>>,
    pub inode: u64,
    pub generation: u32,
}

impl FileName {
    pub fn pathless(kind: FileKind) -> Self {
        Self { kind, ..Self::default() }
    }

    pub fn file(path: impl Into<Arc<str>>) -> Self {
        Self {
            kind: FileKind::File,
            path: Some(path.into()),
            ..Self::default()
        }
    }

    /// The folder that holds this file or folder, unless that is the root.
    pub fn parent(&self) -> Option<Self> {
        let (parent, _) = self.path.as_ref()?.rsplit_once('/')?;
        (!parent.is_empty()).then(|| Self { kind: FileKind::Folder, ..Self::file(parent) })
    }

    /// What a file counts under when files are ranked by folder.
    pub fn by_folder(&self) -> Self {
        match self.kind {
            FileKind::File => self
                .parent()
                .unwrap_or_else(|| Self { kind: FileKind::Folder, ..Self::file("/") }),
            _ => self.clone(),
        }
    }

    /// Whether this is one of a series of files, such as the segments of a log, going by a long number
    /// that is padded with zeros. Each is busy for a moment, so a reader learns more from their folder.
    pub fn is_one_of_a_series(&self) -> bool {
        let name = self
            .path
            .as_deref()
            .and_then(|path| path.rsplit('/').next())
            .unwrap_or_default();
        let mut numbers = name.split(|letter: char| !letter.is_ascii_hexdigit());
        self.kind == FileKind::File
            && numbers.any(|number| number.len() >= 6 && number.starts_with("00"))
    }

    /// What it has in common with its numbered siblings, if it may have any. That is `table` for `table.1` and for
    /// `table` itself, and has a star for a number that counts up, as in `pg_wal/*` and `segment-*.dat`.
    pub fn family(&self) -> Option<Self> {
        let path = self.path.as_deref().filter(|_| self.kind == FileKind::File)?;
        let (folder, name) = path.split_at(path.rfind('/').map_or(0, |slash| slash + 1));
        let is_a_number =
            |text: &str| !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit());
        let is_padded = |text: &str| {
            text.len() >= 6
                && text.starts_with("00")
                && text.bytes().all(|byte| byte.is_ascii_hexdigit())
        };
        let is_a_separator = |letter| ['.', '-', '_'].contains(&letter);
        let mut words = name.split(is_a_separator);
        let stem = name.split('.').next().unwrap_or(name);
        let common = if let Some(counter) = words.find(|word| is_padded(word)) {
            name.replacen(counter, "*", 1)
        } else if let Some((whole, part)) =
            name.rsplit_once('.').filter(|(whole, _)| !whole.is_empty())
            && is_a_number(part)
        {
            whole.to_owned()
        } else if let Some(start) = stem.rfind(is_a_separator).map(|separator| separator + 1)
            && is_a_number(&stem[start..])
        {
            format!("{}*{}", &name[..start], &name[stem.len()..])
        } else {
            name.to_owned()
        };
        Some(Self::file(format!("{folder}{common}")))
    }

    /// The folder for one of a series of files, and else the name itself.
    pub fn lasting(&self) -> Self {
        if self.is_one_of_a_series() {
            self.by_folder()
        } else {
            self.clone()
        }
    }

    /// Files and folders all become one nameless entry.
    pub fn without_path(&self) -> Self {
        Self::pathless(if self.path.is_some() {
            FileKind::Others
        } else {
            self.kind
        })
    }

    /// As people read it.
    pub fn label(&self) -> String {
        match (self.kind, &self.path) {
            (FileKind::Folder, Some(path)) => format!("{}/", path.trim_end_matches('/')),
            (_, Some(path)) => path.to_string(),
            (FileKind::Raw, None) => "(raw device)".to_owned(),
            (FileKind::Others, None) => "(other files)".to_owned(),
            (kind, None) => format!("({})", kind.name()),
        }
    }
}

/// A file's requests in one direction.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct FileFlow {
    /// A request that the kernel merged from several files counts for the first, but its bytes are shared out.
    pub requests: u64,
    pub bytes: u64,
    /// Queue time and device time together.
    pub wait_ns: u64,
}

impl FileFlow {
    pub fn add(&mut self, other: &Self) {
        add_fields!(self, other: requests, bytes, wait_ns);
    }
}

/// A file's requests in one extent.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(from = "[u64; 3]", into = "[u64; 3]")]
pub struct FileExtent {
    pub extent: Extent,
    pub requests: ByDirection<u64>,
}

/// There are many of these, so a journal holds them without the names of their fields.
impl From<FileExtent> for [u64; 3] {
    fn from(part: FileExtent) -> Self {
        [part.extent.0, part.requests.read, part.requests.write]
    }
}

impl From<[u64; 3]> for FileExtent {
    fn from([extent, read, write]: [u64; 3]) -> Self {
        Self {
            extent: Extent(extent),
            requests: ByDirection { read, write },
        }
    }
}

impl FileExtent {
    fn add(&mut self, other: &Self) {
        self.requests
            .add_with(&other.requests, |sum, more| *sum = sum.saturating_add(*more));
    }
}

/// What one tenant did to one file. A load without any I/O only says that the file has been deleted.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct FileLoad {
    pub name: FileName,
    pub tenant: Option<Arc<str>>,
    pub deleted: bool,
    /// At most so many files are rolled up in this one. A file may be counted again in each second.
    pub rolled_up: u64,
    pub flows: ByDirection<FileFlow>,
    #[serde(default, skip_serializing_if = "have_no_purposes")]
    pub purposes: ByDirection<PurposeMix>,
    /// By extent.
    pub extents: Vec<FileExtent>,
}

fn have_no_purposes(purposes: &ByDirection<PurposeMix>) -> bool {
    purposes.iter().all(PurposeMix::is_empty)
}

impl FileLoad {
    pub fn both(&self) -> FileFlow {
        let mut both = self.flows.read;
        both.add(&self.flows.write);
        both
    }

    pub fn is_idle(&self) -> bool {
        self.flows == ByDirection::default()
    }

    pub fn order(&self, other: &Self) -> Ordering {
        (&self.name, &self.tenant).cmp(&(&other.name, &other.tenant))
    }

    pub fn add(&mut self, other: &Self) {
        self.deleted |= other.deleted;
        add_fields!(self, other: rolled_up);
        self.flows.add_with(&other.flows, FileFlow::add);
        self.purposes.add_with(&other.purposes, PurposeMix::add);
        add_sorted(
            &mut self.extents,
            &other.extents,
            |left, right| left.extent.cmp(&right.extent),
            FileExtent::add,
        );
    }

    /// The same load as a part of something wider, such as its folder.
    pub fn rolled_into(self, name: FileName) -> Self {
        if name == self.name {
            return self;
        }
        let is_one_file = self.name.kind == FileKind::File && !self.is_idle();
        Self {
            name,
            deleted: false,
            rolled_up: self.rolled_up.max(is_one_file.into()),
            ..self
        }
    }

    /// A copy that does not say where the file lies, and so is cheap to add up.
    pub fn without_extents(&self) -> Self {
        Self {
            name: self.name.clone(),
            tenant: self.tenant.clone(),
            extents: Vec::new(),
            ..*self
        }
    }

    /// The extents within `range`.
    pub fn extents_in(&self, range: std::ops::Range<Extent>) -> &[FileExtent] {
        let position = |extent| self.extents.partition_point(|known| known.extent < extent);
        &self.extents[position(range.start)..position(range.end.max(range.start))]
    }
}

/// The loads of an epoch, in [`FileLoad::order`]. They add up to the device's reads and writes, unless files
/// were not recorded, and then there are none.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Files(pub Vec<FileLoad>);

impl Files {
    /// An epoch keeps so many loads. The smallest of any more are rolled up into their folders.
    pub const MOST: usize = 1024;

    pub fn add(&mut self, other: Self, most: usize) {
        merge_sorted(&mut self.0, other.0, FileLoad::order, FileLoad::add);
        self.bound(most);
    }

    pub fn add_copy(&mut self, other: &Self, most: usize) {
        add_sorted(&mut self.0, &other.0, FileLoad::order, FileLoad::add);
        self.bound(most);
    }

    /// Rolls up the smallest loads until at most `most` are left.
    pub fn bound(&mut self, most: usize) {
        if self.0.len() > most {
            *self = FileTally::of(self.0.drain(..), most).into_files();
        }
        self.bound_extents(most * 32);
    }

    /// Forgets where each file was least busy, until about `most` extents are left.
    pub(super) fn bound_extents(&mut self, most: usize) {
        if self.0.iter().map(|load| load.extents.len()).sum::<usize>() <= 2 * most {
            return;
        }
        let mut counts: Vec<u64> = self
            .0
            .iter()
            .flat_map(|load| &load.extents)
            .map(|part| part.requests.sum())
            .collect();
        let least = *counts.select_nth_unstable_by(most, |left, right| right.cmp(left)).1;
        let mut ties = most - counts.iter().filter(|&&count| count > least).count();
        for load in &mut self.0 {
            load.extents.retain(|part| {
                let is_kept_tie = part.requests.sum() == least && ties > 0;
                ties -= usize::from(is_kept_tie);
                is_kept_tie || part.requests.sum() > least
            });
            load.extents.shrink_to_fit();
        }
    }

    pub fn totals(&self) -> ByDirection<FileFlow> {
        let mut totals = ByDirection::default();
        for load in &self.0 {
            totals.add_with(&load.flows, FileFlow::add);
        }
        totals
    }

    pub fn hide_paths(&mut self) {
        let loads = self.0.drain(..).filter(|load| !load.is_idle()).map(|load| {
            let name = load.name.without_path();
            load.rolled_into(name)
        });
        *self = FileTally::of(loads, Self::MOST).into_files();
    }

    pub(super) fn coarsen(&mut self, factor: u64) {
        for load in &mut self.0 {
            for part in &mut load.extents {
                part.extent = Extent(part.extent.0 / factor);
            }
            sum_neighbours(
                &mut load.extents,
                |left, right| left.extent == right.extent,
                FileExtent::add,
            );
        }
    }

    pub(super) fn forget(&mut self, direction: Direction) {
        self.0.retain_mut(|load| {
            load.flows[direction] = FileFlow::default();
            load.purposes[direction] = PurposeMix::default();
            load.extents.retain_mut(|part| {
                part.requests[direction] = 0;
                part.requests.sum() > 0
            });
            load.deleted || !load.is_idle()
        });
    }

    pub fn weight(&self) -> usize {
        let of_load = |load: &FileLoad| {
            size_of::<FileLoad>()
                + load.name.path.as_deref().map_or(0, str::len)
                + size_of_val(&*load.extents)
        };
        self.0.iter().map(of_load).sum()
    }
}
