//! A filesystem for a recorder to write to, and an independent reading of what it wrote.

use super::counts::Counts;
use super::{Lab, number};

/// A small ext4 on a loop device, mounted at `name`.
pub fn file_system(lab: &Lab, name: &str, make: bool) {
    let device = lab.loop_device(&format!("{name}.img"), "24M");
    lab.run(&format!(
        "{make} && mkfs.ext4 -q -m 0 {device}; mkdir {name}; mount {device} {name}"
    ));
    lab.finally(&format!("umount {name}"));
}

pub fn by_duckdb(lab: &Lab, archive: &str) -> Counts {
    let rows = lab.sql(&format!("select sum(reads), sum(writes), sum(read_bytes), sum(write_bytes) from '{archive}/cells/*/*/*.parquet'"));
    std::array::from_fn(|column| number(&rows[0][column]))
}
