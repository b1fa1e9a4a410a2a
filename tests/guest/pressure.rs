//! The host's own record.

use crate::disks::{SLOW, guest, null_disk};
use crate::support::counts::fio;
use crate::support::real;

#[test]
#[ignore = "needs a guest"]
fn duckdb_finds_the_hosts_pressure_as_the_kernel_counts_it() {
    let lab = guest();
    let disk = null_disk(&lab, "nullbslow", 64, SLOW);
    let total = || lab.run("sed -n 's/^some.*total=//p' /proc/pressure/io").parse::<f64>().unwrap();
    let recorder = lab.trace(&format!("record {disk} --out heat --epoch 2s"));
    let before = total();
    fio(
        &lab,
        &disk,
        "--rw=randread --ioengine=psync --numjobs=4 --time_based --runtime=4",
    );
    let by_kernel = total() - before;
    recorder.stop();
    let query = "select sum(io_some_us) from 'heat/pressure/*/*/*.parquet' join 'heat/host_epochs/*/*/*.parquet' using (time)";
    let stored = real(&lab.sql(query)[0][0]);
    assert!(
        by_kernel > 1e5 && (0.98..1.2).contains(&(stored / by_kernel)),
        "{stored} against {by_kernel}"
    );
}
