//! The culprit of a finding, as it runs now.

use std::sync::Arc;

use blkheat_collector::host::CgroupTree;
use blkheat_collector::host::owner::Manager;
use blkheat_collector::host::processes::Process;
use blkheat_model::fix::is_a_batch_tool;
use blkheat_model::told::Told;
use blkheat_model::units::Time;

/// Beside the tools themselves, these are what a job's script is made of.
const SHELLS: &str = "sh bash dash ash zsh";
const HELPERS: &str = "sudo env nice ionice timeout time flock xargs sleep wc tee pv sort ls ssh";

fn is_among(names: &str, name: &str) -> bool {
    names.split(' ').any(|known| known == name)
}

/// A script that was started by its own path has its own name, and not the shell's.
fn is_a_shell(process: &Process) -> bool {
    is_among(SHELLS, &process.name)
        || process.executable().is_some_and(|name| is_among(SHELLS, &name))
}

pub(super) struct Job<'a> {
    finding: &'a Told,
    /// Those of the blamed processes that still run.
    pub processes: Vec<Process>,
}

impl<'a> Job<'a> {
    pub fn of(finding: &'a Told) -> Self {
        let unseen = (Time::now() - finding.filing.last_seen).to_std();
        // An id may have been given out again, and in a container it means another process.
        let is_the_same = |process: &Process| {
            finding.process.as_deref().is_none_or(|name| name == process.name)
                && process.age() >= unseen
        };
        let running =
            finding.filing.proposal.pids.culprits.iter().filter_map(|&pid| Process::of(pid));
        Self {
            finding,
            processes: running.filter(is_the_same).collect(),
        }
    }

    /// As in "tar (pid 4711)".
    pub fn label(&self) -> String {
        match &self.processes[..] {
            [only] => format!("{} (pid {})", only.name, only.pid),
            all => format!(
                "{} processes of {}",
                all.len(),
                self.finding.process.as_deref().unwrap_or("the culprit")
            ),
        }
    }

    /// The cgroup that a limit for it belongs on, if that holds all of it and nothing else.
    pub fn own_cgroup(&self, tree: &CgroupTree) -> Option<Arc<str>> {
        let mut cgroups = Vec::new();
        for process in &self.processes {
            let top = CgroupTree::top_of(&process.cgroup()?);
            cgroups.push(match Manager::of(&top) {
                // systemd turns the controller on when a limit is set.
                Manager::Systemd(_) => top,
                _ => tree.credited_to(&top).into(),
            });
        }
        if cgroups.is_empty() {
            cgroups.extend(self.finding.filing.proposal.pids.cgroup.clone());
        }
        let cgroup = cgroups.first()?;
        if cgroup.len() < 2
            || cgroup.ends_with(".slice")
            || cgroups.iter().any(|other| other != cgroup)
        {
            return None;
        }
        let members: Vec<_> = tree.pids_in(cgroup)?.into_iter().filter_map(Process::of).collect();
        (!members.is_empty() && members.iter().all(|member| self.includes(member)))
            .then(|| cgroup.clone())
    }

    fn includes(&self, member: &Process) -> bool {
        let is_a_victim = self
            .finding
            .victims
            .iter()
            .any(|victim| victim.process.as_deref() == Some(&member.name));
        if self.processes.iter().any(|own| own.pid == member.pid) {
            true
        } else if self.finding.filing.proposal.pids.bystanders.contains(&member.pid) || is_a_victim
        {
            false
        } else if is_a_shell(member) {
            // A person's shell goes on to run other things.
            !member.has_terminal
        } else {
            let has_forked_it = self
                .processes
                .iter()
                .any(|own| own.parent == member.pid && own.name == member.name);
            has_forked_it || is_among(HELPERS, &member.name) || is_a_batch_tool(&member.name)
        }
    }
}

#[cfg(test)]
mod tests {
    use std::io::Read;
    use std::process::{Command, Stdio};

    use super::*;

    #[test]
    fn a_script_is_a_shell_whatever_its_name() {
        let mut script = Command::new("sh")
            .args(["-c", "printf backup.sh > /proc/$$/comm; echo; read line"])
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .spawn()
            .unwrap();
        script.stdout.as_mut().unwrap().read_exact(&mut [0]).unwrap();
        let process = Process::of(script.id().into()).unwrap();
        assert!(process.name == "backup.sh" && is_a_shell(&process));
        assert!(!is_a_shell(&Process::of(std::process::id().into()).unwrap()));
        script.wait().unwrap();
    }
}
