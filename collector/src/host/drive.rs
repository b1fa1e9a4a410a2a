//! What a drive says about itself: in sysfs to anybody, and in NVMe's log pages to root, if nvme-cli is installed.

use std::path::PathBuf;

use blkheat_model::epoch::DriveCounter;

use super::blocks::{children, read_line};
use super::{Block, system_tool};

const HEALTH_PAGE: u8 = 2;
const HEALTH_BYTES: usize = 512;
const AMAZON_PAGE: u8 = 0xd0;
const AMAZON_BYTES: usize = 4096;
const AMAZON_MAGIC: u64 = 0x3c23_b510;
const AMAZON_MODEL: &str = "Amazon Elastic Block Store";

type Counters = Vec<(DriveCounter, u64)>;

/// A little-endian number of at most eight bytes. Of the counters that have sixteen, the lower half is plenty.
fn number(page: &[u8], bytes: std::ops::Range<usize>) -> u64 {
    page[bytes].iter().rev().fold(0, |number, &byte| number << 8 | u64::from(byte))
}

fn parse_health(page: &[u8]) -> Counters {
    if page.len() < HEALTH_BYTES {
        return Vec::new();
    }
    vec![
        (DriveCounter::CriticalWarning, number(page, 0..1)),
        (DriveCounter::Kelvin, number(page, 1..3)),
        (DriveCounter::SparePercent, number(page, 3..4)),
        (DriveCounter::SpareThresholdPercent, number(page, 4..5)),
        (DriveCounter::LifeUsedPercent, number(page, 5..6)),
        (DriveCounter::MediaErrors, number(page, 160..168)),
        // A drive slows down in two steps, and counts the time of each.
        (DriveCounter::ThrottledSeconds, number(page, 224..228) + number(page, 228..232)),
    ]
}

/// The magic number and six counts of requests, bytes and times come first.
fn parse_amazon(page: &[u8]) -> Counters {
    if page.len() < AMAZON_BYTES || number(page, 0..4) != AMAZON_MAGIC {
        return Vec::new();
    }
    vec![
        (DriveCounter::VolumeOverRequestsUs, number(page, 56..64)),
        (DriveCounter::VolumeOverBytesUs, number(page, 64..72)),
        (DriveCounter::InstanceOverRequestsUs, number(page, 72..80)),
        (DriveCounter::InstanceOverBytesUs, number(page, 80..88)),
    ]
}

impl Block {
    /// The folder of an NVMe disk's controller. A multipath head has several, and this is the first.
    pub(super) fn controller(&self) -> Option<PathBuf> {
        let device = self.folder().join("device");
        let mut candidates = [device.clone()].into_iter().chain(children(device));
        candidates.find(|folder| folder.join("transport").exists())
    }
}

#[derive(Clone)]
pub(crate) enum Drive {
    Nvme { controller: PathBuf },
    Scsi { timeouts: PathBuf },
}

fn log_page(controller: &std::path::Path, page: u8, bytes: usize) -> Option<Vec<u8>> {
    let node = std::path::Path::new("/dev").join(controller.canonicalize().ok()?.file_name()?);
    // Without the right to open it, starting the tool would be in vain.
    std::fs::File::open(&node).ok()?;
    let mut command = system_tool("nvme")?;
    // With `--rae`, an event that the page reports is left for the kernel and for other monitors.
    command.arg("get-log").arg(node).args([
        "--raw-binary",
        "--rae",
        &format!("--log-id={page}"),
        &format!("--log-len={bytes}"),
    ]);
    let output = command.output().ok()?;
    output.status.success().then_some(output.stdout)
}

fn by_sensor(controller: &std::path::Path) -> Counters {
    let mut counters = Vec::new();
    if let Some(sensor) = children(controller)
        .into_iter()
        .find(|folder| folder.join("temp1_input").exists())
    {
        let read = |file| read_line(sensor.join(file))?.parse::<i64>().ok();
        counters.extend(read("temp1_input").map(|thousandths| {
            (DriveCounter::Kelvin, (thousandths + 273_150).max(0) as u64 / 1000)
        }));
        counters.extend(
            read("temp1_alarm")
                .map(|alarm| (DriveCounter::TemperatureAlarm, u64::from(alarm != 0))),
        );
    }
    counters
}

impl Drive {
    pub fn of(block: &Block) -> Option<Self> {
        let disk = block.disk();
        let timeouts = disk.folder().join("device/iotmo_cnt");
        if timeouts.exists() {
            return Some(Self::Scsi { timeouts });
        }
        Some(Self::Nvme { controller: disk.controller()? })
    }

    /// This can take as long as the drive does.
    pub fn counters(&self) -> Counters {
        match self {
            Self::Scsi { timeouts } => {
                let count = read_line(timeouts)
                    .and_then(|count| u64::from_str_radix(count.strip_prefix("0x")?, 16).ok());
                Vec::from_iter(count.map(|count| (DriveCounter::Timeouts, count)))
            }
            // These volumes have no health to speak of.
            Self::Nvme { controller }
                if read_line(controller.join("model")).as_deref() == Some(AMAZON_MODEL) =>
            {
                parse_amazon(&log_page(controller, AMAZON_PAGE, AMAZON_BYTES).unwrap_or_default())
            }
            Self::Nvme { controller } => match log_page(controller, HEALTH_PAGE, HEALTH_BYTES) {
                Some(page) => parse_health(&page),
                None => by_sensor(controller),
            },
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(blkheat_model::testing::seeded(64))]

        #[test]
        fn a_page_that_is_cut_or_foreign_says_nothing(page in prop::collection::vec(any::<u8>(), 0..5000)) {
            prop_assert_eq!(parse_health(&page).is_empty(), page.len() < HEALTH_BYTES);
            prop_assert_eq!(parse_amazon(&page), []);
        }

        #[test]
        fn amazons_times_follow_its_six_totals(totals: [u64; 6], times: [u64; 4]) {
            let words = [AMAZON_MAGIC].into_iter().chain(totals).chain(times);
            let mut page: Vec<_> = words.flat_map(u64::to_le_bytes).collect();
            page.resize(AMAZON_BYTES, 0xff);
            prop_assert_eq!(parse_amazon(&page).into_iter().map(|(_, time)| time).collect::<Vec<_>>(), times);
        }
    }
}
