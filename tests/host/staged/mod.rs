//! The stagings that need no guest. All their programs share a cgroup, on a loop device that is capped.

mod databases;
mod healthy;
mod held_out;
mod holders;
mod interventions;
mod jobs;

use crate::staging::{Storage, Victim};

const SMALL: Storage = Storage::capped(400, 15);
const MEDIUM: Storage = Storage::capped(1500, 60);
const LARGE: Storage = Storage::capped(5000, 200);

/// A hundred transactions a second, of about a millisecond each.
const PGBENCH: Option<Victim> = Victim::of("postgres", "transactions -c 4 -R 100");
const ETCD: Option<Victim> = Victim::of("etcd", "app etcd $PORT1 1 0.02");
const REDIS: Option<Victim> = Victim::of("redis-server", "app redis $PORT1 1 0.01");
const READER: Option<Victim> = Victim::app("app read data/table 1 0.02");
