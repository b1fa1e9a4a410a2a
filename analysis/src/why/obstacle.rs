//! What can keep a check from being made. An all-clear lists these, so that it claims no more than was seen.

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Obstacle {
    NoLatencies,
    NoTenants,
    NoFiles,
    NoWaits,
    NoWriteback,
    NoMemory,
    NoPurposes,
    NoDriveLog,
    NoPast,
    NotRecorded,
    MembersNotWatched,
    DisksNotWatched,
    LostRequests,
}
