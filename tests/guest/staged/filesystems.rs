//! The host's stagings of commits, floods and holders, on Debian's kernels and on stacks.

use crate::staging::common::*;
use crate::staging::{Harm, Stack, Staging, Storage, Truth, Victim};

#[test]
#[ignore = "needs a guest"]
fn a_flood_beside_sqlite_on_xfs_on_a_volume() {
    Staging {
        name: "flood-beside-sqlite",
        storage: Storage::serial(2).under(Stack::Lvm).with("xfs"),
        prepare: "limit_dirty_mebibytes 32; sqlite3 data/rows.db 'create table rows(value)'",
        victim: Victim::of("sqlite3", "repeat '' 'insert into rows values(1);'"),
        load: Some("flood"),
        harm: Harm::Slower(2.0),
        // SQLite writes through the page cache, so it is paused at the dirty limit too.
        truth: Truth::trouble("writeback dirty-limit", "dd").at("/data/flood"),
        ..Staging::default()
    }
    .run();
}

#[test]
#[ignore = "needs a guest"]
fn a_flood_on_xfs_on_a_volume() {
    commits_behind_a_flood(Storage::serial(2).under(Stack::Lvm).with("xfs"));
}

#[test]
#[ignore = "needs a guest"]
fn a_flood_on_ext4_on_a_mirror() {
    commits_behind_a_flood(Storage::serial(3).twice().under(Stack::MdMirror).with("ext4"));
}

#[test]
#[ignore = "needs a guest"]
fn a_flood_on_btrfs() {
    commits_behind_a_flood(Storage::serial(2).with("btrfs"));
}

#[test]
#[ignore = "needs a guest"]
fn small_commits_on_each_filesystem() {
    commits_row_by_row(Storage::serial(8).with("ext4"));
    commits_row_by_row(Storage::serial(2).with("xfs"));
    commits_row_by_row(Storage::serial(2).under(Stack::Lvm).with("btrfs"));
}

#[test]
#[ignore = "needs a guest"]
fn a_freeze() {
    hangs_on_a_frozen_filesystem(Storage::serial(2).under(Stack::Lvm).with("xfs"));
}

#[test]
#[ignore = "needs a guest"]
fn a_lock_and_a_dead_server() {
    waits_for_a_lock(Storage::serial(8).with("ext4"));
    hangs_on_a_dead_server(Storage::serial(8).with("ext4"));
}
