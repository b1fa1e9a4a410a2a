//! The table `findings`. A file has those that began in two hours, each in one row, and says which of that time was
//! judged. It is replaced whole when one of them changes.

use std::collections::BTreeMap;
use std::ops::Range;
use std::path::PathBuf;
use std::sync::Arc;

use anyhow::{Context, Result};
use blkheat_model::series::{Recollection, join_spans};
use blkheat_model::told::{Filed, Told};
use blkheat_model::units::{Span, Time};
use rayon::prelude::*;

use crate::columnar::{Batch, ColumnSpec, Emit, Record, TableReader, TableWriter, record};
use crate::damage::skip_damage;
use crate::files::{move_durably, open_private};
use crate::layout::{FINDINGS, HostPath, Segment};

pub(super) const SLOT: Span = Span::HOUR.times(2);
const JUDGED_KEY: &str = "blkheat.judged";
/// In microseconds, the time after which none of the file's findings goes on.
const UNTIL_KEY: &str = "blkheat.until";

record! {
    struct FindingRow {
        time: Time,
        device: Option<Arc<str>>,
        id: Arc<str>,
        kind: Arc<str>,
        severity: Arc<str>,
        end_time: Option<Time>,
        last_seen: Time,
        tenant: Option<Arc<str>>,
        process: Option<Arc<str>>,
        path: Option<Arc<str>>,
        victim_tenant: Option<Arc<str>>,
        victim_process: Option<Arc<str>>,
        wait_ns: u64,
        text: Arc<str>,
        remedy: Arc<str>,
        /// Null in the files of 9e6ee9a, which did not keep it.
        sampled: Option<bool>,
        /// All of it, as JSON. The other columns are for queries.
        whole: Arc<str>,
    }
}

impl FindingRow {
    fn of(finding: &Told) -> Result<Self> {
        let device = &finding.filing.device;
        let victim = finding.victims.first();
        Ok(Self {
            time: finding.start,
            device: (!device.is_empty()).then(|| device.clone()),
            id: finding.id.as_str().into(),
            kind: finding.kind.as_str().into(),
            severity: finding.severity.name().into(),
            end_time: finding.end,
            last_seen: finding.filing.last_seen,
            tenant: finding.tenant.clone(),
            process: finding.process.clone(),
            path: finding.path.clone(),
            victim_tenant: victim.map(|victim| victim.tenant.clone()),
            victim_process: victim.and_then(|victim| victim.process.clone()),
            wait_ns: finding.wait_ns(),
            text: finding.text.as_str().into(),
            remedy: finding.remedy.as_str().into(),
            sampled: Some(finding.sampled),
            whole: serde_json::to_string(&Filed::from(finding.clone()))?.into(),
        })
    }
}

/// The columns of the table that are for queries.
pub const FINDING_COLUMNS: &[ColumnSpec] =
    FindingRow::COLUMNS.split_at(FindingRow::COLUMNS.len() - 1).0;

pub fn emit_finding(finding: &Told, emit: Emit<'_>) -> Result<()> {
    FindingRow::of(finding)?.emit(&mut |values| emit(&values[..FINDING_COLUMNS.len()]))
}

pub(super) fn path_of(host: &HostPath, name: Segment) -> PathBuf {
    host.dated_file(FINDINGS, name, "parquet")
}

pub(super) fn names(host: &HostPath) -> Result<Vec<Segment>> {
    host.dated_files(FINDINGS, "parquet", |_| {})
}

/// What one file holds.
pub(super) struct Page {
    pub name: Segment,
    /// By id.
    pub findings: BTreeMap<String, Told>,
    pub judged: Vec<Range<Time>>,
}

impl Page {
    pub fn new(slot: Time) -> Self {
        Self {
            name: Segment::new(slot),
            findings: BTreeMap::new(),
            judged: Vec::new(),
        }
    }

    /// `None` if it has nothing to say about any time from `from` on.
    pub fn read(host: &HostPath, name: Segment, from: Time) -> Result<Option<Self>> {
        let reader = TableReader::open(&path_of(host, name))?;
        let until = reader.annotation(UNTIL_KEY).and_then(|until| until.parse().ok());
        if until.is_some_and(|until| Time(until) < from) {
            return Ok(None);
        }
        let judged = reader.annotation(JUDGED_KEY).context("it does not say what was judged")?;
        let mut page = Self {
            name,
            findings: BTreeMap::new(),
            judged: serde_json::from_str(judged)?,
        };
        for group in 0..reader.groups() {
            let Batch { rows, columns } =
                reader.read(group, FindingRow::COLUMNS, |column| column.name == "whole")?;
            for row in 0..rows {
                let filed: Filed = serde_json::from_str(&FindingRow::read(&columns, row).whole)?;
                let finding = Told::from(filed);
                page.findings.insert(finding.id.clone(), finding);
            }
        }
        Ok(Some(page))
    }

    /// The files that say anything about `range`. A damaged one is told and left out, so its time counts as not judged.
    pub fn read_all(host: &HostPath, range: &Range<Time>) -> Result<Vec<Self>> {
        let mut names = names(host)?;
        names.retain(|name| name.start < range.end);
        let read: Vec<_> =
            names.par_iter().map(|&name| Self::read(host, name, range.start)).collect();
        let mut pages = Vec::new();
        for (name, page) in names.into_iter().zip(read) {
            pages.extend(skip_damage(page, &path_of(host, name))?.flatten());
        }
        Ok(pages)
    }

    pub fn until(&self) -> Time {
        let end = |finding: &Told| {
            if finding.filing.is_over {
                finding.span().end
            } else {
                Time::MAX
            }
        };
        self.findings.values().map(end).fold(self.name.start + SLOT, Time::max)
    }

    pub fn write(&mut self, host: &HostPath) -> Result<()> {
        join_spans(&mut self.judged);
        let staged = host.state().join("findings.new");
        let file = open_private(&staged)?;
        file.set_len(0)?;
        let mut writer = TableWriter::new(file, FindingRow::COLUMNS)?;
        writer.annotate(JUDGED_KEY, serde_json::to_string(&self.judged)?);
        writer.annotate(UNTIL_KEY, self.until().0.to_string());
        let mut findings: Vec<_> = self.findings.values().collect();
        findings.sort_by_key(|finding| finding.start);
        for finding in findings {
            FindingRow::of(finding)?.emit(&mut |values| writer.push(&[values]))?;
        }
        writer.finish_sealed()?.sync_all()?;
        Ok(move_durably(&staged, &path_of(host, self.name))?)
    }
}

pub(super) fn recall(host: &HostPath, range: &Range<Time>) -> Result<Recollection> {
    let mut recollection = Recollection::default();
    for page in Page::read_all(host, range)? {
        recollection.findings.extend(page.findings.into_values());
        recollection.judged.extend(page.judged);
    }
    Ok(recollection)
}
