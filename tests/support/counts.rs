//! Reads, writes, bytes read and bytes written, as each witness counts them.

use serde_json::Value;

use super::{Lab, items, number};

pub type Counts = [u64; 4];

/// Requests of many sizes, in both directions and many at once. They stay below 64 MiB, where RAID 1
/// would split one and `/proc/diskstats` count both halves.
pub const MIXED: &str = "--rw=randrw --bssplit=4k/60:16k/25:64k/15 --ioengine=libaio --iodepth=8 --size=60M --number_ios=1500";

pub fn of_json(device: &Value) -> Counts {
    ["reads", "writes", "read_bytes", "write_bytes"].map(|key| number(&device[key]))
}

pub fn sum(all: impl IntoIterator<Item = Counts>) -> Counts {
    all.into_iter()
        .fold([0; 4], |sum, counts| std::array::from_fn(|kind| sum[kind] + counts[kind]))
}

pub fn fio_command(target: &str, options: &str) -> String {
    format!(
        "fio --name=load --filename={target} --direct=1 --thread --norandommap --output-format=json {options}"
    )
}

pub fn of_fio(report: &Value) -> Counts {
    let job = |job: &Value| {
        [
            ("read", "total_ios"),
            ("write", "total_ios"),
            ("read", "io_bytes"),
            ("write", "io_bytes"),
        ]
        .map(|(side, key)| number(&job[side][key]))
    };
    sum(items(&report["jobs"]).iter().map(job))
}

pub fn fio(lab: &Lab, target: &str, options: &str) -> Counts {
    of_fio(&lab.json(&fio_command(target, options)))
}

/// What the processes of this name submitted, in a device's result of `tenants`.
pub fn of_process(result: &Value, name: &str) -> Counts {
    let processes = items(&result["tenants"]).iter().flat_map(|tenant| items(&tenant["processes"]));
    sum(processes.filter(|process| process["name"] == name).map(of_json))
}

/// A device's line of `/proc/diskstats`, from its first counter on.
#[derive(Clone, Debug)]
pub struct DiskStats(pub Vec<u64>);

impl DiskStats {
    pub fn read(node: &str) -> Self {
        let dev = std::os::unix::fs::MetadataExt::rdev(&std::fs::metadata(node).unwrap());
        let wanted = [(dev >> 8) & 0xfff, (dev & 0xff) | (dev >> 12) & !0xff];
        let table = std::fs::read_to_string("/proc/diskstats").unwrap();
        let mut lines = table.lines().map(|line| {
            line.split_whitespace()
                .filter_map(|word| word.parse().ok())
                .collect::<Vec<u64>>()
        });
        Self(lines.find(|line| line[..2] == wanted).unwrap()[2..].to_vec())
    }

    pub fn since(&self, earlier: &Self) -> Self {
        Self(
            self.0
                .iter()
                .zip(&earlier.0)
                .map(|(now, then)| now.saturating_sub(*then))
                .collect(),
        )
    }

    pub fn counts(&self) -> Counts {
        [self.0[0], self.0[4], self.0[2] * 512, self.0[6] * 512]
    }
}

/// Every request must be either counted or lost, and the bytes of those that were counted must be right.
///
/// Some hosts' kernels keep a rare completion from the probe. Debian's do not, so a guest may lose none.
/// The loads on the host have one size of request, which is how the bytes of a lost one are known.
pub fn assert_counted(summary: &Value, expected: Counts) {
    let device = &summary["device"];
    let lost = number(&summary["lost"]);
    let [expected_reads, expected_writes, expected_read_bytes, expected_write_bytes] = expected;
    let requests = expected_reads + expected_writes;
    assert!(requests > 0, "the load made no request");
    if lost == 0 {
        return assert_eq!(of_json(summary), expected, "{device}");
    }
    assert!(
        std::env::var_os("BLKHEAT_GUEST").is_none(),
        "{device} lost {lost} requests in a guest"
    );
    assert!(lost <= 5 + requests / 500, "{device} lost {lost} of {requests} requests");

    let [reads, writes, read_bytes, write_bytes] = of_json(summary);
    assert_eq!(
        reads + writes + lost,
        requests,
        "{device}: counted and lost, against those made"
    );
    assert!(reads <= expected_reads && writes <= expected_writes, "{device}: {summary}");
    let size = (expected_read_bytes + expected_write_bytes) / requests;
    assert_eq!((read_bytes, write_bytes), (reads * size, writes * size), "{device}: bytes");
}

/// Records a load on `node`, and holds the result against fio's counts and the kernel's.
pub fn check_against_fio_and_diskstats(lab: &Lab, typed: &str, node: &str, load: &str) -> Value {
    lab.run("rm -rf heat");
    let recorder = lab.trace(&format!("record {typed} --out heat --epoch 1s"));
    let before = DiskStats::read(node);
    let submitted = fio(lab, node, load);
    let kernel = DiskStats::read(node).since(&before);
    recorder.stop();
    let summary = lab.device("summary heat");
    assert_counted(&summary, submitted);
    assert_counted(&summary, kernel.counts());
    summary
}
