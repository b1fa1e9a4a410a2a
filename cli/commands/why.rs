//! `blkheat why`: what is wrong, its cause and its cure.

use anyhow::{Result, ensure};
use blkheat_analysis::waits::{HostWaits, ProgramTime, WaitGrouping};
use blkheat_model::epoch::Reuse;
use blkheat_report::describe;
use blkheat_report::findings::Diagnoses;
use blkheat_report::sheet::Sheet;

use crate::arguments::program::{Opened, ProgramArgs};
use crate::arguments::{SourceArgs, unused};
use crate::output;

/// What is wrong, its cause and its cure
#[derive(clap::Args)]
#[command(
    mut_arg("paths", SourceArgs::live_by_default),
    after_help = "Examples:\n  sudo blkheat why\n  sudo blkheat why --live 1m md0\n  sudo blkheat why --pid 4711\n  blkheat why heat --since 03:00"
)]
pub struct Arguments {
    /// Print JSON, with every finding
    #[arg(long)]
    json: bool,
    /// How many causes to describe
    #[arg(long, value_name = "N", default_value_t = 5)]
    top: usize,
    #[command(flatten)]
    program: ProgramArgs,
    #[command(flatten)]
    source: SourceArgs,
}

pub fn run(mut arguments: Arguments) -> Result<()> {
    unused::top_if(arguments.json);
    arguments.source.watches_members = true;
    if arguments.source.is_about_now() {
        // The curve of pages tells how much more memory would end thrashing.
        arguments.source.reuse_blocks = vec![Reuse::RECORDED_BLOCKS[0]];
    }
    let Opened { all, asked, cpu } = arguments.program.open(&mut arguments.source)?;
    let mut diagnoses = Diagnoses::of(&all);
    if let Some(asked) = &asked {
        let waits = HostWaits::of(&all, WaitGrouping::Process, Some(asked));
        ensure!(waits.samples > 0, super::waits::NOT_RECORDED);
        let is_known = cpu.is_some()
            || !(waits.waits.is_empty() && waits.syncs.is_empty() && waits.requests.is_empty());
        ensure!(
            is_known,
            "nothing was seen of {} in this time; `blkheat waits` lists who waited",
            asked.label()
        );
        diagnoses.narrow_to(asked, ProgramTime::of(asked, &waits, cpu));
    }
    if arguments.json {
        output::json(&diagnoses)?;
    } else {
        let mut sheet = Sheet::default();
        describe::why::describe(&mut sheet, &diagnoses, arguments.top);
        output::sheet(&sheet)?;
    }
    diagnoses.results.into_failure()
}
