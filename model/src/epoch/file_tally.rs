//! Adds up any number of files in bounded memory.
//!
//! The heaviest keep their names. The rest climb towards the root, and stop in the first folder where
//! together they weigh enough. So a million small files become the few folders that hold them, and no
//! request or byte is lost on the way.

use std::collections::BTreeMap;
use std::collections::hash_map::Entry;
use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::{FileFlow, FileKind, FileLoad, FileName, Files};
use crate::text::share;

type Loads = FxHashMap<(FileName, Option<Arc<str>>), FileLoad>;

/// Fewer loads than this could not hold each kind that has no path.
const LEAST: usize = 64;

#[derive(Clone)]
pub struct FileTally {
    loads: Loads,
    most: usize,
}

fn add_to(loads: &mut Loads, load: FileLoad) {
    match loads.entry((load.name.clone(), load.tenant.clone())) {
        Entry::Occupied(sum) => sum.into_mut().add(&load),
        Entry::Vacant(place) => drop(place.insert(load)),
    }
}

/// Weighs a load by its shares of some loads' requests and bytes. All of them together weigh at most one.
fn scale_for(loads: &[FileLoad]) -> impl Fn(&FileLoad) -> f64 + use<> {
    let mut all = FileFlow::default();
    for load in loads {
        all.add(&load.both());
    }
    move |load| {
        (share(load.both().requests, all.requests) + share(load.both().bytes, all.bytes)) / 2.0
    }
}

fn depth(name: &FileName) -> usize {
    name.path.as_ref().map_or(0, |path| path.matches('/').count())
}

impl FileTally {
    pub fn new(most: usize) -> Self {
        Self { loads: Loads::default(), most: most.max(LEAST) }
    }

    pub fn of(loads: impl IntoIterator<Item = FileLoad>, most: usize) -> Self {
        let mut tally = Self::new(most);
        for load in loads {
            tally.add(load);
        }
        tally
    }

    pub fn add(&mut self, load: FileLoad) {
        add_to(&mut self.loads, load);
        if self.loads.len() > 3 * self.most {
            self.roll_up();
        }
    }

    /// At most `most` loads.
    pub fn into_files(mut self) -> Files {
        if self.loads.len() > self.most {
            self.roll_up();
        }
        let mut files = Files(self.loads.into_values().collect());
        files.0.sort_by(FileLoad::order);
        files.bound_extents(self.most * 32);
        files
    }

    /// Of the room, five eighths go to the heaviest, a quarter to folders, and the rest to news of
    /// deletions and to what has no path.
    fn roll_up(&mut self) {
        let (mut deletions, mut busy): (Vec<_>, Vec<_>) =
            self.loads.drain().map(|(_, load)| load).partition(FileLoad::is_idle);
        deletions.truncate(self.most / 32);
        let weight = scale_for(&busy);
        busy.sort_by(|left, right| {
            weight(right).total_cmp(&weight(left)).then_with(|| left.order(right))
        });
        let light = busy.split_off(busy.len().min(self.most * 5 / 8));
        for load in busy.into_iter().chain(deletions) {
            add_to(&mut self.loads, load);
        }
        self.climb(light);
    }

    fn climb(&mut self, light: Vec<FileLoad>) {
        let weight = scale_for(&light);
        let enough = 4.0 / self.most as f64;
        let mut by_depth = BTreeMap::<usize, Loads>::new();
        let above = |load: FileLoad| {
            let name = load.name.parent().unwrap_or_else(|| load.name.without_path());
            load.rolled_into(name)
        };
        for load in light {
            let load = if load.name.kind == FileKind::File {
                above(load)
            } else {
                load
            };
            add_to(by_depth.entry(depth(&load.name)).or_default(), load);
        }
        while let Some((_, deepest)) = by_depth.pop_last() {
            for load in deepest.into_values() {
                if weight(&load) >= enough {
                    add_to(&mut self.loads, load);
                } else if load.name.path.is_none() {
                    add_to(&mut self.loads, FileLoad { tenant: None, ..load });
                } else {
                    let load = above(load);
                    add_to(by_depth.entry(depth(&load.name)).or_default(), load);
                }
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::testing::file_load;

    #[test]
    fn many_small_files_become_their_folder_and_a_large_one_keeps_its_name() {
        let small = (0..50_000)
            .map(|number| file_load(&format!("/srv/mail/{}/{number}", number % 997), "mail", 1));
        let files = FileTally::of(small.chain([file_load("/srv/db", "db", 500)]), 64).into_files();
        let named = |path: &str| {
            files.0.iter().find(|load| load.name.path.as_deref() == Some(path)).unwrap()
        };
        assert_eq!(named("/srv/db").both().requests, 500);
        let folder = named("/srv/mail");
        assert_eq!((folder.name.kind, folder.tenant.as_deref()), (FileKind::Folder, Some("mail")));
        assert!((49_000..=50_000).contains(&folder.rolled_up), "{}", folder.rolled_up);
        assert_eq!(folder.rolled_up, folder.both().requests);
    }

    proptest! {
        #![proptest_config(crate::testing::seeded(64))]

        #[test]
        fn nothing_is_lost_and_no_folder_gets_what_lies_elsewhere(
            drawn in prop::collection::vec(("(/[a-d]){1,5}/f", 0..90u8, 1..1000u64), 0..900),
        ) {
            let loads: Vec<_> = drawn.iter().map(|(path, tenant, requests)| file_load(path, &tenant.to_string(), *requests)).collect();
            let files = FileTally::of(loads.clone(), 64).into_files();
            prop_assert!(files.0.len() <= 64);
            prop_assert_eq!(files.totals(), Files(loads).totals());
            for load in &files.0 {
                let prefix = load.name.path.as_deref().unwrap_or_default();
                let below: u64 = drawn.iter().filter(|(path, ..)| path.starts_with(prefix)).map(|(.., requests)| requests).sum();
                prop_assert!(load.both().requests <= below);
            }
        }
    }
}
