//! The host's own record.

use crate::support::counts::fio;
use crate::support::{Lab, provided};

#[test]
#[ignore = "needs a guest"]
fn duckdb_finds_the_hosts_pressure_as_the_kernel_counts_it() {
    let lab = Lab::new();
    let total = || lab.run("sed -n 's/^some.*total=//p' /proc/pressure/io").parse::<f64>().unwrap();
    let recorder = lab.trace("record vda --out heat --epoch 2s");
    let before = total();
    fio(
        &lab,
        "/dev/vda",
        "--rw=randread --ioengine=psync --numjobs=4 --time_based --runtime=4",
    );
    let by_kernel = total() - before;
    recorder.stop();
    let query = "select sum(io_some_us) from 'heat/pressure/*/*/*.parquet' join 'heat/host_epochs/*/*/*.parquet' using (time)";
    let stored = lab.run(&format!(
        "{} -c \"import duckdb; print(duckdb.sql('''{query} ''').fetchone()[0])\"",
        provided("BLKHEAT_PYTHON")
    ));
    let stored: f64 = stored.parse().unwrap();
    assert!(
        by_kernel > 1e5 && (0.98..1.2).contains(&(stored / by_kernel)),
        "{stored} against {by_kernel}"
    );
}
