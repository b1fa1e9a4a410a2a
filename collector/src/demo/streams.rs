//! Who does what on the made-up host, at any moment.

use std::f64::consts::TAU;

use blkheat_model::epoch::Direction::{self, Read, Write};
use blkheat_model::epoch::{FileKind, FileName};

use super::Demo;

/// Streams are placed on a scale of 1,024.
pub const EXTENTS_A_PLACE: f64 = 2.0;

/// Name and cgroup.
pub const TENANTS: [(&str, &str); 5] = [
    ("postgresql.service", "/system.slice/postgresql.service"),
    ("container search", "/system.slice/docker-search.scope"),
    ("backup.service", "/system.slice/backup.service"),
    ("vm batch", "/machine.slice/machine-qemu-1-batch.scope"),
    ("systemd-journald.service", "/system.slice/systemd-journald.service"),
];
const DATABASE: usize = 0;
const SEARCH: usize = 1;
const BACKUP: usize = 2;
const GREEDY: usize = 3;
const JOURNAL: usize = 4;

/// The files that stay in one place, by their centres.
const TABLES: [(f64, &str); 10] = [
    (90.0, "invoices"),
    (150.0, "customers"),
    (232.0, "orders"),
    (318.0, "terms.idx"),
    (410.0, "stock"),
    (505.0, "orders_pkey"),
    (580.0, "shipments"),
    (742.0, "postings.idx"),
    (871.0, "order_lines"),
    (960.0, "documents.dat"),
];

/// The centre of the file that the hasty backup reads.
const DUMP: f64 = 680.5;

/// Requests around one place.
#[derive(Clone, Copy)]
pub struct Stream {
    pub tenant: usize,
    pub direction: Direction,
    pub kibibytes: u64,
    pub centre: f64,
    /// In extents, to either side.
    pub reach: u64,
    pub per_second: f64,
}

impl Stream {
    /// The file that lies at the stream's centre.
    pub fn file(&self) -> FileName {
        let part = self.centre as u64 / 16;
        let table = TABLES.iter().find(|(centre, _)| *centre == self.centre).map(|(_, name)| name);
        FileName::file(match (self.tenant, table) {
            (DATABASE, _) if self.centre < 32.0 => {
                "/srv/postgres/pg_wal/00000001000000A700000042".to_owned()
            }
            (DATABASE, Some(table)) => format!("/srv/postgres/base/shop/{table}"),
            (BACKUP, _) if self.centre == DUMP => "/srv/uploads/media.tar".to_owned(),
            (DATABASE | BACKUP, _) => format!("/srv/postgres/base/shop/events.{part}"),
            (SEARCH, Some(index)) => format!("/srv/search/{index}"),
            (SEARCH, None) => format!("/srv/search/segment-{part}.dat"),
            (GREEDY, _) => "/srv/images/batch.qcow2".to_owned(),
            _ if self.centre == 512.0 => return FileName::pathless(FileKind::Journal),
            _ => "/var/log/journal/system.journal".to_owned(),
        })
    }
}

impl Demo {
    pub(super) fn data_streams(&self, seconds: f64, has_a_hasty_backup: bool) -> Vec<Stream> {
        let hour = seconds / 3600.0 % 24.0;
        let day = 0.6 - 0.4 * (TAU * (hour - 2.0) / 24.0).cos();
        let stream = |tenant, direction, kibibytes, centre: f64, reach, per_second| Stream {
            tenant,
            direction,
            kibibytes,
            centre,
            reach,
            per_second,
        };
        let mut streams = vec![
            stream(DATABASE, Write, 16, 20.0 + seconds / 900.0 % 6.0, 0, 60.0 * day),
            stream(DATABASE, Read, 8, 150.0, 26, 14.0 * day),
            stream(SEARCH, Read, 4, 640.0, 14, 5.0 * day),
        ];
        // Tables and their indexes heat up together, far apart.
        for (group, places) in [(1, [232.0, 505.0, 871.0]), (2, [318.0, 742.0, 960.0])] {
            let mut dice = self.dice(group, seconds / 240.0);
            let level = if dice.f64() < 0.45 {
                20.0 + 50.0 * dice.f64()
            } else {
                0.3
            };
            streams.extend(
                places.map(|centre| stream(group as usize - 1, Read, 8, centre, 1, level * day)),
            );
        }
        // The same reports run at the same hours.
        for (from, to, centre) in [(8.0, 11.0, 410.0), (14.0, 16.0, 580.0), (20.0, 21.5, 90.0)] {
            streams.extend(
                (from..to).contains(&hour).then(|| stream(DATABASE, Read, 32, centre, 3, 170.0)),
            );
        }
        streams.extend(
            (1.0..3.0)
                .contains(&hour)
                .then(|| stream(BACKUP, Read, 1024, (hour - 1.0) * 512.0, 4, 45.0)),
        );
        // Write spikes wander: each lane has one at a time, of any length, anywhere.
        for (lane, period) in [(3, 3000.0), (4, 1100.0), (5, 260.0)] {
            let mut dice = self.dice(lane, seconds / period);
            let age = seconds % period;
            let life = period * (0.2 + 0.7 * dice.f64());
            let centre = 40.0 + 940.0 * dice.f64() + age / 400.0;
            streams.extend((age < life).then(|| {
                stream(DATABASE, Write, 16, centre, dice.u64(1..4), 40.0 + 160.0 * dice.f64())
            }));
        }
        if has_a_hasty_backup {
            streams.retain(|stream| stream.tenant != BACKUP);
            streams.push(stream(BACKUP, Read, 1024, DUMP, 40, 480.0));
        } else if seconds % 420.0 < 70.0 && self.dice(6, seconds / 420.0).f64() < 0.6 {
            streams.push(stream(GREEDY, Write, 256, 790.0 + seconds % 420.0 / 2.0, 6, 650.0));
        }
        streams
    }

    pub(super) fn system_streams(&self, seconds: f64) -> Vec<Stream> {
        let journal = Stream {
            tenant: JOURNAL,
            direction: Write,
            kibibytes: 4,
            centre: 300.0 + seconds / 600.0 % 40.0,
            reach: 0,
            per_second: 6.0,
        };
        let reads = Stream {
            tenant: SEARCH,
            direction: Read,
            kibibytes: 64,
            centre: 1000.0 * self.dice(7, seconds / 45.0).f64(),
            reach: 3,
            per_second: 2.0,
        };
        vec![journal, Stream { centre: 512.0, per_second: 1.5, ..journal }, reads]
    }
}
