//! What a recorder remembers beside its epochs: its findings, the seconds around each warning, and its baselines.
//!
//! These are in folders of their own, so that no sum over the other tables counts anything twice.

mod baselines;
mod findings;
mod incidents;
mod keeper;
mod recent;
mod remembering;
pub(crate) mod room;
#[cfg(test)]
mod tests;

use std::path::PathBuf;

use anyhow::Result;
use blkheat_model::series::{Recollections, Selection};

pub use self::findings::{FINDING_COLUMNS, emit_finding};
pub use self::recent::RecentSeconds;
pub use self::remembering::{Earlier, Remembering};
use crate::capsule::{Capsule, is_capsule};
use crate::layout::HostPath;

/// What some archives remember of the selected hosts and time.
pub fn recall(roots: &[PathBuf], selection: &Selection) -> Result<Recollections> {
    let mut all = Recollections::new();
    for root in roots {
        if is_capsule(root) {
            for (host, recollection) in Capsule::open(root)?.recollections() {
                all.entry(host).or_default().absorb(recollection);
            }
            continue;
        }
        for host in HostPath::all(root)?.into_iter().filter(|host| selection.has_host(&host.host)) {
            let mut recollection = findings::recall(&host, &selection.with_lead_in().range)?;
            recollection.seconds = incidents::list(&host)?;
            all.entry(host.host).or_default().absorb(recollection);
        }
    }
    all.retain(|host, _| selection.has_host(host));
    Ok(all)
}
