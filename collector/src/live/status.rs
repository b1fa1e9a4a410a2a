//! How a request ended. The probe gives one byte, which is a `blk_status_t`, or on older kernels the low byte of a
//! negative errno. The two never overlap, since statuses are small.

use std::sync::Arc;

use rustix::io::Errno;

use super::quirks::Quirks;

pub(super) const NOT_SUPPORTED: &str = "not supported";
pub(super) const TARGET_ERROR: &str = "target error";
pub(super) const WOULD_BLOCK: &str = "would block";
const BUSY_ZONE: usize = 14;
/// It kept its number when those before it moved down.
const INVALID: usize = 19;

/// From status 1 on, each with the errno that stands for it.
const STATUSES: [(&str, Option<Errno>); 19] = [
    (NOT_SUPPORTED, Some(Errno::OPNOTSUPP)),
    ("timeout", Some(Errno::TIMEDOUT)),
    ("no space", Some(Errno::NOSPC)),
    ("transport error", Some(Errno::NOLINK)),
    (TARGET_ERROR, Some(Errno::REMOTEIO)),
    ("reservation conflict", Some(Errno::BADE)),
    ("medium error", Some(Errno::NODATA)),
    ("protection error", Some(Errno::ILSEQ)),
    ("no resources", Some(Errno::NOMEM)),
    ("I/O error", Some(Errno::IO)),
    ("requeued", Some(Errno::REMCHG)),
    (WOULD_BLOCK, Some(Errno::AGAIN)),
    ("device busy", Some(Errno::BUSY)),
    ("zone busy", None),
    ("too many open zones", Some(Errno::TOOMANYREFS)),
    ("too many active zones", Some(Errno::OVERFLOW)),
    ("device offline", Some(Errno::NODEV)),
    ("duration limit exceeded", Some(Errno::TIME)),
    ("invalid request", Some(Errno::INVAL)),
];

fn named_under(quirks: Quirks, status: u8) -> Option<&'static str> {
    if let Ok(errno @ 1..=128) = u8::try_from(256 - u16::from(status)) {
        let is_it = |known: &Errno| known.raw_os_error() == i32::from(errno);
        let found = STATUSES.iter().find(|(_, known)| known.as_ref().is_some_and(is_it));
        return found.map(|(name, _)| *name);
    }
    let number = usize::from(status);
    let has_moved = !quirks.has_busy_zone_status && (BUSY_ZONE..INVALID - 1).contains(&number);
    Some(STATUSES.get((number + usize::from(has_moved)).checked_sub(1)?)?.0)
}

pub(super) fn known_name(status: u8) -> Option<&'static str> {
    named_under(Quirks::here(), status)
}

pub(super) fn name(status: u8) -> Arc<str> {
    known_name(status).map_or_else(|| format!("status {}", status as i8).into(), Arc::from)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn errnos_and_both_numberings_get_the_same_names() {
        let earlier = Quirks { has_busy_zone_status: true, ..Quirks::default() };
        let errno = |number: i32| -number as u8;
        for (name, old, new, as_errno) in [
            ("not supported", 1, 1, errno(95)),
            ("target error", 5, 5, errno(121)),
            ("I/O error", 10, 10, errno(5)),
            ("too many open zones", 15, 14, errno(109)),
            ("device offline", 17, 16, errno(19)),
            ("duration limit exceeded", 18, 17, errno(62)),
            ("invalid request", 19, 19, errno(22)),
        ] {
            let found = [(earlier, old), (Quirks::default(), new), (earlier, as_errno)];
            assert_eq!(found.map(|(quirks, status)| named_under(quirks, status)), [Some(name); 3]);
        }
        assert_eq!([name(40), name(errno(1))], ["status 40".into(), "status -1".into()]);
    }
}
