//! What the stagings share: disks, victims, the question and the cure.

use serde_json::Value;

use crate::disks::*;
use crate::fixes::Pasted;
use crate::support::{Background, Lab, in_repository, items, provided, sleep, wait_for};

/// The milliseconds that the disks take for a request. They serve one at a time, of at most 32 KiB.
pub const SPEEDS: [u32; 2] = [8, 3];

pub fn serial_disk(lab: &Lab, name: &str, mebibytes: u32, milliseconds: u32) -> String {
    null_disk(
        lab,
        name,
        mebibytes,
        &format!(
            "irqmode=2 completion_nsec={milliseconds}000000 hw_queue_depth=1 max_sectors=64 discard=1"
        ),
    )
}

/// One of the disks that only this guest has.
pub fn odd_disk(lab: &Lab, serial: &str) -> String {
    provided("BLKHEAT_ODD_DISKS");
    lab.run("modprobe -a nvme virtio_blk");
    let listing = format!(
        "grep -lx '{serial} *' /sys/block/*/serial /sys/block/*/device/serial | cut -d/ -f4 | grep -v 'nvme.*c' || true"
    );
    wait_for("the disk", || {
        lab.run(&listing).lines().next().map(|name| format!("/dev/{name}"))
    })
}

pub fn mount_data(lab: &Lab, kind: &str, disk: &str, options: &str) {
    let making = if kind == "ext4" {
        "-F -E nodiscard,lazy_journal_init=1 -O uninit_bg -b 4096 -N 16000 -J size=8"
    } else {
        "-f -K"
    };
    let own = if kind == "ext4" { ",noinit_itable" } else { "" };
    lab.run(&format!("modprobe -a crc32c_generic {kind}; mkfs.{kind} -q {making} {disk}; mkdir data; mount -o noatime{own},{options} {disk} data"));
    lab.finally("for try in $(seq 300); do umount data && break; sleep 0.2; done");
    lab.run("dd if=/dev/zero of=data/table bs=1M count=4 oflag=direct");
}

/// A disk with ext4 on `data`, and a small file `data/table` in that.
pub fn filesystem(milliseconds: u32, scheduler: &str) -> (Lab, String) {
    let lab = guest();
    let disk = serial_disk(&lab, "nullbdata", 16_384, milliseconds);
    mount_data(&lab, "ext4", &disk, "nodiscard");
    lab.run(&format!("echo {scheduler} > /sys/block/nullbdata/queue/scheduler"));
    (lab, disk)
}

/// Writeback throttling would keep the queue of writes and discards so short that a reader hardly waits.
pub fn without_writeback_throttling(lab: &Lab) {
    lab.run("echo 0 > /sys/block/nullbdata/queue/wbt_lat_usec");
}

/// A script in a cgroup that ends with the test. Its memory is limited, so that it never finds its files cached.
pub fn batch_job(lab: &Lab, tenant: &str, script: &str) -> Background {
    cgroup(lab, tenant);
    lab.run(&format!("mkdir -p /sys/fs/cgroup/{tenant}/job; echo +memory > /sys/fs/cgroup/{tenant}/cgroup.subtree_control; echo 8M > /sys/fs/cgroup/{tenant}/job/memory.high"));
    cgroup(lab, &format!("{tenant}/job"));
    lab.write("job.sh", script);
    lab.start(&in_cgroup(&format!("{tenant}/job"), "bash job.sh"))
}

/// The command for an SQLite that runs one statement again and again.
pub fn repeating(settings: &str, statement: &str) -> String {
    let input = format!("echo '{settings}'; echo .timer on; yes '{statement}'");
    format!("stdbuf -oL sqlite3 data/rows.db < <({input})")
}

/// Some words of a fix's command, and some that every setting which it changes must hold.
pub type Cure<'a> = [&'a str; 2];

pub const PAUSE: Cure<'static> = ["kill -STOP", "stopped"];
pub const CAP: Cure<'static> = ["rbps=", "/batch/io.max"];

/// A program that prints how long its work takes, as SQLite's timer does.
pub struct Victim {
    program: Background,
    pub process: &'static str,
}

impl Victim {
    fn start(lab: &Lab, tenant: &str, command: &str, process: &'static str) -> Self {
        cgroup(lab, tenant);
        Self::of(lab.start(&in_cgroup(tenant, command)), process)
    }

    pub fn of(program: Background, process: &'static str) -> Self {
        let victim = Self { program, process };
        victim.seconds();
        victim
    }

    pub fn reading(lab: &Lab, tenant: &str, file: &str, threads: u32, pause: f64) -> Self {
        let script = in_repository("tests/python/reader.py");
        Self::start(
            lab,
            tenant,
            &format!("python3 -S {script} {file} {threads} {pause}"),
            "python3",
        )
    }

    /// One that asks for little, as a database with a good cache does.
    pub fn light(lab: &Lab, tenant: &str, file: &str) -> Self {
        Self::reading(lab, tenant, file, 1, 0.05)
    }

    pub fn sqlite(lab: &Lab, tenant: &str, command: &str) -> Self {
        Self::start(lab, tenant, command, "sqlite3")
    }

    fn times(&self) -> Vec<f64> {
        let said = self.program.said();
        said.lines()
            .filter_map(|line| {
                line.strip_prefix("Run Time: real ")?.split(' ').next()?.parse().ok()
            })
            .collect()
    }

    /// The mean of its next few times.
    pub fn seconds(&self) -> f64 {
        let before = self.times().len();
        sleep(1.5);
        let later = wait_for("the victim's times", || {
            Some(self.times().split_off(before)).filter(|times| times.len() >= 3)
        });
        later.iter().sum::<f64>() / later.len() as f64
    }

    /// Waits until it takes three times as long as it did.
    pub fn suffering(&self, calm: f64) -> f64 {
        let mut times = (0..40).map(|_| self.seconds());
        times
            .find(|&time| time > 3.0 * calm)
            .unwrap_or_else(|| panic!("the victim takes {} s, and took {calm} s", self.seconds()))
    }

    /// It must still suffer when the fix is pasted, and no longer afterwards. Then the fix is undone.
    pub fn expect_cure(&self, lab: &Lab, found: &Value, [sort, place]: Cure<'_>, calm: f64) {
        let troubled = self.suffering(calm);
        let fix = Pasted::run(lab, found, sort, place);
        self.expect_recovery(troubled);
        fix.undo();
    }

    /// It must come to take under half as long, within about a minute.
    pub fn expect_recovery(&self, troubled: f64) {
        let mut times = (0..40).map(|_| self.seconds());
        let cured = times.find(|&time| time < troubled / 2.0);
        println!("cured: {troubled:.4} s to {cured:.4?} s");
        assert!(cured.is_some(), "the cure has not helped");
    }
}

/// What the gravest finding must say.
#[derive(Clone, Copy, Default)]
pub struct Expected<'a> {
    pub kind: &'a str,
    /// Its process, or else its member, or its device.
    pub culprit: &'a str,
    pub victim: Option<&'a str>,
}

impl Expected<'_> {
    pub fn is_met_by(&self, found: &Value) -> bool {
        let blames_it = ["process", "member", "tenant", "device"]
            .iter()
            .any(|key| found[key] == self.culprit);
        let names =
            |process| items(&found["victims"]).iter().any(|victim| victim["process"] == process);
        found["kind"] == self.kind
            && found["severity"] != "note"
            && blames_it
            && self.victim.is_none_or(names)
    }
}

/// Asks `why`, as often as `BLKHEAT_ASKS` says. Each answer must lead with the expected finding.
pub fn ask(lab: &Lab, staging: &str, device: &str, expected: Expected<'_>) -> Value {
    let times = std::env::var("BLKHEAT_ASKS").map_or(1, |times| times.parse().unwrap());
    let answers: Vec<_> = (0..times)
        .map(|_| lab.json(&format!("blkheat why --live 7s {device} --json"))["findings"].clone())
        .collect();
    let (right, wrong): (Vec<_>, Vec<_>) =
        answers.iter().partition(|findings| expected.is_met_by(&findings[0]));
    println!(
        "staged: {staging}: {} by {} in {} of {times}",
        expected.kind,
        expected.culprit,
        right.len()
    );
    assert!(wrong.is_empty(), "{}\n{}", wrong[0], lab.run(&format!("blkheat why --live 6s {device}; blkheat waits --live 3s {device}; blkheat tenants --live 2s {device}")));
    let found = right[right.len() - 1][0].clone();
    println!("{}\n{}", found["text"], found["remedy"]);
    found
}
