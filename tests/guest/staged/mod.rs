//! The stagings that need cgroups, a stack of devices or an emulated disk. Where `why` prints a fix, it is pasted
//! into a shell, and the victim's own clock must show that it has worked.

mod crowding;
mod devices;
mod filesystems;
mod healthy;
mod held_out;
mod memory;
mod stacks;

use serde_json::Value;

use crate::fixes::Pasted;
use crate::staging::{Harm, Scene, Stage, Staging, Victim};

/// It asks for little, as a database with a good cache does.
const READER: Option<Victim> = Victim::app("enter db; app read data/table 1 0.05");
const RAW_READER: Option<Victim> = Victim::app("enter db; app read $DISK 1 0.05");
/// It always has one read at the device.
const EAGER_READER: Option<Victim> = Victim::app("enter db; app read $DISK 1 0");

fn beside_a_reader() -> Staging {
    Staging {
        victim: READER,
        harm: Harm::Slower(3.0),
        ..Staging::default()
    }
}

/// Some words of a fix's command, and some that every setting which it changes must hold.
struct Cure {
    command: &'static str,
    settings: &'static str,
}

const PAUSE: Cure = Cure { command: "kill -STOP", settings: "stopped" };
const CAP: Cure = Cure { command: "rbps=", settings: "/batch/io.max" };

/// The victim must still suffer when the fix is pasted, and no longer afterwards. Then the fix is undone.
fn expect_cure(scene: &Scene, cure: Cure) -> Value {
    let found = scene.finding();
    scene.wait_for_the_harm();
    let troubled = scene.clock().seconds();
    let fix = Pasted::run(&scene.stage.lab, &found, cure.command, cure.settings);
    scene.clock().expect_recovery(troubled);
    fix.undo();
    found
}
