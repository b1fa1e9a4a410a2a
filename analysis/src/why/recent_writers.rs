//! Whose writes were written back lately. The kernel hands a device megabytes at a time, so on a slow one a single
//! second may show nothing of the writer that fills it.

use std::collections::VecDeque;

use blkheat_model::epoch::{HostEpoch, Writer};
use blkheat_model::units::Span;

const WINDOW: Span = Span::SECOND.times(5);

#[derive(Default)]
pub struct RecentWriters(VecDeque<(Span, Vec<Writer>)>);

impl RecentWriters {
    pub fn push(&mut self, record: Option<&HostEpoch>) {
        let Some(record) = record else {
            return self.0.clear();
        };
        self.0.push_back((record.observed, record.measures.writeback().rows.0.clone()));
        while let Some((oldest, _)) = self.0.front()
            && self.span() - *oldest >= WINDOW
        {
            self.0.pop_front();
        }
    }

    pub fn span(&self) -> Span {
        self.0.iter().fold(Span::ZERO, |sum, (span, _)| sum + *span)
    }

    pub fn rows(&self) -> impl Iterator<Item = &Writer> {
        self.0.iter().flat_map(|(_, rows)| rows)
    }
}
