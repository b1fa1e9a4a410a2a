//! Takes a host's recordings through the diagnosis that its live seconds go through.

use std::cell::RefCell;

use blkheat_model::series::{CellDetail, Detail, FileDetail, Series, host_epochs, in_step};
use blkheat_model::units::Time;

use super::diagnosis::Diagnosis;
use super::late_files::LateFiles;
use super::sample::Sample;

const EPOCHS_AHEAD: usize = 16;
/// Most epochs show nothing, so the names of files are read only for those that do.
const NEEDED: Detail = Detail {
    cells: CellDetail::Times,
    files: FileDetail::Kinds,
    health: true,
    tenants: true,
    processes: true,
    ..Detail::TOTALS
};

/// A diagnosis of recordings, and how far it has come.
pub struct Replay {
    pub diagnosis: Diagnosis,
    pub reached: Time,
}

impl Default for Replay {
    fn default() -> Self {
        Self {
            diagnosis: Diagnosis::default(),
            reached: Time::MIN,
        }
    }
}

impl Replay {
    /// Goes on through the epochs that start before `until`. `host` has the devices of one host.
    pub fn advance(&mut self, host: &[Series], until: Time) {
        let from = std::mem::replace(&mut self.reached, until);
        let streams = host
            .iter()
            .map(|series| series.within(from..until).with_detail(NEEDED).epochs());
        // The checks need the epochs in order, so all that another core can do is to read ahead and boil them down.
        let mut steps =
            in_step(streams).map(|epochs| (epochs.iter().map(Sample::of).collect(), epochs));
        let (sender, read) = std::sync::mpsc::sync_channel(EPOCHS_AHEAD);
        let files = RefCell::new(LateFiles::new(host));
        std::thread::scope(|scope| {
            scope.spawn(move || steps.try_for_each(|step| sender.send(step)).is_ok());
            let mut records = host_epochs(host, from..until).peekable();
            for (samples, epochs) in read {
                let start = epochs.first().map_or(Time::MIN, |epoch| epoch.start);
                while records.next_if(|record| record.start < start).is_some() {}
                let record = records.next_if(|record| record.start == start);
                self.diagnosis.push_with(record.as_ref(), &epochs, samples, &|epoch| {
                    files.borrow_mut().of(epoch)
                });
            }
        });
    }
}
