//! `blkheat why`: what is wrong, its cause and its cure.

use anyhow::{Result, ensure};
use blkheat_analysis::waits::{HostWaits, ProgramTime, WaitGrouping};
use blkheat_control::fixes;
use blkheat_diagnosis::Replay;
use blkheat_model::epoch::Reuse;
use blkheat_model::remedy::explain;
use blkheat_model::units::Span;
use blkheat_report::describe;
use blkheat_report::describe::check::{Status, check, without_bars};
use blkheat_report::findings::{Accounts, Diagnoses};
use blkheat_report::sheet::Sheet;

use crate::arguments::program::{Opened, ProgramArgs};
use crate::arguments::{Need, SourceArgs, unused};
use crate::output;

/// People give the minute in which they noticed, and that is not exact.
const BEFORE_AT: Span = Span::MINUTE;
const AFTER_AT: Span = Span::MINUTE.times(2);
/// NRPE gives a check ten seconds, and loading the probe takes some of those.
const WATCH_OF_A_CHECK: Span = Span::SECOND.times(7);

/// What is wrong, its cause and its cure
#[derive(clap::Args)]
#[command(
    mut_arg("paths", SourceArgs::live_by_default),
    after_help = "Examples:\n  sudo blkheat why\n  sudo blkheat why --at 03:12\n  sudo blkheat why --live 1m md0\n  sudo blkheat why --pid 4711\n  blkheat why heat --since 03:00"
)]
pub struct Arguments {
    /// Ask about the minutes around this time: 03:12, or "2026-03-01 03:12"
    #[arg(long, value_name = "TIME", allow_hyphen_values = true, conflicts_with_all = ["since", "until", "live"])]
    at: Option<String>,
    /// Print JSON, with every finding
    #[arg(long)]
    json: bool,
    /// Answer as a monitoring plugin: the exit status is 0 for OK, 1 for a warning, 2 for critical and 3 for unknown
    #[arg(long, conflicts_with = "json")]
    check: bool,
    /// Ignore the stored findings, and judge the stored seconds again
    #[arg(long, conflicts_with = "live")]
    rejudge: bool,
    /// How many causes to describe
    #[arg(long, value_name = "N", default_value_t = 5)]
    top: usize,
    /// Leave out the paths of files and mounts
    #[arg(long)]
    no_paths: bool,
    #[command(flatten)]
    program: ProgramArgs,
    #[command(flatten)]
    source: SourceArgs,
}

/// Ends the program with the status of a check, which has said all there is to say.
#[derive(Debug)]
pub struct Checked(pub Status);

impl std::fmt::Display for Checked {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(formatter, "the check says {:?}", self.0)
    }
}

impl std::error::Error for Checked {}

/// The usual status for wrong usage would read as critical.
pub(super) fn refuse_check(error: &clap::Error) -> ! {
    let _ = output::line("UNKNOWN: the command line is wrong");
    let _ = error.print();
    std::process::exit(Status::Unknown as i32)
}

pub fn run(arguments: Arguments) -> Result<()> {
    let is_a_check = arguments.check;
    match answer(arguments) {
        Err(error) if is_a_check && !error.is::<Checked>() => {
            let _ = output::line(&format!("UNKNOWN: {}", without_bars(&explain(&error))));
            Err(Checked(Status::Unknown).into())
        }
        outcome => outcome,
    }
}

fn answer(mut arguments: Arguments) -> Result<()> {
    unused::top_if(arguments.json);
    let source = &mut arguments.source;
    if let Some(at) = source.zone.past_time("--at", arguments.at.as_ref())? {
        let minute = at.floor(Span::MINUTE);
        source.around = Some(minute - BEFORE_AT..minute + AFTER_AT);
    }
    source.watch = arguments.check.then_some(WATCH_OF_A_CHECK);
    source.watches_members = true;
    source.hides_paths = arguments.no_paths;
    source.rejudges = arguments.rejudge;
    source.need = Need::Findings;
    let is_about_now = source.is_about_now();
    if is_about_now {
        // The curve of pages tells how much more memory would end thrashing.
        source.reuse_blocks = vec![Reuse::RECORDED_BLOCKS[0]];
    }
    let Opened { all, asked, cpu } = arguments.program.open(source)?;
    if all.iter().any(|series| !series.recollection().judged.is_empty()) {
        unused::flags(&["op"], "on the findings that a recorder has made");
    }
    let mut diagnoses = Diagnoses::of(&all);
    diagnoses.offer_fixes(fixes::offer);
    if is_about_now {
        diagnoses.narrow_to_the_present();
    }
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
        let accounts = Accounts::of(&Replay::account_of(&all), WaitGrouping::Process, Some(asked));
        diagnoses.narrow_to(asked, ProgramTime::of(asked, &waits, cpu), accounts);
    }
    if arguments.check {
        let verdict = check(&diagnoses);
        // A reader that has gone must not turn trouble into success.
        let _ = verdict.lines.iter().try_for_each(|line| output::line(line));
        return Err(Checked(verdict.status).into());
    }
    if arguments.json {
        output::json(&diagnoses)?;
    } else {
        let mut sheet = Sheet::default();
        if is_about_now {
            describe::why::describe_if_over(&mut sheet, &diagnoses);
        }
        describe::why::describe(&mut sheet, &diagnoses, arguments.top);
        output::sheet(&sheet)?;
    }
    diagnoses.results.into_failure()
}
