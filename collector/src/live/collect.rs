//! Empties the rings, and counts each record for the devices that it belongs to.

use blkheat_probe::layout::table_key;
use blkheat_probe::pace::Weight;
use blkheat_probe::record::{Access, Clock, Operation, Record, Share};

use super::Live;
use super::disk::View;
use super::names::Names;
use super::samplers::Completion;
use super::weighing::direction_of;
use crate::host::cgroups::Tenants;

/// A record from the rings of finished requests and bios.
struct Finished {
    access: Access,
    /// Set if this is no request, but a part of the one before it that belongs to another file.
    counted_for: Option<u64>,
    /// Zero where that is not known.
    end_ns: u64,
}

impl Finished {
    #[inline]
    fn unpack(record: Record, batch: &mut Vec<Self>) {
        // A clock waits in the batch for its request, as one on no disk.
        let end_ns = batch.pop_if(|last| last.access.disk == 0).map_or(0, |clock| clock.end_ns);
        batch.push(match (Clock::unpack(record), Share::unpack(record)) {
            (Some(end_ns), _) => Self {
                access: Access::unpack([0; 4]),
                counted_for: None,
                end_ns,
            },
            (None, Some((access, first_owner))) => {
                Self { access, counted_for: Some(first_owner), end_ns }
            }
            (None, None) => Self {
                access: Access::unpack(record),
                counted_for: None,
                end_ns,
            },
        });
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
        for Finished { access, .. } in batch {
            if let Some(offset) = view.offset_of(access) {
                view.counts.prepare(view.grid.extent_at(offset), direction_of(access));
            }
        }
        for Finished { access, counted_for, .. } in batch {
            match counted_for {
                None if access.weight == Weight::PASSED_OVER => {
                    self.count_passed_over(view, access)
                }
                None => self.count_examined(view, access),
                Some(first_owner) => self.count_share(view, access, *first_owner),
            }
        }
        view.reuse.follow();
        for Finished { access, counted_for, end_ns } in batch {
            if counted_for.is_none()
                && (access.operation.moves_data() || access.operation == Operation::Discard)
                && view.offset_of(access).is_some()
                && let Some(actors) = &mut view.actors
            {
                actors.finish(access, *end_ns);
            }
        }
    }

    /// It is a plain read or write. On a busy host nearly all requests come this way, so it does little.
    #[inline]
    fn count_passed_over(&mut self, view: &mut View, access: &Access) {
        let Some(offset) = view.offset_of(access) else {
            return;
        };
        view.count_transfer(access, offset);
        view.weighing.count(access);
        let (names, tenants) = (&mut *self.names, &mut *self.tenants);
        view.samplers.count_passed_over(&mut Completion {
            access,
            offset: Some(offset),
            names,
            tenants,
        });
    }

    #[inline(never)]
    fn count_examined(&mut self, view: &mut View, access: &Access) {
        let offset = view.offset_of(access);
        if view.concerns(access) {
            let (names, tenants) = (&mut *self.names, &mut *self.tenants);
            view.samplers.count(&mut Completion { access, offset, names, tenants });
        }
        let (Some(offset), true) = (offset, access.operation.moves_data()) else {
            return;
        };
        if access.is_plain() {
            view.count_transfer(access, offset);
        }
        view.weighing.count(access);
        if self.names_files {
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
    /// A request can end while the rings are being emptied, so its bio is looked for once more afterwards.
    pub(super) fn empty_rings(&mut self) {
        self.take_submitted();
        self.take_finished();
        self.take_submitted();
        let views = self.disks.values_mut().flat_map(|disk| &mut disk.views);
        for actors in views.flat_map(|view| &mut view.actors) {
            actors.match_up();
        }
    }

    fn take_finished(&mut self) {
        let own_sequences = &self.own_sequences;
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
    }

    fn take_submitted(&mut self) {
        let Some(processes) = &mut self.probe.processes else {
            return;
        };
        processes.collect(|submitter, bio, tables| {
            let disk = self.own_sequences.get(&bio.disk).and_then(|own| self.disks.get_mut(own));
            let Some(disk) = disk else {
                return;
            };
            // The paths of a multipath disk get the bios of its head again.
            let is_its_own = disk.sequences.last() == Some(&bio.disk);
            for (position, view) in disk.watched().filter(|(_, view)| view.offset_of(bio).is_some())
            {
                tables.push(table_key(bio.disk, position));
                if is_its_own && let Some(actors) = &mut view.actors {
                    actors.submit(submitter, bio);
                }
            }
        });
    }
}
