//! Decides when the hook at the start of requests can go, which is a quarter of the probe's cost.
//!
//! The kernel stamps a request as it issues it, but only on some queues, and from Linux 6.9 on with a time that may
//! be stale. So the probe holds the stamps against its own clock, and they are relied on only while they agree.

/// The hook comes back for one second after so many, to see whether they still do.
const SECONDS_ON_TRUST: u32 = 15;
/// A disk's stamps are sound while at most one request in so many has a bad one.
const ONE_BAD_IN: u64 = 50;

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(super) enum Stamps {
    /// The disk has had no request yet.
    #[default]
    Unused,
    /// It had its first ones while the hook was away.
    Untried,
    Sound,
    Unsound,
}

impl Stamps {
    /// After a second with the hook, in which it had some requests.
    pub fn tried(requests: u64, bad: Option<u64>) -> Self {
        match bad {
            Some(bad) if bad * ONE_BAD_IN <= requests => Self::Sound,
            _ => Self::Unsound,
        }
    }

    /// After such a second without the hook.
    pub fn relied_on(self, requests: u64, untimed: u64) -> Self {
        if untimed * ONE_BAD_IN > requests {
            Self::Unsound
        } else if self == Self::Unused {
            Self::Untried
        } else {
            self
        }
    }
}

/// Whether the next second can do without the hook, after so many that have.
pub(super) fn suffice(mut of_all_disks: impl Iterator<Item = Stamps>, seconds: u32) -> bool {
    seconds < SECONDS_ON_TRUST
        && of_all_disks.all(|stamps| matches!(stamps, Stamps::Unused | Stamps::Sound))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn one_doubtful_disk_keeps_the_hook_for_all() {
        let sound = Stamps::tried(1000, Some(20));
        let with = |other: Stamps| suffice([sound, other].into_iter(), 0);
        assert!(with(Stamps::Unused) && with(sound.relied_on(1000, 0)));
        assert!(!with(Stamps::tried(1000, Some(21))) && !with(Stamps::tried(1000, None)));
        assert!(!with(Stamps::Unused.relied_on(5, 0)) && !with(sound.relied_on(1000, 500)));
        assert!(!suffice([sound].into_iter(), SECONDS_ON_TRUST));
    }
}
