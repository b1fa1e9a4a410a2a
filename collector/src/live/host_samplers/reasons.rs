//! Tells from the functions on a sleeping task's stack what it waits for.
//!
//! Names move between kernels and some are inlined, so each reason has several marks. The first reason with a mark
//! anywhere on the stack wins: a task in a sync is in a sync, whatever it waits for there.

use blkheat_model::epoch::Reason;

/// Parts of the names of functions. `^` stands for the start of a name, after any underscores.
const MARKS: [(Reason, &str); 15] = [
    (Reason::Lock, "lock_inode_wait ^fcntl_setlk ^do_lock_file_wait sys_flock"),
    (
        Reason::Remote,
        "^fuse_ ^request_wait_answer ^nfs ^rpc_ ^ceph_ ^p9_ ^v9fs_ ^cifs ^smb2_ ^afs_ ^ptlrpc",
    ),
    (
        Reason::Sync,
        "fsync fdatasync msync _sync_file sys_sync ^sync_filesystem ^sync_inodes_sb ^generic_write_sync",
    ),
    (Reason::DirtyLimit, "^balance_dirty_pages"),
    (Reason::Swap, "^do_swap_page ^swap_read swapin"),
    (
        Reason::Reclaim,
        "^try_to_free_ ^shrink_node ^reclaim_throttle handle_over_high ^alloc_pages_slowpath ^try_to_compact",
    ),
    (
        Reason::Throttle,
        "^rq_qos_wait ^wbt_wait ^blk_mq_get_tag ^ioc_rqos_throttle ^blkcg_maybe_throttle _queue_enter",
    ),
    (
        Reason::Journal,
        "^jbd2_ ^wait_transaction ^start_this_handle ^do_get_write_access ^xlog_ ^xfs_log_ ^wait_current_trans ^btrfs_commit_transaction ^reserve_bytes ^handle_reserve_ticket",
    ),
    // A write of a part of a page reads the rest first.
    (
        Reason::Read,
        "block_write_begin ^iomap_read_folio_sync ^iomap_read_folio_range ^iomap_bio_read_folio ^prepare_uptodate_",
    ),
    (
        Reason::Metadata,
        "^ext4_read_bh ^ext4_bread ^ext4_get_inode_loc ^ext4_wait_block_bitmap ^ext4_find_entry ^wait_on_buffer ^bread_gfp ^xfs_buf_ ^read_extent_buffer ^btrfs_read_extent_buffer",
    ),
    (
        Reason::Writeback,
        "^folio_wait_writeback ^wait_on_page_writeback ^folio_wait_stable ^truncate_inode_pages ^inode_wait_for_writeback ^filemap_fdatawait ^wb_wait_for_completion ^btrfs_start_ordered_extent ^btrfs_wait_ordered",
    ),
    (
        Reason::Direct,
        "^iomap_dio ^blkdev_direct_IO ^blockdev_direct_IO ^btrfs_dio_ ^btrfs_direct_",
    ),
    (Reason::Fault, "^filemap_fault"),
    (
        Reason::Read,
        "^filemap_read ^filemap_get_pages ^filemap_update_page ^filemap_splice_read ^read_cache_folio ^do_read_cache write_begin",
    ),
    // These also wait for flushes, discards and zeroing.
    (
        Reason::Device,
        "^submit_bio_wait ^bio_await ^blk_wait_io ^blkdev_issue_ _trim_fs ^xfs_ioc_trim",
    ),
];
/// These sleep as deeply as I/O does, for a child, a freezer or a core dump.
const HARMLESS: [&str; 5] = [
    "kernel_clone",
    "wait_for_vfork_done",
    "refrigerator",
    "coredump_task_exit",
    "do_exit",
];

/// What a stack says by itself.
#[derive(Clone, Debug, PartialEq)]
pub(super) struct Reading {
    /// `None` for a sleep that has nothing to do with storage.
    pub reason: Option<Reason>,
    pub innermost: std::sync::Arc<str>,
    /// All the functions, with blanks between them.
    pub stack: std::sync::Arc<str>,
    /// Cgroups and CPUs have locks of the sort that freezes a filesystem, so only one that is frozen decides.
    pub may_be_frozen: bool,
    pub is_at_a_frozen_queue: bool,
}

/// Without what the compiler has added, such as `.isra.0`, and without the module.
fn plain(function: &str) -> &str {
    function
        .split(['.', ' ', '+'])
        .next()
        .unwrap_or(function)
        .trim_start_matches('_')
}

fn has_mark(function: &str, mark: &str) -> bool {
    match mark.strip_prefix('^') {
        Some(start) => function.starts_with(start),
        None => function.contains(mark),
    }
}

/// `stack` has the innermost function first.
pub(super) fn read(stack: &[&str]) -> Reading {
    let stack: Vec<_> = stack.iter().map(|function| plain(function)).collect();
    let has = |marks: &str| {
        marks
            .split(' ')
            .any(|mark| stack.iter().any(|function| has_mark(function, mark)))
    };
    let innermost = stack.first().copied().unwrap_or_default();
    let marked = MARKS.iter().find(|(_, marks)| has(marks)).map(|(reason, _)| *reason);
    let is_harmless = stack.is_empty() || HARMLESS.contains(&innermost);
    Reading {
        reason: if is_harmless {
            None
        } else {
            marked.or(Some(Reason::Other))
        },
        innermost: innermost.into(),
        stack: stack.join(" ").into(),
        may_be_frozen: has("^percpu_rwsem_wait ^percpu_down_read ^mnt_want_write ^sb_start_"),
        is_at_a_frozen_queue: has("_queue_enter"),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_outer_purpose_wins_and_decorations_do_not_matter() {
        for (stack, reason) in [
            ("folio_wait_bit_common,filemap_get_pages,filemap_read", Some(Reason::Read)),
            (
                "jbd2_log_wait_commit [jbd2],ext4_sync_file [ext4],__x64_sys_fdatasync",
                Some(Reason::Sync),
            ),
            (
                "do_get_write_access.isra.0 [jbd2],ext4_dirty_inode [ext4]",
                Some(Reason::Journal),
            ),
            ("request_wait_answer [fuse],fuse_fsync [fuse],do_fsync", Some(Reason::Remote)),
            ("blk_mq_get_tag,__iomap_dio_rw", Some(Reason::Throttle)),
            ("wait_on_buffer,ext4_block_write_begin,ext4_da_write_begin", Some(Reason::Read)),
            ("submit_bio_wait,iomap_read_folio_sync,iomap_write_begin", Some(Reason::Read)),
            (
                "folio_wait_bit_common,pagecache_get_page,ext4_da_write_begin",
                Some(Reason::Read),
            ),
            ("ext4_read_bh,ext4_map_blocks,ext4_da_write_begin", Some(Reason::Metadata)),
            (
                "folio_wait_writeback,truncate_inode_pages_range,ext4_setattr",
                Some(Reason::Writeback),
            ),
            ("inode_wait_for_writeback,evict,do_unlinkat", Some(Reason::Writeback)),
            (
                "submit_bio_wait,__blkdev_direct_IO_simple,blkdev_read_iter",
                Some(Reason::Direct),
            ),
            ("submit_bio_wait,blkdev_issue_discard,ext4_trim_fs", Some(Reason::Device)),
            ("msleep,kernfs_fop_write_iter", Some(Reason::Other)),
            ("kernel_clone,__do_sys_vfork", None),
        ] {
            assert_eq!(read(&stack.split(',').collect::<Vec<_>>()).reason, reason, "{stack}");
        }
    }
}
