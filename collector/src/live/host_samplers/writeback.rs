//! Gathers whose buffered writes were written back. The probe credits each such bio to the last process that dirtied its
//! file, which costs a look-up for each page that is dirtied.

use blkheat_model::epoch::{DirtyMemory, Rows, Writeback, Writer};

fn dirty_memory() -> Option<DirtyMemory> {
    let table = std::fs::read_to_string("/proc/vmstat").ok()?;
    let pages =
        |name: &str| table.lines().find_map(|line| line.strip_prefix(name)?.parse::<u64>().ok());
    let page = rustix::param::page_size() as u64;
    Some(DirtyMemory {
        bytes: (pages("nr_dirty ")? + pages("nr_writeback ")?) * page,
        limit_bytes: pages("nr_dirty_threshold ")? * page,
    })
}

#[derive(Default)]
pub(in crate::live) struct WritebackSampler {
    pub rows: Vec<Writer>,
}

impl WritebackSampler {
    /// The host's dirty memory is worth reading only while a writer `is_paused`.
    pub(super) fn take(&mut self, is_paused: bool) -> Writeback {
        Writeback {
            dirty: if is_paused { dirty_memory() } else { None },
            rows: Rows::of(std::mem::take(&mut self.rows)),
        }
    }
}
