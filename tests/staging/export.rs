//! Makes a small export of a recording, which holds nothing of the machine but the staging, and no verdict.

use std::collections::BTreeSet;
use std::path::Path;
use std::sync::Arc;

use blkheat_archive::capsule::{CapsuleWriter, Heading, packed_parts};
use blkheat_model::epoch::{Device, Epoch, HostMeasures, Program, Row, Rows, Snapshot, Target};
use blkheat_model::series::{Selection, Series, host_epochs, in_step, select};
use blkheat_model::units::Time;

const HOST: &str = "staging";

/// What belongs to a staging.
pub struct Own {
    /// All its files lie in this folder.
    pub folder: String,
    pub devices: BTreeSet<String>,
    /// If so, any other device that has been used is its own too.
    pub has_the_machine: bool,
    pub processes: BTreeSet<String>,
}

impl Own {
    fn has(&self, program: &Program, target: &Target) -> bool {
        match (&target.device, target.label()) {
            (Some(device), _) => self.devices.contains(&**device),
            (None, Some(path)) => path.starts_with(&self.folder),
            (None, None) => self.processes.contains(&*program.process),
        }
    }

    fn keep_rows<T: Row>(&self, rows: &mut Rows<T>) {
        rows.0.retain_mut(|row| {
            let program = row.program().clone();
            self.has(&program, row.target())
        });
    }

    fn keep_measures(&self, measures: &mut HostMeasures) {
        if let Some(waits) = &mut measures.waits {
            self.keep_rows(&mut waits.rows);
        }
        if let Some(syncs) = &mut measures.syncs {
            self.keep_rows(&mut syncs.rows);
        }
        if let Some(writeback) = &mut measures.writeback {
            self.keep_rows(&mut writeback.rows);
        }
        if let Some(faults) = &mut measures.faults {
            faults.0.retain(|load| self.processes.contains(&*load.program.process));
        }
    }

    fn add_what_made_requests(&mut self, all: &[Series]) {
        // A device that hangs has only those who wait for it.
        let is_used =
            |epoch: &Epoch| !epoch.cells.is_empty() || !epoch.health.queueing().waits.is_empty();
        for epoch in all.iter().flat_map(Series::epochs).filter(is_used) {
            if self.has_the_machine || self.devices.contains(&epoch.device.name) {
                self.devices.insert(epoch.device.name.clone());
                self.processes
                    .extend(epoch.processes.iter().map(|process| process.name.to_string()));
            }
        }
    }
}

pub fn export(archive: &Path, mut own: Own, file: &Path) -> anyhow::Result<()> {
    let everything = Selection {
        reuse_blocks: blkheat_model::epoch::Reuse::RECORDED_BLOCKS.into(),
        ..Selection::default()
    };
    let mut all =
        select(blkheat_archive::open(&[archive.into()], &everything)?, everything.clone())?;
    own.add_what_made_requests(&all);
    all.retain(|series| own.devices.contains(&series.device.name));

    let mut records: Vec<_> = host_epochs(&all, Time::MIN..Time::MAX).collect();
    let snapshots = in_step(all.iter().map(Series::epochs)).map(|mut devices| {
        for epoch in &mut devices {
            epoch.device = Arc::new(Device { host: HOST.into(), ..(*epoch.device).clone() });
        }
        let mut host = records.extract_if(.., |record| record.start == devices[0].start).next();
        if let Some(record) = &mut host {
            own.keep_measures(&mut record.measures);
        }
        Snapshot { host, devices }
    });
    let kept = select(packed_parts(snapshots)?, everything)?;

    let mut bytes = Vec::new();
    let mut capsule = CapsuleWriter::new(&mut bytes)?;
    capsule.heading(&Heading { host: HOST.into(), ..Heading::default() })?;
    capsule.host(&kept)?;
    capsule.finish()?;
    Ok(std::fs::write(file, bytes)?)
}
