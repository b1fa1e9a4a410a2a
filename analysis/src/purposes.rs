//! The mix of purposes of a file or a tenant, as results give it.

use blkheat_model::epoch::{ByDirection, Purpose, PurposeMix};
use blkheat_model::text::share;
use blkheat_model::units::Bytes;
use serde::Serialize;

#[derive(Clone, Copy, Debug, Serialize)]
pub struct PurposeShare {
    pub purpose: Purpose,
    pub read_bytes: Bytes,
    pub write_bytes: Bytes,
    /// Of the bytes whose purpose is known.
    pub share: f64,
}

/// The largest first.
pub fn purpose_shares(mix: &ByDirection<PurposeMix>) -> Vec<PurposeShare> {
    let mut both = mix.read;
    both.add(&mix.write);
    let mut shares = Vec::new();
    for (purpose, bytes) in both.parts() {
        shares.push(PurposeShare {
            purpose,
            read_bytes: Bytes(mix.read.of(purpose)),
            write_bytes: Bytes(mix.write.of(purpose)),
            share: share(bytes, both.total()),
        });
    }
    shares.sort_by(|left, right| right.share.total_cmp(&left.share));
    shares
}
