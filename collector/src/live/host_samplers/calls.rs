//! The system calls in which a task may wait for storage, and how each names its file.

use blkheat_probe::waits::call;
use libc::*;

/// The `libc` crate lacks it on arm64.
const SYNC_FILE_RANGE: c_long = if cfg!(target_arch = "aarch64") {
    84
} else {
    277
};

const ON_A_DESCRIPTOR: &[c_long] = &[
    SYS_read,
    SYS_write,
    SYS_pread64,
    SYS_pwrite64,
    SYS_readv,
    SYS_writev,
    SYS_preadv,
    SYS_pwritev,
    SYS_preadv2,
    SYS_pwritev2,
    SYS_fsync,
    SYS_fdatasync,
    SYS_syncfs,
    SYS_flock,
    SYS_fcntl,
    SYS_ftruncate,
    SYS_fallocate,
    SYS_getdents64,
    SYS_fstat,
    SYS_fstatfs,
    SYS_fchmod,
    SYS_fchown,
    SYS_fsetxattr,
    SYS_fgetxattr,
    SYS_copy_file_range,
    SYS_splice,
    SYS_readahead,
    SYS_ioctl,
    SYS_lseek,
    SYS_fadvise64,
    SYNC_FILE_RANGE,
];
/// `close` is among them, since its descriptor has gone by the time that it waits.
const ON_A_PATH: &[c_long] = &[
    SYS_openat,
    SYS_openat2,
    SYS_newfstatat,
    SYS_statx,
    SYS_statfs,
    SYS_faccessat,
    SYS_faccessat2,
    SYS_readlinkat,
    SYS_unlinkat,
    SYS_renameat2,
    SYS_mkdirat,
    SYS_linkat,
    SYS_symlinkat,
    SYS_fchmodat,
    SYS_fchownat,
    SYS_utimensat,
    SYS_truncate,
    SYS_chdir,
    SYS_execve,
    SYS_getxattr,
    SYS_lgetxattr,
    SYS_setxattr,
    SYS_close,
];
/// Newer architectures have only the calls that end in `at`.
#[cfg(target_arch = "x86_64")]
const OLD_ON_A_PATH: &[c_long] = &[
    SYS_open,
    SYS_creat,
    SYS_stat,
    SYS_lstat,
    SYS_access,
    SYS_readlink,
    SYS_unlink,
    SYS_rename,
    SYS_renameat,
    SYS_mkdir,
    SYS_rmdir,
    SYS_link,
    SYS_symlink,
    SYS_chmod,
    SYS_chown,
];
#[cfg(not(target_arch = "x86_64"))]
const OLD_ON_A_PATH: &[c_long] = &[];

/// Each call's number and its sort.
pub(super) fn sorts() -> impl Iterator<Item = (u32, u32)> {
    let on_a_descriptor =
        ON_A_DESCRIPTOR.iter().map(|&number| (number as u32, call::ON_A_DESCRIPTOR));
    let on_a_path = ON_A_PATH
        .iter()
        .chain(OLD_ON_A_PATH)
        .map(|&number| (number as u32, call::ON_A_PATH));
    let others = [
        // It reads from its second file.
        (SYS_sendfile as u32, call::ON_THE_SECOND_DESCRIPTOR),
        (SYS_msync as u32, call::ON_A_MAPPING),
    ];
    on_a_descriptor.chain(on_a_path).chain(others)
}
