//! One file as plain bytes, whatever its compression or encoding.

use std::fs::File;
use std::io::{self, BufReader, Cursor, Read};
use std::path::{Path, PathBuf};
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, OnceLock};

use anyhow::{Context, Result, bail};
use encoding_rs_io::DecodeReaderBytesBuilder;
use tempfile::NamedTempFile;

use crate::Progress;
use crate::vscsi_version::is_vscsi;

/// A download is sometimes compressed once more on its way.
const MOST_LAYERS: usize = 3;
/// The strongest preset of xz needs 65 MiB.
const MOST_XZ_KIB: u32 = 136 << 10;
const SAMPLE_BYTES: u64 = 256 << 10;

pub(crate) type Source = Box<dyn Read + Send>;

/// Adds what it reads to the progress bar.
struct Counted(Source, Arc<Progress>);

impl Read for Counted {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.0
            .read(buffer)
            .inspect(|&read| _ = self.1.read.fetch_add(read as u64, Relaxed))
    }
}

/// Ends at the first damage in compressed or converted data, and remembers it.
struct UpToDamage(Source, Arc<OnceLock<String>>);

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
pub(crate) struct Stream {
    sample: Vec<u8>,
    source: Source,
    damage: Arc<OnceLock<String>>,
    /// The file that holds these very bytes, if one does.
    plain_file: Option<PathBuf>,
}

impl Stream {
    pub fn open(path: &Path, progress: &Arc<Progress>) -> Result<Self> {
        let is_standard_input = path == Path::new("-");
        let source: Source = if is_standard_input {
            Box::new(io::stdin())
        } else {
            Box::new(File::open(path)?)
        };
        let file = (!is_standard_input && path.is_file()).then(|| path.to_owned());
        Self::decoded(Box::new(Counted(source, progress.clone())), file)
    }

    pub fn new(source: Source) -> Result<Self> {
        Self::decoded(source, None)
    }

    fn decoded(source: Source, mut plain_file: Option<PathBuf>) -> Result<Self> {
        let damage = Arc::<OnceLock<String>>::default();
        let start_of = |source| peek(Box::new(UpToDamage(source, damage.clone())), 512);
        let (mut start, mut source) = start_of(source)?;
        // A vSCSI file starts with a serial number, which can look like any mark.
        if !is_vscsi(&start) {
            for _ in 0..MOST_LAYERS {
                let Some(decoder) = decoder_for(&start) else {
                    break;
                };
                (start, source) = start_of(decoder(source)?)?;
                plain_file = None;
            }
            // This decodes by the byte-order mark, and passes all else through as it is.
            source = Box::new(
                DecodeReaderBytesBuilder::new()
                    .utf8_passthru(true)
                    .strip_bom(true)
                    .build(source),
            );
        }
        let (sample, source) = peek(source, SAMPLE_BYTES)?;
        if let Some(cause) = damage.get().filter(|_| sample.is_empty()) {
            bail!("nothing of it can be read: {cause}");
        }
        Ok(Self { sample, source, damage, plain_file })
    }

    /// The bytes as a file, for what has to jump about in them or to hand them to another program.
    pub fn into_file(mut self) -> Result<OnDisk> {
        if let Some(path) = self.plain_file {
            return Ok(OnDisk { path: std::path::absolute(path)?, copy: None });
        }
        let mut copy = NamedTempFile::new().with_context(no_room)?;
        io::copy(&mut self, &mut copy).with_context(no_room)?;
        if let Some(cause) = self.damage() {
            bail!("it cannot be read to its end: {cause}");
        }
        Ok(OnDisk { path: copy.path().to_owned(), copy: Some(copy) })
    }

    /// The first bytes, which reading yields again.
    pub fn sample(&self) -> &[u8] {
        &self.sample
    }

    /// The same bytes from the first `mark` on, however far in that is. It is empty if there is none.
    pub fn skip_to(mut self, mark: &[u8]) -> Result<Self> {
        let mut window = Vec::new();
        while self.source.by_ref().take(SAMPLE_BYTES).read_to_end(&mut window)? > 0 {
            if let Some(start) = memchr::memmem::find(&window, mark) {
                self.source = Box::new(Cursor::new(window.split_off(start)).chain(self.source));
                break;
            }
            window.drain(..window.len().saturating_sub(mark.len()));
        }
        let (sample, source) = peek(self.source, SAMPLE_BYTES)?;
        Ok(Self {
            sample,
            source,
            damage: self.damage,
            plain_file: None,
        })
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

fn decoder_for(start: &[u8]) -> Option<fn(Source) -> io::Result<Source>> {
    Some(match start {
        [0x1f, 0x8b, ..] => |source| Ok(Box::new(flate2::read::MultiGzDecoder::new(source))),
        [0x28, 0xb5, 0x2f, 0xfd, ..] | [0x50..=0x5f, 0x2a, 0x4d, 0x18, ..] => {
            |source| Ok(Box::new(zstd::Decoder::new(source)?))
        }
        [b'B', b'Z', b'h', b'1'..=b'9', 0x31 | 0x17, ..] => {
            |source| Ok(Box::new(bzip2::read::MultiBzDecoder::new(source)))
        }
        [0xfd, b'7', b'z', b'X', b'Z', ..] => |source| {
            Ok(Box::new(lzma_rust2::XzReader::new_mem_limit(
                BufReader::new(source),
                true,
                MOST_XZ_KIB,
            )))
        },
        _ => return None,
    })
}

/// A file, which is deleted with this if it is only a copy.
pub(crate) struct OnDisk {
    pub path: PathBuf,
    copy: Option<NamedTempFile>,
}

impl OnDisk {
    pub fn is_a_copy(&self) -> bool {
        self.copy.is_some()
    }
}

pub(super) fn no_room() -> String {
    format!(
        "cannot copy it to {}; point TMPDIR at a folder with room",
        std::env::temp_dir().display()
    )
}
