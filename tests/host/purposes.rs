//! What requests are said to be for.

use serde_json::Value;

use crate::support::files::{ending_in, mount};
use crate::support::{Lab, items, number};

fn bytes_for(line: &Value, purpose: &str) -> u64 {
    let parts = items(&line["purposes"]).iter().filter(|part| part["purpose"] == purpose);
    parts
        .map(|part| number(&part["read_bytes"]) + number(&part["write_bytes"]))
        .sum()
}

#[test]
#[ignore = "needs root"]
fn each_request_has_the_purpose_of_what_made_it() {
    const BYTES: u64 = 8 << 20;
    for kind in ["ext4", "xfs", "btrfs"] {
        let lab = Lab::new();
        let device = lab.loop_device("disk", "512M");
        mount(&lab, kind, &device, "data");
        lab.run("for name in streamed picked; do dd if=/dev/urandom of=data/$name bs=1M count=8 oflag=direct; done; sync -f data");
        let recorder = lab.trace(&format!("record {device} --out heat"));
        lab.run(
            "cksum data/streamed
             for page in $(seq 2000 -20 20); do dd if=data/picked of=/dev/null bs=4k skip=$page count=1; done
             dd if=/dev/zero of=data/direct bs=1M count=8 oflag=direct
             dd if=/dev/zero of=data/synced bs=1M count=8 conv=fsync
             dd if=/dev/zero of=data/left bs=1M count=8; sync -f data
             # XFS keeps changed metadata in its log until it must write it.
             fsfreeze --freeze data; fsfreeze --unfreeze data",
        );
        recorder.stop();
        let files = lab.device("files heat");
        let story = lab.run("blkheat files heat");
        for (name, purpose, bytes) in [
            ("streamed", "readahead", BYTES),
            ("picked", "data", 100 * 4096),
            ("direct", "data", BYTES),
            ("synced", "sync", BYTES),
            ("left", "writeback", BYTES),
        ] {
            // The first window of a stream is small, and counts as what was asked for.
            let counted = bytes_for(ending_in(&files, name)[0], purpose);
            assert!((bytes - bytes / 100..=bytes).contains(&counted), "{name} on {kind}: {story}");
        }
        let sums = lab.sql("select (select sum(read_bytes + write_bytes) from 'heat/cells/*/*/*.parquet'), (select sum(read_bytes + write_bytes) from 'heat/purposes/*/*/*.parquet'), (select sum(bytes) from 'heat/file_purposes/*/*/*.parquet')");
        assert!(sums[0][0] == sums[0][1] && sums[0][0] == sums[0][2], "{sums}");
        let tenants = lab.device("tenants heat");
        assert!(
            items(&tenants["tenants"])
                .iter()
                .any(|tenant| bytes_for(tenant, "metadata") > 0),
            "{tenants}"
        );
    }
}
