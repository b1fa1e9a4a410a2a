//! Pastes a printed fix and its undo, and watches everything that a fix could touch.

use std::collections::BTreeSet;

use serde_json::Value;

use crate::disks::{cgroup, in_cgroup};
use crate::support::{Background, Lab, items, wait_for};

/// A line for each setting that is made, and for each process that is stopped.
const SETTINGS: &str = r#"shopt -s nullglob
    grep -rv '^max$' /sys/fs/cgroup --include io.max --include memory.max --include memory.high || true
    grep . /proc/sys/vm/dirty_* /proc/sys/dev/raid/* /sys/block/*/queue/{read_ahead_kb,discard_max_bytes} \
        /sys/block/*/md/sync_speed_m* /sys/block/*/dm/suspended /sys/fs/btrfs/*/bdi/read_ahead_kb
    grep ^/dev /proc/mounts || true
    [ ! -e /dev/mapper/control ] || dmsetup table
    ps -eo stat=,pid=,comm= | sed -n 's/^T[^ ]* */stopped /p'"#;

/// A fix that has been run, beside a bystander that has the culprit's name and a cgroup of its own.
pub struct Pasted<'a> {
    lab: &'a Lab,
    undo: String,
    bystander: Background,
    before: BTreeSet<String>,
}

impl<'a> Pasted<'a> {
    /// The command must hold `sort`, and each setting that it changes must hold `place`.
    pub fn run(lab: &'a Lab, found: &Value, sort: &str, place: &str) -> Self {
        let [fix] = items(&found["fixes"]) else {
            panic!("there is not one fix in {found}");
        };
        let [command, undo] = ["command", "undo"].map(|key| fix[key].as_str().unwrap());
        println!("fix: {command}\nundo: {undo}");
        assert!(command.contains(sort), "{found}");
        let bystander = namesake(lab, found["process"].as_str().unwrap_or("idle"));
        let pasted = Self {
            lab,
            undo: undo.into(),
            bystander,
            before: settings(lab),
        };
        as_under_sudo(lab, command);
        let after = settings(lab);
        let changed: Vec<_> = after.symmetric_difference(&pasted.before).collect();
        let pid = format!(" {} ", pasted.bystander.pid());
        assert!(
            changed.iter().all(|line| line.contains(place) && !line.contains(&pid)),
            "{changed:?}"
        );
        pasted
    }

    pub fn run_the_undo(&self) {
        as_under_sudo(self.lab, &self.undo);
    }

    pub fn expect_all_as_before(&self) {
        assert_eq!(settings(self.lab), self.before);
        self.lab
            .run(&format!("grep -q '^State:.S' /proc/{}/status", self.bystander.pid()));
    }

    pub fn undo(self) {
        self.run_the_undo();
        self.expect_all_as_before();
    }
}

fn settings(lab: &Lab) -> BTreeSet<String> {
    lab.run(SETTINGS).lines().map(str::to_owned).collect()
}

fn namesake(lab: &Lab, name: &str) -> Background {
    cgroup(lab, "bystander");
    lab.run(&format!("mkdir -p namesakes; ln -sf /bin/sleep namesakes/{name}"));
    let started = lab.start(&in_cgroup("bystander", &format!("namesakes/{name} 3600")));
    let comm = format!("/proc/{}/comm", started.pid());
    wait_for("the bystander", || {
        (std::fs::read_to_string(&comm).unwrap().trim() == name).then_some(())
    });
    started
}

/// `sudo` runs one program, and a redirection stays with the user's shell. A restricted shell refuses that too.
fn as_under_sudo(lab: &Lab, command: &str) {
    lab.write("pasted.sh", format!("env {command}"));
    lab.run("bash --restricted pasted.sh");
}
