//! Reads the `io.max` of the cgroups that are making requests, and what each has used of it.

use std::collections::BTreeSet;
use std::time::Instant;

use blkheat_model::epoch::TenantLimit;
use blkheat_model::limits::Limits;
use rustc_hash::FxHashMap;

use super::blocks::read_line;
use super::cgroups::Tenants;

/// With more busy cgroups than this in one second, the limits of the rest are not read.
const MOST_CGROUPS: usize = 512;

struct Reading {
    time: Instant,
    used: [u64; 4],
    stalled_us: Option<u64>,
}

#[derive(Default)]
pub(crate) struct Throttles {
    /// By cgroup and `major:minor`.
    last: FxHashMap<(String, String), Reading>,
}

/// The number after `key=` on the line that starts with the word `first`.
pub(crate) fn keyed_number(table: &str, first: &str, key: &str) -> Option<u64> {
    let mut words = table.lines().find(|line| line.split(' ').next() == Some(first))?.split(' ');
    words.find_map(|word| word.strip_prefix(key)?.strip_prefix('=')?.parse().ok())
}

impl Throttles {
    /// The limits that were used since the last call, by `major:minor` and then in the order of their cgroups.
    pub fn read(&mut self, tenants: &Tenants) -> FxHashMap<String, Vec<TenantLimit>> {
        let mut found = FxHashMap::<_, Vec<_>>::default();
        let Some(tree) = tenants.tree().filter(|tree| tree.unified) else {
            return found;
        };
        // A limit also binds the cgroups below it. One that was found stays in view, however few requests get through.
        let mut paths: BTreeSet<String> = self.last.keys().map(|(path, _)| path.clone()).collect();
        for path in tenants.busy_paths().take(MOST_CGROUPS) {
            paths.extend(
                path.match_indices('/')
                    .skip(1)
                    .map(|(end, _)| &path[..end])
                    .chain([path])
                    .map(str::to_owned),
            );
        }
        let earlier = std::mem::take(&mut self.last);
        for path in paths {
            let read = |file: &str| read_line(tree.folder_of(&path).join(file));
            let Some(maxima) = read("io.max") else {
                continue;
            };
            let counts = read("io.stat").unwrap_or_default();
            let stalled_us =
                read("io.pressure").and_then(|pressure| keyed_number(&pressure, "some", "total"));
            for disk in maxima.lines().filter_map(|line| line.split(' ').next()) {
                let used = ["rbytes", "wbytes", "rios", "wios"]
                    .map(|key| keyed_number(&counts, disk, key).unwrap_or(0));
                let key = (path.clone(), disk.to_owned());
                let now = Reading { time: Instant::now(), used, stalled_us };
                if let Some(then) = earlier.get(&key).filter(|then| then.used != used) {
                    found.entry(key.1.clone()).or_default().push(TenantLimit {
                        tenant: Tenants::name_of(&path),
                        cgroup: path.as_str().into(),
                        limits: Limits::parse(&maxima, disk),
                        span_us: (now.time - then.time).as_micros() as u64,
                        used: std::array::from_fn(|position| {
                            used[position].saturating_sub(then.used[position])
                        }),
                        stalled_us: stalled_us
                            .zip(then.stalled_us)
                            .map(|(now, then)| now.saturating_sub(then)),
                    });
                }
                self.last.insert(key, now);
            }
        }
        found
    }
}
