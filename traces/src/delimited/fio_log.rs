//! fio's logs of single requests: milliseconds, a value, direction, size, and then offset and priority as asked for.

use anyhow::{Result, ensure};

use super::columns::{Columns, Preset};
use crate::NotATrace;
use crate::fio_log_name::FioLog;

/// The columns, if these rows are fio's. A log without single requests or their offsets is refused.
pub(super) fn columns(
    rows: &[Vec<&str>],
    is_spaced_like_fio: bool,
    name: &str,
) -> Result<Option<Columns>> {
    let number =
        |row: &[&str], column: usize| row.get(column).and_then(|field| field.parse::<u64>().ok());
    let mostly = |holds: &dyn Fn(&[&str]) -> bool| {
        !rows.is_empty() && 3 * rows.iter().filter(|row| holds(row)).count() >= 2 * rows.len()
    };
    let has_its_shape = |row: &[&str]| {
        (4..=8).contains(&row.len())
            && (0..4).all(|column| number(row, column).is_some())
            && number(row, 2) <= Some(2)
    };
    let has_sizes = mostly(&|row| number(row, 3) >= Some(512));
    let log = FioLog::named(name);
    if !mostly(&has_its_shape) || !(has_sizes || is_spaced_like_fio || log.is_some()) {
        return Ok(None);
    }
    ensure!(has_sizes, NotATrace("it is a log of fio with averages and no single requests; run fio with --log_avg_msec=0 --log_offset=1".into()));
    // Without offsets, the fifth field is the priority: 0, 1 or a hexadecimal number.
    let has_offsets =
        mostly(&|row| row.len() >= 6) || rows.iter().any(|row| number(row, 4) > Some(1));
    ensure!(
        has_offsets,
        NotATrace("it is a log of fio without offsets; run fio with --log_offset=1".into())
    );
    let has_latencies = log.is_none_or(|log| log.has_latencies);
    let columns = Preset::FIO_LOG
        .columns
        .replace("latency:ns", if has_latencies { "latency:ns" } else { "-" });
    columns.parse().map(Some)
}
