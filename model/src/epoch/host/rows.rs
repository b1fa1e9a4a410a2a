//! Lists by program and file, which stay short however many of either there are.

use std::cmp::{Ordering, Reverse};
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::sorted::sum_neighbours;

/// A list keeps the paths of so many rows, and the programs of twice as many.
const MOST_ROWS: usize = 128;

/// The processes of one name in one tenant.
#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Program {
    pub tenant: Arc<str>,
    pub process: Arc<str>,
    /// Only for a process that was asked about, which is kept apart from its namesakes.
    pub pid: Option<u64>,
}

impl Program {
    /// Stands for the programs that found no room in a list.
    pub const OTHERS: &str = "(others)";

    /// Whether it is one of the kernel's threads, which work on behalf of others.
    pub fn is_the_kernels(&self) -> bool {
        Self::is_a_kernel_thread(&self.process)
    }

    pub fn is_a_kernel_thread(name: &str) -> bool {
        let starts = [
            "kworker/",
            "jbd2/",
            "xfsaild/",
            "dmcrypt_write",
            "kswapd",
            "btrfs-",
            "ext4lazyinit",
            "z_",
        ];
        starts.iter().any(|start| name.starts_with(start))
            || name.starts_with("md") && (name.contains("_raid") || name.ends_with("_resync"))
    }

    /// The root cgroup says nothing about a process.
    pub fn label(&self) -> String {
        match &*self.tenant {
            "/" | crate::epoch::TenantLoad::UNKNOWN | Self::OTHERS => self.process.to_string(),
            tenant => format!("{} in {tenant}", self.process),
        }
    }
}

/// What a program works on, as far as that is known.
#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Target {
    pub device: Option<Arc<str>>,
    pub mount: Option<Arc<str>>,
    pub path: Option<Arc<str>>,
}

impl Target {
    pub fn hide_paths(&mut self) {
        self.mount = None;
        self.path = None;
    }

    /// The most exact name that it has.
    pub fn label(&self) -> Option<&Arc<str>> {
        self.path.as_ref().or(self.mount.as_ref()).or(self.device.as_ref())
    }
}

pub trait Row: Clone {
    fn program(&mut self) -> &mut Program;
    fn target(&mut self) -> &mut Target;
    /// Rows that are equal in this order add up.
    fn order(&self, other: &Self) -> Ordering;
    fn add(&mut self, other: &Self);
    /// The largest rows keep their names longest.
    fn size(&self) -> u64;
}

/// In order, with no two alike. Their sums are exact, though small rows may have lost their names.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Rows<T>(pub Vec<T>);

impl<T> Default for Rows<T> {
    fn default() -> Self {
        Self(Vec::new())
    }
}

impl<T: Row> Rows<T> {
    pub fn of(rows: Vec<T>) -> Self {
        let mut rows = Self(rows);
        rows.sum_alike();
        rows.blur_beyond(MOST_ROWS, |row| row.target().path = None);
        rows.blur_beyond(2 * MOST_ROWS, |row| {
            *row.program() = Program {
                tenant: Program::OTHERS.into(),
                process: Program::OTHERS.into(),
                pid: None,
            };
            row.target().path = None;
            row.target().mount = None;
        });
        rows
    }

    pub fn add(&mut self, later: &Self) {
        self.0.extend_from_slice(&later.0);
        *self = Self::of(std::mem::take(&mut self.0));
    }

    pub fn change_targets(&mut self, change: impl Fn(&mut Target)) {
        for row in &mut self.0 {
            change(row.target());
        }
        self.sum_alike();
    }

    pub fn hide_paths(&mut self) {
        self.change_targets(Target::hide_paths);
    }

    pub fn weight(&self) -> usize {
        size_of_val(&*self.0)
    }

    fn sum_alike(&mut self) {
        self.0.sort_by(T::order);
        sum_neighbours(&mut self.0, |left, right| left.order(right).is_eq(), T::add);
    }

    fn blur_beyond(&mut self, most: usize, blur: impl Fn(&mut T)) {
        if self.0.len() > most {
            self.0.sort_by_key(|row| Reverse(row.size()));
            self.0[most..].iter_mut().for_each(blur);
            self.sum_alike();
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::epoch::Writer;

    proptest! {
        #![proptest_config(crate::testing::seeded(32))]

        #[test]
        fn a_list_stays_short_and_keeps_its_sum_and_its_leader(drawn in prop::collection::vec((0..400u32, 0..9u32, 1..100u64), 0..900)) {
            let writer = |&(process, file, bytes): &(u32, u32, u64)| Writer {
                program: Program { process: process.to_string().into(), ..Program::default() },
                target: Target { path: Some(file.to_string().into()), ..Target::default() },
                bytes,
            };
            let leader = writer(&(999, 0, 1 << 30));
            let mut rows = Rows::of(vec![leader.clone()]);
            for some in drawn.chunks(100) {
                rows.add(&Rows::of(some.iter().map(writer).collect()));
            }
            prop_assert!(rows.0.len() <= 2 * MOST_ROWS + 1 && rows.0.contains(&leader));
            let total: u64 = drawn.iter().map(|(.., bytes)| bytes).sum();
            prop_assert_eq!(rows.0.iter().map(|row| row.bytes).sum::<u64>(), total + leader.bytes);
        }
    }
}
