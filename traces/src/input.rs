//! Finds the files that a path means, and opens each as plain bytes whatever its compression or encoding.

use std::collections::BTreeMap;
use std::io::{self, Cursor, Read};
use std::os::unix::fs::FileTypeExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use anyhow::{Context, Result, bail, ensure};

use super::{NotATrace, Progress};

const SAMPLE_BYTES: u64 = 256 << 10;

/// One trace: a file, or blktrace's files for each CPU.
#[derive(Debug, Default)]
pub(super) struct Input {
    pub name: String,
    pub files: Vec<PathBuf>,
    /// The device in the names of blktrace's files.
    pub stem: Option<String>,
    pub in_folder: bool,
}

/// Splits `sdb.blktrace.3` and `sdb.blktrace.3.gz` into the device and the CPU.
fn per_cpu(path: &Path) -> Option<(&str, usize)> {
    let (stem, rest) = path.file_name()?.to_str()?.rsplit_once(".blktrace.")?;
    Some((stem, rest.split('.').next()?.parse().ok()?))
}

/// What a folder holds, in order. A folder that cannot be read holds nothing.
fn children(folder: &Path) -> Vec<PathBuf> {
    let entries = std::fs::read_dir(folder).into_iter().flatten().flatten();
    let mut paths: Vec<_> = entries.map(|entry| entry.path()).collect();
    paths.sort();
    paths
}

fn cpu_files(folder: &Path, stem: &str) -> Vec<PathBuf> {
    let folder = if folder.as_os_str().is_empty() {
        Path::new(".")
    } else {
        folder
    };
    children(folder)
        .into_iter()
        .filter(|path| per_cpu(path).is_some_and(|(other, _)| other == stem))
        .collect()
}

fn files_in(folder: &Path, depth: usize, files: &mut Vec<PathBuf>) -> Result<()> {
    std::fs::read_dir(folder).with_context(|| format!("cannot read {}", folder.display()))?;
    for path in children(folder)
        .into_iter()
        .filter(|path| !path.file_name().unwrap_or_default().as_encoded_bytes().starts_with(b"."))
    {
        if path.is_file() {
            files.push(path);
        } else if path.is_dir() && !path.is_symlink() && depth < 8 {
            files_in(&path, depth + 1, files)?;
        }
    }
    Ok(())
}

/// The files that one path stands for: itself, a folder's files, or all of blktrace's files for
/// each CPU.
fn expand(path: &Path) -> Result<Vec<PathBuf>> {
    let folder = path.parent().unwrap_or(path);
    let name = path.file_name().unwrap_or_default().to_string_lossy();
    let is_a_device = || {
        format!(
            "{0} is a device, not an archive or a trace; watch it with `blkheat {0}`, \
             or record it first with `blkheat record {0} --out DIR`",
            path.display()
        )
    };
    let mut files = Vec::new();
    match path.metadata() {
        _ if path == Path::new("-") => files.push(path.to_owned()),
        Ok(found) if found.is_dir() => {
            files_in(path, 0, &mut files)?;
            ensure!(
                !files.is_empty(),
                "{} is an empty folder: nothing is recorded there",
                path.display()
            );
        }
        Ok(found) if found.file_type().is_block_device() => bail!(is_a_device()),
        Ok(_) => {
            files = per_cpu(path)
                .map_or_else(|| vec![path.to_owned()], |(stem, _)| cpu_files(folder, stem))
        }
        Err(error) => {
            files = cpu_files(folder, name.trim_end_matches('.').trim_end_matches(".blktrace"));
            let is_kernel_name = Path::new("/sys/class/block").join(&*name).join("dev").exists();
            ensure!(!files.is_empty() || !is_kernel_name, is_a_device());
            ensure!(!files.is_empty(), "cannot open {}: {error}", path.display());
        }
    }
    Ok(files)
}

/// Turns the user's paths into traces, and tells `progress` how many bytes they have.
pub(super) fn gather(paths: &[PathBuf], progress: &Progress) -> Result<Vec<Input>> {
    let mut inputs = Vec::new();
    let mut sets = BTreeMap::<PathBuf, BTreeMap<usize, PathBuf>>::new();
    for path in paths {
        for file in expand(path)? {
            if let Some((stem, cpu)) = per_cpu(&file) {
                sets.entry(file.with_file_name(stem)).or_default().insert(cpu, file.clone());
                continue;
            }
            let name = if file == Path::new("-") {
                "standard input".to_owned()
            } else {
                file.display().to_string()
            };
            inputs.push(Input {
                name,
                files: vec![file],
                stem: None,
                in_folder: path.is_dir(),
            });
        }
    }
    for (stem, files) in sets {
        let name = format!("{}.blktrace.*", stem.display());
        let last = files.keys().last().map_or(0, |&cpu| cpu.min(8192));
        let missing: Vec<_> = (0..last)
            .filter(|cpu| !files.contains_key(cpu))
            .take(16)
            .map(|cpu| cpu.to_string())
            .collect();
        if !missing.is_empty() {
            log::warn!(
                "{name} lacks the file of CPU {}; what completed there is not counted",
                missing.join(", ")
            );
        }
        let stem = stem.file_name().map(|stem| stem.to_string_lossy().into_owned());
        inputs.push(Input {
            name,
            files: files.into_values().collect(),
            stem,
            in_folder: false,
        });
    }
    let sizes = inputs
        .iter()
        .flat_map(|input| &input.files)
        .filter_map(|file| file.metadata().ok());
    progress.total.store(sizes.map(|file| file.len()).sum(), Relaxed);
    Ok(inputs)
}

type Source = Box<dyn Read + Send>;

/// Adds what it reads to the progress bar.
struct Counted(Source, Arc<Progress>);

impl Read for Counted {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.0
            .read(buffer)
            .inspect(|&read| _ = self.1.read.fetch_add(read as u64, Relaxed))
    }
}

/// Ends at the first damage in compressed data, and remembers it.
struct UpToDamage(Source, Arc<std::sync::OnceLock<String>>);

impl Read for UpToDamage {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        match if self.1.get().is_some() {
            Ok(0)
        } else {
            self.0.read(buffer)
        } {
            Err(error) if error.raw_os_error().is_none() => {
                self.1.get_or_init(|| error.to_string());
                Ok(0)
            }
            result => result,
        }
    }
}

/// Returns the first bytes, and a source that still starts with them.
fn peek(mut source: Source, length: u64) -> io::Result<(Vec<u8>, Source)> {
    let mut start = Vec::new();
    source.by_ref().take(length).read_to_end(&mut start)?;
    Ok((start.clone(), Box::new(Cursor::new(start).chain(source))))
}

/// The plain bytes of one file, with a sample of its start for telling the format.
pub(super) struct Stream {
    sample: Vec<u8>,
    source: Source,
    damage: Arc<std::sync::OnceLock<String>>,
}

impl Stream {
    pub fn open(path: &Path, progress: &Arc<Progress>) -> Result<Self> {
        let source: Source = if path == Path::new("-") {
            Box::new(io::stdin())
        } else {
            Box::new(std::fs::File::open(path)?)
        };
        Self::new(Box::new(Counted(source, progress.clone())))
    }

    pub fn new(source: Source) -> Result<Self> {
        let damage = Arc::default();
        let (magic, source) = peek(source, 8)?;
        let guarded =
            |decoder: Source| Box::new(UpToDamage(decoder, Arc::clone(&damage))) as Source;
        let source = match magic[..] {
            [0x1f, 0x8b, ..] => guarded(Box::new(flate2::read::MultiGzDecoder::new(source))),
            [0x28, 0xb5, 0x2f, 0xfd, ..] | [0x50..=0x5f, 0x2a, 0x4d, 0x18, ..] => {
                guarded(Box::new(zstd::Decoder::new(source)?))
            }
            _ => source,
        };
        let (start, source) = peek(source, 512)?;
        refuse_containers(&start)?;
        let (sample, source) = peek(as_utf8(&start, source), SAMPLE_BYTES)?;
        Ok(Self { sample, source, damage })
    }

    /// The first bytes, which reading yields again.
    pub fn sample(&self) -> &[u8] {
        &self.sample
    }

    pub fn sample_is_whole(&self) -> bool {
        (self.sample.len() as u64) < SAMPLE_BYTES
    }

    /// Why compressed data ended early, once reading has reached that point.
    pub fn damage(&self) -> Option<&str> {
        self.damage.get().map(String::as_str)
    }
}

impl Read for Stream {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.source.read(buffer)
    }
}

fn refuse_containers(start: &[u8]) -> Result<()> {
    let advice = match start {
        [0xfd, b'7', b'z', b'X', b'Z', ..] => {
            "it is compressed with xz; use `xzcat FILE | blkheat COMMAND -`"
        }
        [b'B', b'Z', b'h', _, 0x31, 0x41, ..] => {
            "it is compressed with bzip2; use `bzcat FILE | blkheat COMMAND -`"
        }
        [b'P', b'K', 3, 4, ..] => "it is a zip file or a spreadsheet; unpack it, or save it as CSV",
        [b'P', b'A', b'R', b'1', ..] => {
            "it is a Parquet file; name the archive's top folder, the one that holds cells/"
        }
        [b'P', b'E', b'R', b'F', b'I', b'L', b'E', ..] => {
            "it is perf's binary data; use `perf script -i FILE | blkheat COMMAND -`"
        }
        _ if start.get(257..262) == Some(b"ustar") => {
            "it is a tar file; unpack it and name the folder"
        }
        _ => return Ok(()),
    };
    bail!(NotATrace(advice.into()))
}

/// Decodes UTF-16 and drops a byte-order mark. Without a mark, a zero in every second byte means
/// UTF-16.
fn as_utf8(start: &[u8], source: Source) -> Source {
    let zeros_at = |side: usize| {
        start.len() >= 8
            && start
                .chunks_exact(2)
                .take(16)
                .all(|pair| pair[side] == 0 && pair[1 - side] != 0)
    };
    let mark: &[u8] = match start {
        [0xef, 0xbb, 0xbf, ..] | [0xff, 0xfe, ..] | [0xfe, 0xff, ..] => &[],
        _ if zeros_at(1) => &[0xff, 0xfe],
        _ if zeros_at(0) => &[0xfe, 0xff],
        _ => return source,
    };
    Box::new(
        encoding_rs_io::DecodeReaderBytesBuilder::new()
            .utf8_passthru(true)
            .strip_bom(true)
            .build(mark.chain(source)),
    )
}
