//! Tells why a request exists, from the kernel's flags and from whose data it carries.

use blkheat_model::epoch::Purpose;
use blkheat_probe::files::owner;
use blkheat_probe::record::{Access, Operation, hint};

/// The kernel flags every buffered read as readahead, also the very page that a program has asked for. It reads
/// ahead in windows of at least this size.
const SMALLEST_WINDOW: u64 = 16 << 10;

#[inline]
pub(super) fn purpose_of(access: &Access) -> Purpose {
    let has = |hints: u8| access.hints & hints == hints;
    match access.owner {
        owner::SWAP => Purpose::Swap,
        owner::JOURNAL => Purpose::Journal,
        owner::METADATA => Purpose::Metadata,
        _ if has(hint::METADATA | hint::IDLE) => Purpose::Journal,
        _ if has(hint::METADATA) => Purpose::Metadata,
        _ if has(hint::READAHEAD) && access.transfer.bytes > SMALLEST_WINDOW => Purpose::Readahead,
        _ if access.operation == Operation::Read => Purpose::Data,
        // Direct writes have both flags.
        _ if has(hint::SYNC | hint::IDLE) => Purpose::Data,
        _ if has(hint::SYNC) => Purpose::Sync,
        _ => Purpose::Writeback,
    }
}
