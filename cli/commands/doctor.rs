//! `blkheat doctor`: whether this host can be traced, and what to change if not.

use std::path::PathBuf;

use anyhow::{Result, ensure};
use blkheat_archive::check_writable;
use blkheat_collector::host::readiness::CHECKS;
use blkheat_collector::host::{Block, CgroupTree};
use blkheat_collector::live::Live;
use blkheat_control::lvm;
use blkheat_model::remedy::explain;
use serde::Serialize;

use crate::output;

const TESTED_KERNELS: &str =
    "on Debian's Linux 6.1 and 6.12; 5.15 is provided for, but no test has booted it";

/// Check whether this host can be traced, and say what to change
#[derive(clap::Args)]
#[command(after_help = "Example:\n  sudo blkheat doctor nvme0n1 --out /var/lib/heat")]
pub struct Arguments {
    /// Also check these devices
    #[arg(value_name = "DEVICE")]
    devices: Vec<String>,
    /// Also check that an archive can be written here
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

#[derive(Serialize)]
struct Check {
    check: &'static str,
    /// `ok`, `fail`, or `note` for what limits one feature only.
    status: &'static str,
    detail: String,
}

fn needed(check: &'static str, result: Result<String>) -> Check {
    let status = if result.is_ok() { "ok" } else { "fail" };
    Check {
        check,
        status,
        detail: result.unwrap_or_else(|error| explain(&error)),
    }
}

fn helpful(check: &'static str, lack: Option<String>, otherwise: &str) -> Check {
    Check {
        check,
        status: if lack.is_some() { "note" } else { "ok" },
        detail: lack.unwrap_or_else(|| otherwise.to_owned()),
    }
}

pub fn run(arguments: Arguments) -> Result<()> {
    let mut checks: Vec<_> = CHECKS.iter().map(|(name, check)| needed(name, check())).collect();
    if checks.iter().all(|check| check.status == "ok") {
        let trial = Live::trial();
        let lacks: Vec<_> = trial
            .iter()
            .flatten()
            .map(|lack| helpful("measure", Some(lack.to_string()), ""))
            .collect();
        checks.push(needed("probe", trial.map(|_| "loads and attaches".to_owned())));
        checks.extend(lacks);
    }
    let describe = |block: Block| {
        format!("{}{}", block.name(), if block.takes_bios() { " (bios)" } else { "" })
    };
    checks.extend(
        arguments
            .devices
            .iter()
            .map(|typed| needed("device", Block::find(typed).map(describe))),
    );
    if arguments.devices.is_empty() {
        let names: Vec<_> = Block::all().into_iter().map(describe).collect();
        checks.push(helpful(
            "devices",
            names.is_empty().then(|| "this host has no block device yet".to_owned()),
            &names.join(", "),
        ));
    }
    let of_zfs = Block::all().into_iter().filter_map(|block| block.zfs_caveat());
    checks.extend(of_zfs.map(|caveat| helpful("zfs", Some(caveat), "")));
    checks.push(helpful("tested", None, TESTED_KERNELS));
    checks.extend(arguments.out.map(|out| {
        needed(
            "output",
            check_writable(&out).map(|()| format!("{} can be written", out.display())),
        )
    }));
    checks.push(helpful(
        "tenants",
        CgroupTree::caveat(CgroupTree::find().as_ref()),
        "cgroup v2 with the io controller",
    ));
    checks.push(helpful(
        "lvm",
        (!lvm::is_installed())
            .then(|| "no lvm on the PATH; migrate and autopilot need lvm2".to_owned()),
        "installed",
    ));

    let ready = checks.iter().all(|check| check.status != "fail");
    if arguments.json {
        output::json(&serde_json::json!({ "ready": ready, "checks": checks }))?;
    } else {
        for Check { check, status, detail } in checks.iter() {
            output::line(&format!("{status:<5} {check:<10} {detail}"))?;
        }
    }
    ensure!(ready, "this host cannot be traced as it is; each failed check names its cure");
    Ok(())
}
