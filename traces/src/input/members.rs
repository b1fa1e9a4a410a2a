//! The files inside a tar or zip file, one after another. Their names are only ever shown, and never opened.

use std::cell::Cell;
use std::collections::BTreeMap;
use std::fs::File;
use std::io::{self, BufReader, Read, Seek};
use std::path::{Component, Path, PathBuf};
use std::sync::mpsc::{SyncSender, sync_channel};

use anyhow::{Context, Result, bail, ensure};

use super::stream::{Source, no_room};
use super::{Input, Stream, per_cpu, piped};
use crate::NotATrace;

const MOST_HEADER_BYTES: u64 = 1 << 20;

pub(crate) struct Member {
    pub path: PathBuf,
    pub source: Source,
}

type Members = SyncSender<Result<Member>>;

#[derive(Clone, Copy)]
pub(crate) enum Container {
    Tar,
    Zip,
}

impl Container {
    pub fn detect(sample: &[u8]) -> Option<Self> {
        // The oldest kind of tar has no mark, but every kind has a checksum.
        let is_tar = sample.get(..512).map(tar::Header::from_byte_slice).is_some_and(|header| {
            let mut summed = header.clone();
            summed.set_cksum();
            header.cksum().ok() == summed.cksum().ok()
        });
        is_tar
            .then_some(Self::Tar)
            .or(sample.starts_with(b"PK\x03\x04").then_some(Self::Zip))
    }

    /// A member must be read or dropped before the next one comes. An error is the last item.
    pub fn members(self, stream: Stream) -> impl Iterator<Item = Result<Member>> {
        let (members, received) = sync_channel(0);
        std::thread::spawn(move || {
            let outcome = match self {
                Self::Tar => unpack_tar(stream, &members),
                Self::Zip => unpack_zip(stream, &members),
            };
            if let Err(error) = outcome {
                // A reader that has gone needs no news.
                let _ = members.send(Err(error));
            }
        });
        received.into_iter()
    }
}

/// Hidden files are left out, as in a folder, and so is what macOS adds.
fn is_hidden(path: &Path) -> bool {
    let mut parts = path.components();
    parts.any(|part| matches!(part, Component::Normal(name) if name.as_encoded_bytes().starts_with(b".") || name == "__MACOSX"))
}

fn hand_over(members: &Members, path: PathBuf, length: u64, content: &mut dyn Read) -> Result<()> {
    if is_hidden(&path) {
        return Ok(());
    }
    let (inlet, source) = piped::pipe();
    ensure!(members.send(Ok(Member { path, source })).is_ok(), "nobody reads on");
    inlet.fill(|writer| {
        ensure!(io::copy(content, writer)? >= length, "the file that holds it ends early");
        Ok(())
    });
    Ok(())
}

/// The tar crate holds a long name or a PAX header in memory, whatever length it claims. So beyond the members'
/// contents it may read only a little.
struct Rationed<'a> {
    stream: BufReader<Stream>,
    position: u64,
    limit: &'a Cell<u64>,
}

impl Read for Rationed<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let left = self.limit.get().saturating_sub(self.position);
        if left == 0 {
            let limit = MOST_HEADER_BYTES >> 20;
            return Err(io::Error::other(format!(
                "a member's name or header is longer than the limit of {limit} MiB"
            )));
        }
        let read = self.stream.by_ref().take(left).read(buffer)?;
        self.position += read as u64;
        Ok(read)
    }
}

fn unpack_tar(stream: Stream, members: &Members) -> Result<()> {
    let limit = Cell::new(MOST_HEADER_BYTES);
    let mut archive = tar::Archive::new(Rationed {
        stream: BufReader::new(stream),
        position: 0,
        limit: &limit,
    });
    for entry in archive.entries()? {
        let mut entry = entry?;
        let kind = entry.header().entry_type();
        let stored_bytes = if kind.is_gnu_sparse() {
            entry.header().entry_size()?
        } else {
            entry.size()
        };
        limit.set((entry.raw_file_position() + MOST_HEADER_BYTES).saturating_add(stored_bytes));
        if kind.is_file() || kind.is_gnu_sparse() {
            hand_over(members, entry.path()?.into_owned(), entry.size(), &mut entry)?;
        }
    }
    // A checksum comes at the very end of compressed data.
    let mut rest = archive.into_inner().stream;
    io::copy(&mut rest, &mut io::sink())?;
    rest.get_ref().damage().map_or(Ok(()), |cause| bail!("{cause}"))
}

fn unpack_zip(stream: Stream, members: &Members) -> Result<()> {
    let file = stream.into_file()?;
    let mut archive = zip::ZipArchive::new(BufReader::new(File::open(&file.path)?)).context(
        "a zip file lists its members at its end, and that cannot be read; `zip -FF` may repair it",
    )?;
    if ["[Content_Types].xml", "mimetype"]
        .iter()
        .any(|name| archive.index_for_name(name).is_some())
    {
        bail!(NotATrace("it is a spreadsheet or another document; save it as CSV".into()));
    }
    for position in 0..archive.len() {
        let mut entry = archive.by_index(position)?;
        if entry.is_file() {
            let path = String::from_utf8_lossy(entry.name_raw()).into_owned();
            hand_over(members, path.into(), entry.size(), &mut entry)?;
        }
    }
    Ok(())
}

/// blktrace's files for each CPU are merged by time, so those in a container wait in compressed temporary files.
#[derive(Default)]
pub(crate) struct Spools(BTreeMap<PathBuf, BTreeMap<usize, (PathBuf, File)>>);

impl Spools {
    /// Keeps a member that is one of those files, and returns any other.
    pub fn keep(&mut self, member: Member) -> Result<Option<Member>> {
        let Some((stem, cpu)) = per_cpu(&member.path) else {
            return Ok(Some(member));
        };
        let mut file = tempfile::tempfile().with_context(no_room)?;
        let mut encoder = zstd::Encoder::new(&mut file, 1)?;
        match io::copy(&mut { member.source }, &mut encoder) {
            Err(error) if error.raw_os_error().is_some() => {
                return Err(error).with_context(no_room);
            }
            // The container itself tells of a member that ends early.
            _ => encoder.finish().with_context(no_room)?.rewind()?,
        }
        self.0
            .entry(member.path.with_file_name(stem))
            .or_default()
            .insert(cpu, (member.path.clone(), file));
        Ok(None)
    }

    pub fn into_traces(
        self,
        container: &Input,
    ) -> impl Iterator<Item = Result<(Input, Vec<Stream>)>> {
        self.0.into_iter().map(|(stem, files)| {
            let paths = files.iter().map(|(&cpu, (path, _))| (cpu, path.clone())).collect();
            let input = Input::of_cpus(Path::new(&container.member(&stem).name), &paths);
            let streams = files.into_values().map(|(_, file)| Stream::new(Box::new(file)));
            Ok((input, streams.collect::<Result<_>>()?))
        })
    }
}
