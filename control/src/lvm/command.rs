//! Runs LVM's commands and reads their JSON reports. Names are passed as arguments, never to a shell.

use std::collections::BTreeMap;

use anyhow::{Context, Result, ensure};
use blkheat_collector::host::system_tool;

/// LVM's defaults for all that shapes a report, whatever lvm.conf says.
const REPORT_SETTINGS: &str = "report{binary_values_as_numeric=0 compact_output=0 compact_output_cols=\"\" buffered=1 \
    list_item_separator=\",\" mark_hidden_devices=1 two_word_unknown_device=0} \
    log{report_command_log=0 command_names=0 prefix=\"  \" silent=0}";

/// Runs one LVM command with some settings overridden, and returns what it printed.
pub(super) fn run(arguments: &[impl AsRef<std::ffi::OsStr>], settings: &str) -> Result<String> {
    let mut command = system_tool("lvm")
        .context("the lvm command is not on the PATH; install lvm2, and run as root")?;
    command.args(arguments).args(["--config", settings]);
    log::debug!("running lvm {:?}", command.get_args().collect::<Vec<_>>());
    let output = command.output().context("cannot start lvm")?;
    let complaint = String::from_utf8_lossy(&output.stderr);
    let cure = if rustix::process::geteuid().is_root() {
        ""
    } else {
        "; LVM needs root"
    };
    ensure!(
        output.status.success(),
        "lvm failed: {}{cure}",
        complaint.split_whitespace().collect::<Vec<_>>().join(" ")
    );
    Ok(String::from_utf8_lossy(&output.stdout).into_owned())
}

pub(super) struct Row(BTreeMap<String, String>);

impl Row {
    pub fn text(&self, field: &str) -> &str {
        self.0.get(field).map_or("", String::as_str)
    }

    pub fn number(&self, field: &str) -> Result<u64> {
        self.text(field)
            .parse()
            .with_context(|| format!("LVM's report has no number for {field}"))
    }
}

/// Runs a reporting command, and returns these fields of each row, with sizes in bytes.
pub(super) fn report(verb: &[&str], fields: &str) -> Result<Vec<Row>> {
    let text = run(
        &[
            verb,
            &["--reportformat", "json", "--units", "b", "--nosuffix", "--options", fields],
        ]
        .concat(),
        REPORT_SETTINGS,
    )?;
    #[derive(serde::Deserialize)]
    struct Reports {
        report: Vec<BTreeMap<String, Vec<BTreeMap<String, String>>>>,
    }
    let reports: Reports = serde_json::from_str(&text).context("cannot read LVM's report")?;
    Ok(reports
        .report
        .into_iter()
        .flat_map(BTreeMap::into_values)
        .flatten()
        .map(Row)
        .collect())
}
