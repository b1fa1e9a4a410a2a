//! The binary traces of VMware's `vscsiStats`, versions 1 and 2. They have no header, and are little-endian.

use std::io::Read;

use anyhow::{Context, Result};
use blkheat_model::units::{Sectors, Time};

use crate::input::Stream;
use crate::operation::Operation;
use crate::rows::{Label, Parsed, Problem, Rows};
use crate::store::Sink;
use crate::vscsi_version::Version;

const BLOCK_RECORDS: usize = 1 << 15;
/// The sector, the time in microseconds and, in version 2, the response time lie here in both versions.
const SECTOR_AT: usize = 16;
const TIME_AT: usize = 24;
const RESPONSE_AT: usize = 32;

fn parse(version: Version, record: &[u8], device: u16, rows: &mut Rows) -> Result<(), Problem> {
    if !version.is_its(record) {
        return Err(Problem::bad("it is damaged"));
    }
    let long = |at: usize| record[at..].first_chunk().map(|&bytes| u64::from_le_bytes(bytes));
    let time = Time(long(TIME_AT).unwrap_or(0) as i64);
    let bytes = long(version.size_at).unwrap_or(0) & u64::from(u32::MAX);
    match Operation::from_opcode(record[version.opcode_at]) {
        Operation::Data(direction) => {
            let offset = Sectors(long(SECTOR_AT).unwrap_or(0)).bytes().0;
            let latency_ns = long(RESPONSE_AT).map(|micros| micros.saturating_mul(1000));
            rows.request(
                device,
                Parsed {
                    time,
                    offset,
                    bytes,
                    direction,
                    latency_ns,
                    queue_ns: None,
                },
            )
        }
        other => rows.event(device, time, other.events(bytes)),
    }
}

pub(crate) fn read(mut stream: Stream, sink: &mut Sink<'_, '_>) -> Result<()> {
    let version = Version::of(stream.sample())
        .context("it does not start with a vSCSI record of version 1 or 2")?;
    let wanted = BLOCK_RECORDS * version.record_bytes;
    sink.unit = "record";
    let mut block = Vec::new();
    loop {
        block.clear();
        let is_last = stream.by_ref().take(wanted as u64).read_to_end(&mut block)? < wanted;
        let mut rows = sink.rows();
        for record in block.chunks_exact(version.record_bytes) {
            rows.line += 1;
            let device = if rows.labels.is_empty() {
                rows.device(&Label::default())
            } else {
                Ok(0)
            };
            if device
                .and_then(|device| parse(version, record, device, &mut rows))
                .is_err_and(|problem| !rows.reject(problem))
            {
                break;
            }
        }
        let is_cut = !block.len().is_multiple_of(version.record_bytes);
        if let Some(cause) = stream
            .damage()
            .filter(|_| is_last)
            .or(is_cut.then_some("it ends inside a record"))
        {
            sink.truncated(cause)?;
            rows.reject(Problem::bad("it is cut off"));
        }
        sink.push(rows)?;
        if is_last {
            return Ok(());
        }
    }
}
