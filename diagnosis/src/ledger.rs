//! The account over some time, by process and cause.

use std::collections::BTreeMap;
use std::sync::Arc;

use blkheat_model::account::Part;
use blkheat_model::epoch::Actor;

use crate::account::Entry;

/// Beyond so many rows, further processes lose their ids, so that the sums stay exact.
const MOST_ROWS: usize = 20_000;

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct LedgerRow {
    pub waiter: Actor,
    pub device: Option<Arc<str>>,
    pub part: Part,
}

#[derive(Clone, Debug, Default)]
pub struct Ledger {
    /// The keys have no time.
    rows: BTreeMap<LedgerRow, u64>,
    /// Whether any of it is from a source that has not measured each process's waits.
    pub is_estimated: bool,
}

impl Ledger {
    pub(crate) fn of(account: &[Entry<'_>]) -> Self {
        let mut ledger = Self::default();
        for entry in account {
            ledger.is_estimated |= entry.user.is_some_and(|user| !user.device.is_measured());
            let device = entry.device.map(|device| Arc::<str>::from(device.label.as_ref()));
            for part in entry.named_parts() {
                ledger.add(LedgerRow {
                    waiter: Actor { parent: None, ..entry.actor.clone() },
                    device: device.clone(),
                    part,
                });
            }
        }
        ledger
    }

    fn add(&mut self, mut row: LedgerRow) {
        let wait_ns = std::mem::take(&mut row.part.wait_ns);
        if self.rows.len() >= MOST_ROWS && !self.rows.contains_key(&row) {
            (row.waiter.pid, row.part.pid) = (None, None);
        }
        let sum = self.rows.entry(row).or_default();
        *sum = sum.saturating_add(wait_ns);
    }

    pub fn absorb(&mut self, other: &Self) {
        self.is_estimated |= other.is_estimated;
        other.rows().for_each(|row| self.add(row));
    }

    pub fn rows(&self) -> impl Iterator<Item = LedgerRow> {
        self.rows.iter().map(|(row, &wait_ns)| LedgerRow {
            part: Part { wait_ns, ..row.part.clone() },
            ..row.clone()
        })
    }
}
