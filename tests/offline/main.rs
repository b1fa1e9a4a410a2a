//! The real binary on traces, archives and the demo. These need neither root nor other programs.

mod analyses;
mod archives;
mod corpus;
mod coverage;
mod incidents;
mod inputs;
#[allow(dead_code)] // The stagings use the rest.
#[path = "../staging/label.rs"]
mod label;
mod limits;
mod real_traces;
mod release;
mod screen;
#[path = "../support/mod.rs"]
mod support;
mod usage;

use support::Lab;

/// An hour of two devices in Alibaba's format. Device 1 has a spike of writes at 3 GiB from minute 10 to 39.
fn trace(lab: &Lab) -> &'static str {
    let mut rows = String::new();
    for second in 0..3600u64 {
        let time = (1_700_002_800 + second) * 1_000_000;
        rows += &format!(
            "1,R,{},4096,{time}\n2,R,{},8192,{time}\n",
            (second * 7919 % 4000) << 24,
            (second % 3) << 22
        );
        rows += &format!("1,W,{},16384,{time}\n", 3u64 << 30)
            .repeat(12 * usize::from((600..2400).contains(&second)));
    }
    lab.write("trace.csv", rows);
    "trace.csv"
}

/// Reads, writes and their bytes in [`trace`].
const TRACE_TOTALS: [u64; 4] = [7200, 21_600, 3600 * 12_288, 21_600 * 16_384];
