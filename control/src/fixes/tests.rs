//! The fixes that need no root, on real processes. The guests' tests run them all.

use std::process::{Child, Command};

use blkheat_collector::host::processes::Process;
use blkheat_model::fix::Pids;
use blkheat_model::testing::told;

use super::*;

struct Sleeper(Child);

impl Sleeper {
    fn start() -> Self {
        Self(Command::new("sleep").arg("60").spawn().unwrap())
    }

    fn pid(&self) -> u64 {
        self.0.id().into()
    }

    fn wait_until_stopped_is(&self, is_stopped: bool) {
        let mut looks = (0..2000).map(|_| {
            std::thread::sleep(std::time::Duration::from_millis(5));
            Process::of(self.pid()).unwrap().is_stopped
        });
        assert!(looks.any(|look| look == is_stopped));
    }
}

impl Drop for Sleeper {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

fn blaming(culprit: &Sleeper) -> Told {
    culprit.wait_until_stopped_is(false);
    let mut finding = Told {
        end: None,
        process: Some("sleep".into()),
        ..told(0, 1)
    };
    finding.filing.last_seen = Time::now();
    finding.filing.proposal.interventions = vec![Intervention::Pause];
    finding.filing.proposal.pids = Pids { culprits: vec![culprit.pid()], ..Pids::default() };
    finding
}

fn fixes(host: &str, mut finding: Told) -> Vec<Fix> {
    offer(host, &mut finding);
    finding.fixes
}

fn run(command: &str) {
    assert!(
        Command::new("sh").args(["-c", command]).status().unwrap().success(),
        "{command}"
    );
}

#[test]
fn a_pause_spares_a_namesake_and_is_undone() {
    let [culprit, namesake] = [Sleeper::start(), Sleeper::start()];
    let fix = fixes(&host_name(), blaming(&culprit)).remove(0);
    run(&fix.command);
    culprit.wait_until_stopped_is(true);
    assert!(!Process::of(namesake.pid()).unwrap().is_stopped);
    run(&fix.undo);
    culprit.wait_until_stopped_is(false);
}

#[test]
fn nothing_is_offered_for_another_time_host_or_process() {
    let culprit = Sleeper::start();
    let finding = blaming(&culprit);
    let seen = |ago: i64| {
        let mut earlier = finding.clone();
        earlier.filing.last_seen = Time::now() - Span::SECOND.times(ago);
        earlier
    };
    assert_eq!(fixes("elsewhere", finding.clone()), []);
    for other in [
        Told { end: Some(Time::now()), ..finding.clone() },
        Told { process: Some("tar".into()), ..finding.clone() },
        seen(60),
        // The process is younger than that, so its id has been given out again.
        seen(9),
    ] {
        assert_eq!(fixes(&host_name(), other), []);
    }
}

#[test]
fn a_path_stays_text_in_a_command() {
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("it's $(false) > a");
    run(&writing(&[(&file, "8:0 rbps=max")]));
    assert_eq!(std::fs::read_to_string(file).unwrap(), "8:0 rbps=max\n");
}
