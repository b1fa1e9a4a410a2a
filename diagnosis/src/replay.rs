//! Takes a host's recordings through the diagnosis that its live seconds go through.

use std::cell::RefCell;
use std::ops::Range;

use blkheat_model::epoch::Epoch;
use blkheat_model::series::{
    CellDetail, Detail, FileDetail, Series, host_epochs, in_step, selected_seconds,
};
use blkheat_model::units::{Span, Time};

use super::diagnosis::Diagnosis;
use super::late_files::LateFiles;
use super::ledger::Ledger;
use super::sample::Sample;

/// So many epochs before the selected ones, and at least so much time, say what is usual.
const LEAD_IN_EPOCHS: i64 = 60;
const LEAST_LEAD_IN: Span = Span::MINUTE.times(10);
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

pub(super) fn lead_in_length(series: &Series) -> Span {
    series.grid.epoch.times(LEAD_IN_EPOCHS).max(LEAST_LEAD_IN)
}

/// A diagnosis of recordings, and how far it has come.
pub struct Replay {
    pub diagnosis: Diagnosis,
    pub reached: Time,
    /// The start of the first epoch that it has seen.
    pub began: Time,
    /// The times of the epochs that it has examined, in order.
    pub examined: Vec<Range<Time>>,
}

impl Replay {
    /// Ready for the selected epochs of one host's devices, and with what came before them as the usual.
    pub fn of(host: &[Series]) -> Self {
        let mut replay = Self {
            diagnosis: Diagnosis::default(),
            reached: Time::MIN,
            began: Time::MAX,
            examined: Vec::new(),
        };
        let lead_in = |series: &Series| {
            series.lead_in(series.selection().range.start - lead_in_length(series))
        };
        let mut before: Vec<_> = host.iter().map(lead_in).collect();
        before.retain(|series| !series.span.is_empty());
        replay.advance(&before, Time::MAX);
        replay.diagnosis.end_the_lead_in();
        replay.reached = Time::MIN;
        replay
    }

    /// The account of all the selected epochs of one host's devices.
    pub fn account_of(host: &[Series]) -> Ledger {
        let mut replay = Self::of(host);
        replay.diagnosis.whole_account = Some(Ledger::default());
        replay.advance(host, Time::MAX);
        replay.advance_past_the_epochs(host);
        replay.diagnosis.whole_account.unwrap_or_default()
    }

    fn note_examined(&mut self, epochs: &[Epoch]) {
        let Some(first) = epochs.first() else {
            return;
        };
        self.began = self.began.min(first.start);
        let span = first.measured_span();
        match self.examined.last_mut() {
            Some(last) if span.start <= last.end => last.end = last.end.max(span.end),
            _ => self.examined.push(span),
        }
    }

    /// Goes on through the seconds after the last stored epoch, which only a recorder's memory or an incident's file has.
    pub(super) fn advance_past_the_epochs(&mut self, host: &[Series]) {
        let end = host.iter().map(|series| series.span.end).max().unwrap_or(Time::MAX);
        for second in selected_seconds(host, end..Time::MAX) {
            self.note_examined(&second.devices);
            self.diagnosis.push(second.host.as_ref(), &second.devices);
        }
    }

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
                self.note_examined(&epochs);
                while records.next_if(|record| record.start < start).is_some() {}
                let record = records.next_if(|record| record.start == start);
                self.diagnosis.push_with(record.as_ref(), &epochs, samples, &|epoch| {
                    files.borrow_mut().of(epoch)
                });
            }
        });
    }
}
