//! Single requests: the slowest, the failed, and those that `snoop` prints.

use blkheat_analysis::listed_request::ListedRequest;
use blkheat_archive::row;
use blkheat_model::text::{latency, or_dash, printable};
use jiff::tz::TimeZone;

use crate::sheet::{Sheet, cells, numbers, words};
use crate::table_formats::csv_line;

pub fn describe(
    sheet: &mut Sheet,
    title: &'static str,
    requests: &[ListedRequest],
    zone: &TimeZone,
) {
    let rows = requests.iter().map(|request| {
        cells![
            request.time.local(zone),
            request.op.name(),
            or_dash(request.offset, |offset| offset.to_string()),
            request.length,
            or_dash(request.latency_ns, |time| latency(time as f64)),
            request.status.as_deref().unwrap_or_default(),
            request.tenant.as_deref().unwrap_or_default(),
            &request.label
        ]
    });
    sheet.table(
        &[
            words(title),
            words("op"),
            numbers("offset"),
            numbers("size"),
            numbers("took"),
            words("status"),
            words("tenant"),
            words("file"),
        ],
        rows,
    );
}

/// A request that was snooped.
pub struct Snooped<'a> {
    pub device: &'a str,
    pub request: ListedRequest,
    /// Its number and name.
    pub process: Option<&'a (u32, String)>,
}

impl Snooped<'_> {
    /// These names tell a reader of traces the meaning and the unit of each column.
    pub const CSV_HEADER: &'static str =
        "time,device,op,offset_bytes,size_bytes,latency_ns,queue_ns,status,tenant,pid,process,file";
    pub const HEADING: &'static str = "time             device     op              offset      size      took  process                 tenant  file";

    pub fn csv(&self) -> String {
        let request = &self.request;
        csv_line(&row![
            request.time,
            self.device,
            request.op.name(),
            request.offset.unwrap_or_default(),
            request.length,
            request.latency_ns,
            request.queue_ns,
            request.status.as_deref().unwrap_or("ok"),
            request.tenant.as_deref(),
            self.process.map(|process| u64::from(process.0)),
            self.process.map(|process| &*process.1),
            &*request.label
        ])
    }

    /// For a terminal, below [`Self::HEADING`].
    pub fn line(&self, zone: &TimeZone) -> String {
        let request = &self.request;
        let failure = request
            .status
            .as_ref()
            .map(|status| format!("  FAILED: {status}"))
            .unwrap_or_default();
        let line = format!(
            "{}  {:<10} {:<7} {:>14} {:>9} {:>9}  {:<22}  {}  {}{failure}",
            request.time.in_zone(zone).strftime("%H:%M:%S%.6f"),
            self.device,
            request.op.name(),
            or_dash(request.offset, |offset| offset.0.to_string()),
            request.length.to_string(),
            or_dash(request.latency_ns, |time| latency(time as f64)),
            or_dash(self.process, |(pid, name)| format!("{name} {pid}")),
            request.tenant.as_deref().unwrap_or("-"),
            request.label
        );
        printable(&line).into_owned()
    }
}
