//! The receipt beside a journal, which says how much of it has been synced.
//!
//! A journal that was cut short looks just like one that a crash has ended, and only its receipt can tell
//! them apart. It is written after the journal's sync and is never synced itself, so it may claim too
//! little but never too much.

use std::fs::File;
use std::os::unix::fs::FileExt;
use std::path::Path;

use blkheat_model::units::Time;

use crate::steps::step_done;

const HEADING: &[u8] = b"blkheat receipt 1\n";

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Receipt {
    /// So many bytes of the journal are on the disk.
    pub synced: u64,
    /// The Parquet files hold all that is in so many of them.
    pub published: u64,
    /// The end of the last synced epoch.
    pub until: Time,
}

impl Receipt {
    /// The heading, the three numbers, and the CRC-32 of all that.
    fn bytes(self) -> Vec<u8> {
        let numbers = [self.synced, self.published, self.until.0 as u64].map(u64::to_le_bytes);
        let mut bytes = [HEADING, numbers.as_flattened()].concat();
        bytes.extend(crc32fast::hash(&bytes).to_le_bytes());
        bytes
    }

    pub fn write(self, file: &File) -> std::io::Result<()> {
        file.write_all_at(&self.bytes(), 0).inspect(|()| step_done())
    }

    /// `None` if it is missing or damaged.
    pub fn read(path: &Path) -> Option<Self> {
        let bytes = std::fs::read(path).ok()?;
        let (numbers, _) = bytes.strip_prefix(HEADING)?.as_chunks();
        let [synced, published, until] = numbers.first_chunk()?.map(u64::from_le_bytes);
        let receipt = Self { synced, published, until: Time(until as i64) };
        (receipt.bytes() == bytes).then_some(receipt)
    }
}
