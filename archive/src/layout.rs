//! Where an archive keeps its files.

use std::path::{Path, PathBuf};

use blkheat_model::text::unescape;
use blkheat_model::units::Time;
use jiff::civil::DateTime;
use jiff::tz::TimeZone;

use crate::tables::Table;

/// Journals, sums, locks and unfinished files. Query engines pass over hidden folders.
pub(crate) const STATE: &str = ".blkheat";
/// Files wait here while they are written. What a crash leaves here is deleted.
pub(crate) const STAGED: &str = "staged";
/// The staged folder is renamed to this once all is written. What a crash leaves here is put in place.
pub(crate) const COMMITTED: &str = "committed";
/// Damaged files are kept here, with notes of what they have cost.
const DAMAGED: &str = "damaged";
pub(crate) const JOURNAL: &str = "journal";
pub(crate) const FINDINGS: &str = "findings";
pub(crate) const INCIDENTS: &str = "incidents";
const RECEIPT: &str = "receipt";

/// Whether a file is a capsule, or a folder the top of an archive. One that cannot be read counts, so that the user
/// hears about the permission.
pub fn is_archive(path: &Path) -> bool {
    crate::capsule::is_capsule(path)
        || path.join(STATE).is_dir()
        || Table::ALL.iter().any(|table| match std::fs::read_dir(path.join(table.name())) {
            Ok(entries) => entries
                .flatten()
                .any(|entry| entry.file_name().to_string_lossy().starts_with("host=")),
            Err(error) => error.kind() == std::io::ErrorKind::PermissionDenied,
        })
}

/// The archive in one of whose tables `path` lies.
pub fn around(path: &Path) -> Option<&Path> {
    let names = || Table::ALL.iter().map(|table| table.name()).chain([FINDINGS]);
    let is_table = |folder: &&Path| names().any(|name| folder.ends_with(name));
    let root = path.ancestors().take(4).find(is_table)?.parent()?;
    Some(if root.as_os_str().is_empty() {
        Path::new(".")
    } else {
        root
    })
    .filter(|root| is_archive(root))
}

/// The names in a folder, sorted. A folder that is not there is empty.
pub(crate) fn names_in(folder: &Path) -> anyhow::Result<Vec<String>> {
    use std::io::ErrorKind::{NotADirectory, NotFound, PermissionDenied};
    let entries = match std::fs::read_dir(folder) {
        Ok(entries) => entries,
        Err(error) if matches!(error.kind(), NotFound | NotADirectory) => return Ok(Vec::new()),
        Err(error) if error.kind() == PermissionDenied => {
            anyhow::bail!(
                "no permission to read {}; join the group that owns it, or use sudo",
                folder.display()
            )
        }
        Err(error) => anyhow::bail!("cannot read {}: {error}", folder.display()),
    };
    let mut names: Vec<_> = entries
        .flatten()
        .filter_map(|entry| entry.file_name().into_string().ok())
        .collect();
    names.sort();
    Ok(names)
}

/// One host's share of an archive.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct HostPath {
    pub root: PathBuf,
    pub host: String,
}

impl HostPath {
    /// Every host that has data or a journal in the archive.
    pub fn all(root: &Path) -> anyhow::Result<Vec<Self>> {
        let mut hosts = std::collections::BTreeSet::new();
        for top in [STATE, Table::Devices.name(), Table::Cells.name(), FINDINGS] {
            let names = names_in(&root.join(top))?;
            hosts.extend(
                names
                    .iter()
                    .filter_map(|name| Some(unescape(name.strip_prefix("host=")?, "%", 2, 16))),
            );
        }
        Ok(hosts.into_iter().map(|host| Self { root: root.to_owned(), host }).collect())
    }

    /// Percent-encoded, as Hive partitions are, so that no name can leave its folder.
    fn partition(&self) -> String {
        let encode = |byte: u8| match byte {
            b'a'..=b'z' | b'A'..=b'Z' | b'0'..=b'9' | b'.' | b'-' | b'_' => {
                char::from(byte).to_string()
            }
            _ => format!("%{byte:02X}"),
        };
        format!("host={}", self.host.bytes().map(encode).collect::<String>())
    }

    /// The hidden folder with this host's lock, journals and unfinished files.
    pub fn state(&self) -> PathBuf {
        self.root.join(STATE).join(self.partition())
    }

    pub fn file(&self, table: Table, segment: Segment) -> PathBuf {
        self.dated_file(table.name(), segment, "parquet")
    }

    /// A file in one of the archive's top folders, which is named as a segment is.
    pub fn dated_file(&self, top: &str, name: Segment, ending: &str) -> PathBuf {
        let start = name.start.timestamp().strftime("date=%Y-%m-%d/%H%M%S");
        self.root
            .join(top)
            .join(self.partition())
            .join(format!("{start}-{:016x}.{ending}", name.id))
    }

    /// The names of such files, oldest first. Other files with that ending are not blkheat's.
    pub fn dated_files(
        &self,
        top: &str,
        ending: &str,
        mut stranger: impl FnMut(&Path),
    ) -> anyhow::Result<Vec<Segment>> {
        let folder = self.root.join(top).join(self.partition());
        let mut found = Vec::new();
        for partition in names_in(&folder)? {
            let Some(date) = partition.strip_prefix("date=") else {
                continue;
            };
            for name in names_in(&folder.join(&partition))? {
                let Some(stem) = name.strip_suffix(ending).and_then(|stem| stem.strip_suffix('.'))
                else {
                    continue;
                };
                match Segment::parse(&format!("{date}T{stem}")) {
                    Some(segment) => found.push(segment),
                    None => stranger(&folder.join(&partition).join(&name)),
                }
            }
        }
        Ok(found)
    }

    /// The size of all the segment's Parquet files.
    pub fn file_bytes(&self, segment: Segment) -> u64 {
        let files = Table::ALL.iter().map(|&table| self.file(table, segment).symlink_metadata());
        files.flatten().map(|file| file.len()).sum()
    }

    /// The folder with the segment's sums.
    pub fn sums(&self, segment: Segment) -> PathBuf {
        self.state().join("sums").join(segment.to_string())
    }

    pub fn journal(&self, segment: Segment) -> PathBuf {
        self.state().join(format!("{segment}.{JOURNAL}"))
    }

    pub fn receipt(&self, segment: Segment) -> PathBuf {
        self.state().join(format!("{segment}.{RECEIPT}"))
    }

    /// The segments that have a journal, or a receipt which says that they should. The oldest is first.
    pub fn journals(&self) -> anyhow::Result<Vec<Segment>> {
        let mut segments = Vec::new();
        for name in names_in(&self.state())? {
            if let Some((stem, JOURNAL | RECEIPT)) = name.rsplit_once('.') {
                segments.extend(Segment::parse(stem));
            }
        }
        segments.dedup();
        Ok(segments)
    }

    /// The folder with what was found damaged in the segment.
    pub fn damaged(&self, segment: Segment) -> PathBuf {
        self.state().join(DAMAGED).join(segment.to_string())
    }

    pub fn damaged_segments(&self) -> anyhow::Result<Vec<Segment>> {
        let names = names_in(&self.state().join(DAMAGED))?;
        Ok(names.iter().filter_map(|name| Segment::parse(name)).collect())
    }

    /// The tables' files in `STAGED` or `COMMITTED`, in the order of the tables.
    pub fn waiting_in(&self, folder: &str) -> anyhow::Result<Vec<WaitingFile>> {
        let folder = self.state().join(folder);
        let mut files = Vec::new();
        for name in names_in(&folder)? {
            if let Some((stem, table)) = name.rsplit_once('.')
                && let Some(segment) = Segment::parse(stem)
                && let Ok(table) = table.parse()
            {
                files.push(WaitingFile { path: folder.join(&name), table, segment });
            }
        }
        files.sort_by_key(|file| file.table as usize);
        Ok(files)
    }

    /// The segments that have a file in any of `tables`, oldest first. Other files are not blkheat's.
    pub fn segments(
        &self,
        tables: &[Table],
        mut stranger: impl FnMut(&Path),
    ) -> anyhow::Result<Vec<Segment>> {
        let mut segments = std::collections::BTreeSet::new();
        for table in tables {
            segments.extend(self.dated_files(table.name(), "parquet", &mut stranger)?);
        }
        Ok(segments.into_iter().collect())
    }
}

/// A table's file that is not in its place yet.
pub(crate) struct WaitingFile {
    pub path: PathBuf,
    pub table: Table,
    pub segment: Segment,
}

/// A segment's name. All its epochs start on the UTC date of `start`, and none before `start`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Segment {
    pub start: Time,
    /// Random, so that copying archives together overwrites nothing.
    pub id: u64,
}

impl Segment {
    pub fn new(start: Time) -> Self {
        Self {
            start: start.floor(blkheat_model::units::Span::SECOND),
            id: fastrand::u64(..),
        }
    }

    pub fn parse(name: &str) -> Option<Self> {
        let (start, id) = name.rsplit_once('-')?;
        let start = TimeZone::UTC
            .to_timestamp(DateTime::strptime("%Y-%m-%dT%H%M%S", start).ok()?)
            .ok()?;
        let segment = Self {
            start: start.into(),
            id: u64::from_str_radix(id, 16).ok()?,
        };
        (segment.to_string() == name).then_some(segment)
    }
}

impl std::fmt::Display for Segment {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(
            formatter,
            "{}-{:016x}",
            self.start.timestamp().strftime("%Y-%m-%dT%H%M%S"),
            self.id
        )
    }
}
