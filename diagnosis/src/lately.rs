//! Who has waited lately, and whose writes were written back. One second says too little of either: it may have only
//! three samples of the waits, and on a slow device nothing of the writer that fills it.

use std::collections::VecDeque;

use blkheat_model::epoch::{HostEpoch, Wait, Waits, Writer};
use blkheat_model::units::Span;

const WINDOW: Span = Span::SECOND.times(5);

struct Kept {
    span: Span,
    writers: Vec<Writer>,
    waits: Waits,
}

#[derive(Default)]
pub struct Lately(VecDeque<Kept>);

impl Lately {
    pub fn push(&mut self, record: Option<&HostEpoch>) {
        let Some(record) = record else {
            return self.0.clear();
        };
        self.0.push_back(Kept {
            span: record.observed,
            writers: record.measures.writeback().rows.0.clone(),
            waits: record.measures.waits().clone(),
        });
        while let Some(oldest) = self.0.front()
            && self.span() - oldest.span >= WINDOW
        {
            self.0.pop_front();
        }
    }

    pub fn span(&self) -> Span {
        self.0.iter().fold(Span::ZERO, |sum, kept| sum + kept.span)
    }

    pub fn writers(&self) -> impl Iterator<Item = &Writer> {
        self.0.iter().flat_map(|kept| &kept.writers)
    }

    pub fn waits(&self) -> impl Iterator<Item = &Wait> {
        self.0.iter().flat_map(|kept| &kept.waits.rows.0)
    }
}
