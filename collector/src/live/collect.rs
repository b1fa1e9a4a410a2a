//! Empties the rings, and counts each record for the devices that it belongs to.

use blkheat_probe::layout::table_key;
use blkheat_probe::record::{Access, Record, Share};
use rustc_hash::FxHashMap;

use super::Live;
use super::disk::View;
use super::names::Names;
use super::samplers::Completion;
use crate::host::cgroups::Tenants;

/// A record from the rings of finished requests and bios.
struct Finished {
    access: Access,
    /// Set if this is no request, but a part of the one before it that belongs to another file.
    counted_for: Option<u64>,
}

impl Finished {
    #[inline]
    fn unpack(record: Record) -> Self {
        match Share::unpack(record) {
            Some((access, first_owner)) => Self { access, counted_for: Some(first_owner) },
            None => Self { access: Access::unpack(record), counted_for: None },
        }
    }
}

/// What counting needs beside the records.
struct Counter<'a> {
    names: &'a mut Names,
    names_files: bool,
    tenants: &'a mut Tenants,
}

impl Counter<'_> {
    /// Counts records of one disk for one of the devices on it.
    fn count(&mut self, view: &mut View, batch: &[Finished]) {
        let requests = batch.iter().filter(|record| record.counted_for.is_none());
        view.table.own_shard().count(requests.map(|record| &record.access));
        for record in batch {
            match record.counted_for {
                None => self.count_request(view, &record.access),
                Some(first_owner) => self.count_share(view, &record.access, first_owner),
            }
        }
    }

    #[inline]
    fn count_request(&mut self, view: &mut View, access: &Access) {
        let offset = view.offset_of(access);
        if view.concerns(access) {
            view.samplers.count(&mut Completion {
                access,
                offset,
                names: self.names,
                tenants: self.tenants,
            });
        }
        let Some(offset) = offset else {
            return;
        };
        if access.is_plain() {
            view.reuse.count(access, offset);
        }
        if self.names_files && access.operation.moves_data() {
            view.files.count(access, view.grid.extent_at(offset), self.names, self.tenants);
        }
    }

    fn count_share(&mut self, view: &mut View, share: &Access, first_owner: u64) {
        if self.names_files && share.operation.moves_data() && view.offset_of(share).is_some() {
            view.files.share_out(share, first_owner, self.names);
        }
    }
}

impl Live {
    pub(super) fn empty_rings(&mut self) {
        // The paths of a multipath disk have sequence numbers of their own.
        let mut own_sequences = FxHashMap::default();
        for (&own, disk) in &self.disks {
            own_sequences.extend(disk.sequences.iter().map(|&sequence| (sequence, own)));
        }
        let probe = &mut self.probe;
        probe.names.read_notes();
        let mut counter = Counter {
            names: &mut probe.names,
            names_files: probe.names_files,
            tenants: &mut self.tenants,
        };
        for rings in probe.bio_rings.iter().chain([&probe.rings]) {
            rings.drain(Finished::unpack, |_, batch| {
                for of_disk in batch.chunk_by(|left, right| left.access.disk == right.access.disk) {
                    if let Some(own) = own_sequences.get(&of_disk[0].access.disk)
                        && let Some(disk) = self.disks.get_mut(own)
                    {
                        for (_, view) in disk.watched() {
                            counter.count(view, of_disk);
                        }
                    }
                }
            });
        }
        probe.names.forget_old();
        if let Some(processes) = &mut probe.processes {
            processes.collect(|bio| {
                let disk = own_sequences.get(&bio.disk).and_then(|own| self.disks.get(own));
                let views = (0..).zip(disk.into_iter().flat_map(|disk| &disk.views));
                views
                    .filter(move |(_, view)| !view.gone && view.offset_of(&bio).is_some())
                    .map(move |(position, _)| table_key(bio.disk, position))
            });
        }
    }
}
