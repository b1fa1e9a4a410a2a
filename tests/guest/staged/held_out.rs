//! Troubles that were first staged when the rules were final. The corpus scores them apart.

use super::*;
use crate::staging::{Stack, Storage, Truth};

#[test]
#[ignore = "needs a guest"]
fn comparisons_on_xfs_on_a_stripe() {
    Staging {
        name: "held-out-compare",
        storage: Storage::serial(10).twice().under(Stack::LvmStripe).with("xfs"),
        prepare: "fill data/one 12; fill data/two 12; blockdev --setra 2048 $DISK",
        load: Some("enter_as_a_job batch; while :; do cmp data/one data/two; done"),
        truth: Truth::trouble("neighbour", "cmp").at("/data"),
        ..beside_a_reader()
    }
    .run();
}

#[test]
#[ignore = "needs a guest"]
fn synchronous_writes_on_btrfs_on_a_volume() {
    Staging {
        name: "held-out-image",
        storage: Storage::serial(10).without_a_scheduler().under(Stack::Lvm).with("btrfs"),
        load: Some("enter batch; while :; do dd if=/dev/zero of=data/image bs=1M count=40 oflag=direct,dsync conv=notrunc status=none; done"),
        harm: Harm::Slower(2.0),
        truth: Truth::trouble("neighbour", "dd").at("/data/image"),
        ..beside_a_reader()
    }
    .run();
}
