//! Troubles and healthy loads that are staged with real programs on a real kernel.
//!
//! To run a staging is to test the measuring: the victim's own clock must show the harm, and the recording must
//! agree with `/proc/diskstats`. It leaves labelled recordings in `BLKHEAT_RECORDINGS`, of which the corpus is made.
//! The judging is tested on that corpus. A test may then go on to paste a fix.
#![allow(dead_code)] // The host and the guests each use a part.

mod clock;
pub mod common;
mod export;
mod label;
mod scene;
mod storage;

#[allow(unused_imports)]
pub use self::{
    clock::{Clock, Harm},
    label::{THE_DEVICE, Truth},
    scene::{Scene, finding},
    storage::{Disk, Stack, Stage, Storage},
};

/// A program that prints how long its work takes.
#[derive(Clone, Copy)]
pub struct Victim {
    /// The process that waits for storage. It may be the program's server.
    pub process: &'static str,
    pub script: &'static str,
}

/// Its scripts may use what is in `tools.sh`.
#[derive(Clone)]
pub struct Staging {
    /// With the name of its storage, this names its recordings.
    pub name: &'static str,
    pub storage: Storage,
    pub prepare: &'static str,
    pub victim: Option<Victim>,
    /// It starts after a calm time, as `job.sh`, and must not end. Without one, the staging has no past.
    pub load: Option<&'static str>,
    pub harm: Harm,
    /// Its victim is filled in from `victim`, if there is harm.
    pub truth: Truth,
    /// Prints the ids of the victim's processes, where the culprit has the same name.
    pub innocent: &'static str,
    /// How long each recording goes on once the harm shows.
    pub seconds: u32,
    /// False where only a comparison with the past can show the trouble.
    pub is_seen_cold: bool,
}

impl Default for Staging {
    fn default() -> Self {
        Self {
            name: "unnamed",
            storage: Storage::serial(8).with("ext4"),
            prepare: ":",
            victim: None,
            load: None,
            harm: Harm::None,
            truth: Truth::default(),
            innocent: ":",
            seconds: 8,
            is_seen_cold: true,
        }
    }
}

impl Victim {
    /// One that runs `victim.py`.
    pub const fn app(script: &'static str) -> Option<Self> {
        Self::of("app", script)
    }

    pub const fn of(process: &'static str, script: &'static str) -> Option<Self> {
        Some(Self { process, script })
    }
}

impl Staging {
    pub fn run(self) -> Scene {
        Scene::of(self)
    }

    pub fn run_on(&self, storage: Storage) -> Scene {
        Self { storage, ..self.clone() }.run()
    }
}
