//! The flags that ask about one program.

use anyhow::{Context, Result, ensure};
use blkheat_analysis::waits::Asked;
use blkheat_collector::host::cpu_times::CpuTimes;
use blkheat_model::finding::CpuShares;
use blkheat_model::series::Series;
use blkheat_model::text::from_bytes;
use clap::Args;

use super::SourceArgs;

#[derive(Args, Clone)]
pub struct ProgramArgs {
    /// Answer for this process; in a recording, for all of its name in its tenant
    #[arg(long, value_name = "N", conflicts_with = "tenant", value_parser = clap::value_parser!(u64).range(1..))]
    pid: Option<u64>,
    /// Answer for this tenant, as `blkheat tenants` names it
    #[arg(long, value_name = "NAME")]
    tenant: Option<String>,
}

/// A source, and what is known of the program that was asked about.
pub struct Opened {
    pub all: Vec<Series>,
    pub asked: Option<Asked>,
    pub cpu: Option<CpuShares>,
}

/// The id of a thread stands for its process.
fn running_process(pid: u64) -> Result<Asked> {
    let status = std::fs::read(format!("/proc/{pid}/status")).ok();
    let status = from_bytes(
        &status
            .with_context(|| format!("no process has the id {pid}; `ps` lists those that run"))?,
    );
    let field = |name: &str| {
        status
            .lines()
            .find_map(|line| line.strip_prefix(name))
            .unwrap_or_default()
            .trim()
    };
    match field("Tgid:").parse() {
        Ok(process) if process != pid => running_process(process),
        _ => Ok(Asked::Watched { pid, process: field("Name:").into() }),
    }
}

fn cpu_times(asked: &Asked) -> Option<CpuTimes> {
    match asked {
        Asked::Watched { pid, .. } | Asked::Recorded { pid, .. } => CpuTimes::of_processes(&[*pid]),
        Asked::Tenant(name) => CpuTimes::of_tenant(name),
    }
}

impl ProgramArgs {
    pub fn open(&self, source: &mut SourceArgs) -> Result<Opened> {
        if source.is_about_now() {
            self.watch(source)
        } else {
            self.read(source)
        }
    }

    fn watch(&self, source: &mut SourceArgs) -> Result<Opened> {
        let asked = match (self.pid, &self.tenant) {
            (Some(pid), _) => running_process(pid)?,
            (None, Some(name)) => Asked::Tenant(name.clone()),
            (None, None) => {
                return Ok(Opened {
                    all: source.open_or_watch()?,
                    asked: None,
                    cpu: None,
                });
            }
        };
        source.must_watch = true;
        if let Asked::Watched { pid, .. } = asked {
            source.focus = Some(pid);
        }
        let before = cpu_times(&asked).with_context(|| format!("no process runs in a tenant called {}; `blkheat tenants --live 5s` lists the busy ones", asked.label()))?;
        let all = source.open_or_watch()?;
        let cpu = cpu_times(&asked).map(|after| after.since(&before));
        if cpu.is_none() {
            log::warn!("{} has ended meanwhile", asked.label());
        }
        Ok(Opened { all, asked: Some(asked), cpu })
    }

    fn read(&self, source: &SourceArgs) -> Result<Opened> {
        let all = source.open_or_watch()?;
        let asked = match self.pid {
            Some(pid) => Some(Asked::recorded(&all, pid).with_context(|| format!("no process {pid} made a request in this recording; `blkheat waits` lists who waited"))?),
            None => self.tenant.clone().map(Asked::Tenant),
        };
        let has_one_host = all.iter().all(|series| series.device.host == all[0].device.host);
        ensure!(
            asked.is_none() || has_one_host,
            "--pid and --tenant are for one host; choose it with --host"
        );
        Ok(Opened { all, asked, cpu: None })
    }
}
