//! The cgroup tree, and the tenant that each cgroup belongs to.

use std::os::unix::fs::{DirEntryExt, MetadataExt};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use blkheat_model::epoch::TenantLoad;
use blkheat_model::text::from_bytes;
use rustc_hash::{FxHashMap, FxHashSet};

use super::blocks::{children, read_line};
use super::mounts;
use super::tenant_names::{awaits_a_name, tenant_of};

/// How to make systemd give every unit an io controller of its own.
pub const ACCOUNTING_REMEDY: &str =
    "set DefaultIOAccounting=yes in /etc/systemd/system.conf and run `systemctl daemon-reexec`";

/// The tree that the kernel credits block I/O to.
#[derive(Clone, Debug)]
pub struct CgroupTree {
    pub root: PathBuf,
    pub unified: bool,
}

impl CgroupTree {
    pub fn find() -> Option<Self> {
        let mounts = mounts::all();
        let legacy = mounts.iter().find(|mount| {
            mount.kind == "cgroup" && mount.options.split(',').any(|name| name == "blkio")
        });
        let mount = legacy.or_else(|| mounts.iter().find(|mount| mount.kind == "cgroup2"))?;
        Some(Self {
            root: mount.point.clone(),
            unified: legacy.is_none(),
        })
    }

    pub fn folder_of(&self, cgroup: &str) -> PathBuf {
        self.root.join(cgroup.trim_start_matches('/'))
    }

    /// The processes in a cgroup and in all below it. `None` if any of those cannot be listed.
    pub fn pids_in(&self, cgroup: &str) -> Option<Vec<u64>> {
        let mut pids = Vec::new();
        let mut folders = vec![self.folder_of(cgroup)];
        while let Some(folder) = folders.pop() {
            let listing = std::fs::read_to_string(folder.join("cgroup.procs")).ok()?;
            pids.extend(listing.lines().flat_map(str::parse::<u64>));
            folders.extend(children(folder).into_iter().filter(|entry| entry.is_dir()));
        }
        Some(pids)
    }

    /// The cgroup at the top of the tenant that this one belongs to.
    pub fn top_of(cgroup: &str) -> Arc<str> {
        tenant_of(cgroup, Path::new("/var")).cgroup
    }

    /// What cannot be known about tenants on this host, and the cure.
    pub fn caveat(tree: Option<&Self>) -> Option<String> {
        let Some(tree) = tree else {
            return Some(
                "no cgroup tree is mounted, so tenants cannot be named; mount cgroup2 on /sys/fs/cgroup"
                    .into(),
            );
        };
        if !tree.unified {
            return Some(
                "this host uses cgroup v1: buffered writes are credited to the root, not to their writer; \
                 boot with systemd.unified_cgroup_hierarchy=1"
                    .into(),
            );
        }
        let switch = tree.root.join("cgroup.subtree_control");

        if !tree.tells_apart_below("/") {
            return Some(format!(
                "the io controller is off, so every request is credited to the root cgroup; {ACCOUNTING_REMEDY}, or without systemd, write +io to {}",
                switch.display()
            ));
        }
        let hides_services =
            tree.root.join("system.slice").is_dir() && !tree.tells_apart_below("/system.slice");
        hides_services.then(|| format!("all services count as one tenant, /system.slice; to tell them apart, {ACCOUNTING_REMEDY}"))
    }

    /// The same for one device of this host, which may lie under dm-crypt.
    pub fn caveat_for(block: &super::Block) -> Option<String> {
        let encrypted = || {
            let mappings: Vec<_> = block.crypts_above().iter().map(super::Block::name).collect();
            (!mappings.is_empty()).then(|| format!("on some kernels, writes through dm-crypt reach this device as the root's; they have their tenants on {}", mappings.join(", ")))
        };
        block
            .zfs_caveat()
            .or_else(|| Self::caveat(Self::find().as_ref()))
            .or_else(encrypted)
    }

    /// Whether the cgroups just below this one have an io controller of their own.
    fn tells_apart_below(&self, path: &str) -> bool {
        let switch = self.folder_of(path).join("cgroup.subtree_control");
        read_line(switch).is_some_and(|names| names.split(' ').any(|name| name == "io"))
    }

    /// The cgroup that this one's requests are credited to: itself, or the nearest above with an io controller.
    pub fn credited_to<'a>(&self, mut path: &'a str) -> &'a str {
        while let Some((parent, _)) = path.rsplit_once('/')
            && !self.tells_apart_below(parent)
        {
            path = parent;
        }
        if path.is_empty() { "/" } else { path }
    }

    /// Every cgroup's path, with the name of the tenant that it is the top of, if it is one.
    pub fn named_paths(&self) -> Vec<(String, Option<String>)> {
        let named = self.walk().into_values().map(|path| {
            let tenant = tenant_of(&path, Path::new("/var"));
            let name =
                (*tenant.cgroup == path && *tenant.name != path).then(|| tenant.name.to_string());
            (path, name)
        });
        let mut named: Vec<_> = named.collect();
        named.sort();
        named
    }

    /// The numbers of a tenant's cgroups. It may be given by its name, without `.service`, or by a path.
    pub(crate) fn cgroups_of(&self, wanted: &str) -> Vec<u32> {
        let is_wanted = |path: &str| {
            let name = Tenants::name_of(path);
            let is_below =
                Path::new(path).starts_with(Path::new("/").join(wanted)) && wanted != "/";
            is_below || TenantLoad::is_called(&name, wanted)
        };
        self.walk()
            .into_iter()
            .filter(|(_, path)| is_wanted(path))
            .map(|(id, _)| id)
            .collect()
    }

    /// Every cgroup's path, by the inode number of its folder.
    pub(super) fn walk(&self) -> FxHashMap<u32, String> {
        let mut paths = FxHashMap::default();
        paths.extend(self.root.metadata().map(|root| (root.ino() as u32, "/".to_owned())));
        let mut folders = vec![(self.root.clone(), String::new())];
        while let Some((folder, path)) = folders.pop() {
            for entry in std::fs::read_dir(folder).into_iter().flatten().flatten() {
                if entry.file_type().is_ok_and(|kind| kind.is_dir()) {
                    let path =
                        format!("{path}/{}", from_bytes(entry.file_name().as_encoded_bytes()));
                    paths.insert(entry.ino() as u32, path.clone());
                    folders.push((entry.path(), path));
                }
            }
        }
        paths
    }
}

/// The kubelet links a container's log a moment after it has started, so its name is sought in so many ticks.
const NAMING_TICKS: u8 = 10;

/// Names the cgroups that the probe reports.
pub(crate) struct Tenants {
    tree: Option<CgroupTree>,
    paths: FxHashMap<u32, String>,
    named: FxHashMap<u32, TenantLoad>,
    walked: bool,
    /// How often each cgroup has been named without its whole name.
    naming_tries: FxHashMap<u32, u8>,
    /// The cgroups that were named in this tick.
    busy: FxHashSet<u32>,
}

fn pathless(name: &str) -> TenantLoad {
    TenantLoad { name: name.into(), ..TenantLoad::default() }
}

impl Tenants {
    pub fn new() -> Self {
        Self {
            tree: CgroupTree::find(),
            paths: FxHashMap::default(),
            named: FxHashMap::default(),
            walked: false,
            naming_tries: FxHashMap::default(),
            busy: FxHashSet::default(),
        }
    }

    /// Allows one more walk of the tree. Without a limit, a storm of cgroups would keep us walking.
    pub fn next_tick(&mut self) {
        self.walked = false;
        for id in self.busy.drain() {
            if self.named.get(&id).is_some_and(awaits_a_name) && self.paths.contains_key(&id) {
                let tries = self.naming_tries.entry(id).or_default();
                if *tries < NAMING_TICKS {
                    *tries += 1;
                    self.named.remove(&id);
                }
            }
        }
    }

    pub fn tree(&self) -> Option<&CgroupTree> {
        self.tree.as_ref()
    }

    pub fn busy_paths(&self) -> impl Iterator<Item = &str> {
        self.busy.iter().filter_map(|id| self.paths.get(id)).map(String::as_str)
    }

    pub fn name_of(path: &str) -> Arc<str> {
        tenant_of(path, Path::new("/var")).name
    }

    /// Stands for all tenants that found no room in a table.
    pub fn others() -> TenantLoad {
        pathless("(others)")
    }

    /// An empty load of the tenant that cgroup `id` belongs to.
    pub fn of(&mut self, id: u32) -> &TenantLoad {
        self.busy.insert(id);
        if id != 0 && !self.named.contains_key(&id) && !self.paths.contains_key(&id) && !self.walked
        {
            self.walked = true;
            let earlier = std::mem::replace(
                &mut self.paths,
                self.tree.as_ref().map(CgroupTree::walk).unwrap_or_default(),
            );
            // A removed cgroup keeps its name for one more walk, since its writeback may go on.
            self.named.retain(|id, _| earlier.contains_key(id));
            self.naming_tries.retain(|id, _| earlier.contains_key(id));
        }
        self.named.entry(id).or_insert_with(|| match self.paths.get(&id) {
            Some(path) => tenant_of(path, Path::new("/var")),
            None if id == 0 || self.tree.is_none() => pathless(TenantLoad::UNKNOWN),
            None => pathless("(ended)"),
        })
    }
}
