//! `blkheat migrate`: a plan carried out, or taken back.

use std::io::Read;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use blkheat_collector::host::Block;
use blkheat_collector::stop::Stop;
use blkheat_control::lvm::{self, LogicalVolume};
use blkheat_control::migrator::{Manner, Migrator, STATE_FOLDER};
use blkheat_control::plan::Plan;
use blkheat_model::remedy::WithRemedy;
use blkheat_model::text::counted;
use blkheat_model::units::Span;

use crate::output;

/// A plan is kilobytes; this keeps a wrong file from being read whole.
const LARGEST_PLAN: u64 = 64 << 20;

/// Carry out a plan with pvmove, or take it back
#[derive(clap::Args)]
#[command(
    after_help = "Examples:\n  sudo blkheat migrate plan.json\n  sudo blkheat migrate plan.json --apply --pause 2s\n  sudo blkheat migrate vg/data --undo --apply"
)]
pub struct Arguments {
    /// A plan; with --undo, also a logical volume, for all that blkheat has moved on it
    #[arg(value_name = "PLAN")]
    plan: PathBuf,
    /// Put the extents back
    #[arg(long)]
    undo: bool,
    #[command(flatten)]
    moving: MoveArgs,
}

#[derive(clap::Args)]
pub struct MoveArgs {
    /// Really move extents
    #[arg(long)]
    pub apply: bool,
    /// Rest between moves, to spare the foreground load
    #[arg(long, value_name = "DURATION", default_value = "0s")]
    pause: Span,
    /// Where the journal of moves is kept
    #[arg(long, value_name = "DIR", default_value = STATE_FOLDER, env = "BLKHEAT_STATE_DIR")]
    state_dir: PathBuf,
}

impl MoveArgs {
    pub fn migrator(&self, uuid: &str) -> Result<Migrator> {
        let manner = Manner {
            apply: self.apply,
            pause: self.pause,
            announce: output::line,
        };
        Migrator::open(&self.state_dir, LogicalVolume { uuid: uuid.to_owned() }, manner)
    }
}

fn read_plan(path: &Path) -> Result<Plan> {
    let mut bytes = Vec::new();
    std::fs::File::open(path)?.take(LARGEST_PLAN).read_to_end(&mut bytes)?;
    Plan::parse(&bytes)
}

pub fn run(Arguments { plan: path, undo, moving }: Arguments) -> Result<()> {
    let stop = Stop::on_signals()?;
    let named_volume = (undo && !path.is_file())
        .then(|| Block::find(&path.to_string_lossy()).ok())
        .flatten();
    let (uuid, planned) = match named_volume {
        Some(block) => (lvm::volume_uuid(&lvm::movable_under(&block)?)?, None),
        None => {
            let plan =
                read_plan(&path).with_context(|| format!("cannot use {}", path.display()))?;
            let Some(planned) = plan.lvm else {
                for step in plan.moves.iter() {
                    output::line(&format!("wants {step}"))?;
                }
                anyhow::bail!(
                    "this plan is not for a logical volume, so it cannot be carried out; make it on the volume's host, as with `advise --fast PV`"
                );
            };
            (planned.volume.uuid.clone(), Some(planned))
        }
    };
    let mut migrator = moving.migrator(&uuid)?;
    let mut volume = migrator.volume()?;
    let steps = match planned {
        Some(planned) => planned
            .remaining(&volume, undo)
            .context("the plan is stale")
            .with_remedy("make a new one")?,
        None => migrator.steps_back(&volume),
    };
    let done = migrator.take_all(&steps, &mut volume, &stop)?;
    ensure!(
        done == steps.len(),
        "stopped after {done} of {}; run the same command again to go on",
        counted(steps.len() as u64, "move")
    );
    let bytes = volume.bytes_in(&steps);
    if steps.is_empty() {
        return output::line(&format!("nothing is left to move on {}", volume.name));
    }
    if moving.apply {
        return output::line(&format!("moved {bytes} of {}", volume.name));
    }
    for step in steps.iter() {
        output::line(&format!("  {}", lvm::pvmove_line(step, &volume)))?;
    }
    output::line(&format!("nothing was changed; --apply moves these {bytes} of {}", volume.name))
}
