//! Runs a staging, and records it twice: with the calm time before the trouble, and cold.

use std::ops::Range;
use std::path::Path;
use std::time::Instant;

use jiff::Timestamp;
use serde_json::Value;

use super::clock::{Clock, Harm};
use super::export::{Own, export};
use super::label::{Label, THE_DEVICE, Times, Truth};
use super::storage::{Disk, Stage, name_of};
use super::{Staging, Victim};
use crate::support::counts::{Counts, DiskStats, of_json};
use crate::support::{Background, items, number, provided, sleep, wait_for};

const CALM_SECONDS: f64 = 6.0;
const REMOVE_CGROUPS: &str = "for cgroup in $(find /sys/fs/cgroup -mindepth 1 -depth -type d); do
    echo 1 > $cgroup/cgroup.kill; until rmdir $cgroup; do sleep 0.1; done; done";

/// A staging whose trouble lasts. All of it ends when this is dropped.
pub struct Scene {
    clock: Option<Clock>,
    load: Option<Background>,
    /// The victim's times before the load began.
    pub calm: Option<Times>,
    name: String,
    staging: Staging,
    pub stage: Stage,
}

/// A recorder that runs, and the first disk's counters from before and after its start.
struct Recording {
    archive: &'static str,
    recorder: Background,
    before: DiskStats,
    after_the_start: DiskStats,
}

fn bytes_of([_, _, read, written]: Counts) -> u64 {
    read + written
}

/// A healthy staging must be busy, or it would show nothing.
fn is_busy(counts: Counts, seconds: f64) -> bool {
    (counts[0] + counts[1]) as f64 >= 20.0 * seconds || bytes_of(counts) as f64 >= 5e6 * seconds
}

impl Scene {
    pub(super) fn of(mut staging: Staging) -> Self {
        let name = format!("{}.{}", staging.name, staging.storage.name());
        println!("\nstaging {name}");
        let stage = staging.storage.make();
        if staging.storage.needs_a_guest() {
            stage.lab.finally(REMOVE_CGROUPS);
        }
        let truth = &mut staging.truth;
        for culprit in truth.culprits.iter_mut().filter(|culprit| *culprit == THE_DEVICE) {
            *culprit = name_of(&stage.device);
        }
        if !matches!(staging.harm, Harm::None) {
            truth.victim = staging.victim.map(|victim| victim.process.into());
        }
        let mut scene = Self {
            clock: None,
            load: None,
            calm: None,
            name,
            staging,
            stage,
        };
        scene.stage.run(scene.staging.prepare);
        if let Some(Victim { script, .. }) = scene.staging.victim {
            scene.clock = Some(Clock::of(scene.start("victim.sh", script)));
        }
        let innocent = scene.stage.run(scene.staging.innocent);
        scene.staging.truth.innocent =
            innocent.split_whitespace().map(|pid| pid.parse().unwrap()).collect();
        match scene.staging.load {
            Some(load) => scene.record_the_onset(load),
            None => scene.wait_for_the_harm(),
        }
        if scene.staging.is_seen_cold {
            let cold = scene.start_recording("cold");
            scene.finish_recording(cold, None);
        }
        scene
    }

    /// Runs a script under its own name, and in a process group that can be killed as a whole.
    fn start(&self, name: &str, script: &str) -> Background {
        self.stage.lab.write(name, format!("#!/bin/bash -e\n. ./tools.sh\n{script}\n"));
        self.stage.lab.start(&format!("chmod +x {name}; exec setsid ./{name}"))
    }

    fn kill(&self, program: &Background) {
        self.stage.lab.attempt(&format!("kill -KILL -- -{}", program.pid()));
    }

    /// Kills the victim, and runs another like it for as long as `action` takes.
    pub fn with_a_new_victim(&self, action: impl FnOnce(&Clock)) {
        self.kill(&self.clock().0);
        let clock = Clock::of(self.start("again.sh", self.staging.victim.unwrap().script));
        action(&clock);
        self.kill(&clock.0);
    }

    pub fn clock(&self) -> &Clock {
        self.clock.as_ref().unwrap()
    }

    pub fn truth(&self) -> &Truth {
        &self.staging.truth
    }

    fn times_over(&self, seconds: f64) -> Option<Times> {
        let Some(clock) = &self.clock else {
            sleep(seconds);
            return None;
        };
        clock.during(|| sleep(seconds))
    }

    fn record_the_onset(&mut self, load: &str) {
        let recording = self.start_recording("past");
        // The recorder's start, or a hiccup of the machine, can spoil a part of the calm time.
        let parts = [(); 3].map(|()| self.times_over(CALM_SECONDS / 3.0));
        self.calm = parts
            .into_iter()
            .flatten()
            .min_by(|left, right| left.mean_seconds.total_cmp(&right.mean_seconds));
        let began = Timestamp::now();
        self.load = Some(self.start("job.sh", load));
        self.wait_for_the_harm();
        self.finish_recording(recording, Some(began..Timestamp::now()));
    }

    /// Whether the harm shows in the next moments. Where nobody is harmed, the disk must be busy.
    fn shows_the_harm(&self) -> bool {
        self.expect_no_failure();
        let before = DiskStats::read(&self.stage.disks[0]);
        let times = self.times_over(1.5);
        let counts = DiskStats::read(&self.stage.disks[0]).since(&before).counts();
        (!self.truth().is_healthy() || is_busy(counts, 1.5))
            && self.staging.harm.shows_in(times, self.calm)
    }

    /// A harm that lasts must show twice in a row, since a hiccup of the machine can look like it once.
    pub fn wait_for_the_harm(&self) {
        let harm = self.staging.harm;
        let times = if matches!(harm, Harm::Stalls(_) | Harm::None) {
            1
        } else {
            2
        };
        wait_for(&format!("{harm:?}, after {:?}", self.calm), || {
            (0..times).all(|_| self.shows_the_harm()).then_some(())
        });
    }

    fn expect_no_failure(&self) {
        for program in self.load.iter().chain(self.clock.iter().map(|clock| &clock.0)) {
            assert!(program.is_running(), "a program has ended:\n{}", program.said());
        }
    }

    /// All devices are watched, as by the service, unless the many odd disks are there. The recorder has the highest
    /// priority, since a guest may have one CPU.
    fn start_recording(&self, archive: &'static str) -> Recording {
        let Stage { lab, device, disks } = &self.stage;
        let watched = if matches!(self.staging.storage.disk, Disk::Odd(_)) {
            device
        } else {
            ""
        };
        let before = DiskStats::read(&disks[0]);
        let mut recorder = lab.start(&format!(
            "exec nice -n -20 blkheat record {watched} --out {archive} --epoch 1s"
        ));
        recorder.wait_for("tracing");
        Recording {
            archive,
            recorder,
            before,
            after_the_start: DiskStats::read(&disks[0]),
        }
    }

    fn finish_recording(&self, recording: Recording, onset: Option<Range<Timestamp>>) {
        let disk = &self.stage.disks[0];
        let (began, at_first) = (Instant::now(), DiskStats::read(disk));
        let times = self.times_over(self.staging.seconds.into());
        let (seconds, at_last) = (began.elapsed().as_secs_f64(), DiskStats::read(disk));
        recording.recorder.stop();
        let at_most = bytes_of(DiskStats::read(disk).since(&recording.before).counts());
        let at_least = bytes_of(at_last.since(&recording.after_the_start).counts());
        self.expect_no_failure();
        let harm = self.staging.harm;
        assert!(
            harm.shows_in(times, self.calm),
            "{harm:?} is not in {times:?}, after {:?}",
            self.calm
        );

        let counts = at_last.since(&at_first).counts();
        let label = Label {
            truth: self.truth().clone(),
            kernel: self.stage.lab.run("uname -r | cut -d. -f1,2"),
            onset,
            victim_before: self.calm,
            victim_during: times,
            requests_per_second: ((counts[0] + counts[1]) as f64 / seconds) as u64,
            bytes_per_second: (bytes_of(counts) as f64 / seconds) as u64,
        };
        assert!(!label.truth.is_healthy() || is_busy(counts, seconds), "{label:?}");
        if let Harm::AtACap(iops) = harm {
            assert!(
                label.requests_per_second as f64 > 0.95 * f64::from(iops),
                "the disk is not at its cap: {label:?}"
            );
        }
        let file = self.store(recording.archive, &label);
        self.expect_bytes(&file, at_least..at_most + 1);
        self.tell_the_outcome(&file, &label);
    }

    /// Returns the path of the export, beside which the label lies.
    fn store(&self, archive: &str, label: &Label) -> String {
        let Stage { lab, device, disks } = &self.stage;
        let stem = format!("{}/{}.{archive}", provided("BLKHEAT_RECORDINGS"), self.name);
        let own = Own {
            folder: lab.path("").display().to_string(),
            devices: disks.iter().chain([device]).map(|device| name_of(device)).collect(),
            has_the_machine: self.staging.storage.needs_a_guest(),
            processes: label.truth.victim.iter().cloned().collect(),
        };
        let file = format!("{stem}.blkheat");
        export(&lab.path(archive), own, Path::new(&file)).unwrap();
        let text = serde_json::to_string_pretty(label).unwrap();
        std::fs::write(format!("{stem}.json"), text + "\n").unwrap();
        file
    }

    /// The probe does not see the requests that were in flight when it started.
    fn expect_bytes(&self, file: &str, by_the_kernel: Range<u64>) {
        const IN_FLIGHT: u64 = 64 << 20;
        let disk = name_of(&self.stage.disks[0]);
        let summary = self.stage.lab.device(&format!("summary '{file}' --device {disk}"));
        let bytes = bytes_of(of_json(&summary));
        let least = by_the_kernel.start - IN_FLIGHT.min(by_the_kernel.start / 10);
        assert!(
            (least..by_the_kernel.end).contains(&bytes),
            "{bytes} bytes are counted and {} requests lost, against {by_the_kernel:?}",
            number(&summary["lost"])
        );
    }

    /// The judging is tested on the corpus, so a miss does not fail here. Its recording is kept, to join that.
    fn tell_the_outcome(&self, file: &str, label: &Label) {
        let outcome = label.outcome(&self.stage.lab.json(&format!("blkheat why '{file}' --json")));
        let mean = |times: Option<Times>| times.map(|times| times.mean_seconds);
        println!(
            "{outcome}: {}, the victim from {:?} to {:?} s",
            Path::new(file).file_name().unwrap().display(),
            mean(label.victim_before),
            mean(label.victim_during)
        );
    }

    /// Waits until `why` tells the trouble live, as somebody would who wants to act on it.
    pub fn finding(&self) -> Value {
        finding(&self.stage, self.truth())
    }

    /// The seconds that a process has waited for this reason in the cold recording.
    pub fn seconds_waited(&self, process: &str, reason: &str) -> f64 {
        let answer = self.stage.lab.json("blkheat waits cold --json");
        let waits = items(&answer["hosts"][0]["waits"]).iter();
        waits
            .filter(|wait| wait["process"] == process && wait["reason"] == reason)
            .filter_map(|wait| wait["seconds"].as_f64())
            .sum()
    }
}

/// Waits until a live `why` leads with this trouble.
pub fn finding(stage: &Stage, truth: &Truth) -> Value {
    wait_for(&format!("`why` to tell {truth:?}"), || {
        let answer = stage.lab.json(&format!("blkheat why --live 7s {} --json", stage.device));
        let first = &answer["findings"][0];
        println!("why: {} {}", first["kind"], first["text"]);
        (!first.is_null() && truth.is_told_by(first)).then(|| first.clone())
    })
}

impl Drop for Scene {
    /// A task that hangs on a frozen filesystem or a suspended device dies only once that is undone.
    fn drop(&mut self) {
        for program in self.load.iter().chain(self.clock.iter().map(|clock| &clock.0)) {
            self.kill(program);
        }
        self.stage.lab.attempt(Stage::UNDO);
    }
}
