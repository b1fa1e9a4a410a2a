//! A fast disk tried as a dm-cache with one size of chunk.

use blkheat_model::epoch::Epoch;
use blkheat_model::units::{Bytes, Span};

use super::effect::{Demand, Effect, a_day};
use super::parts::{Marks, Served, Spread};
use crate::Analysis;
use crate::cache::{CacheCurve, DmCache};

pub(super) struct CacheTrial {
    pub curve: CacheCurve,
    earlier: Marks<CacheCurve>,
}

impl CacheTrial {
    pub fn new(chunk: Bytes) -> Self {
        Self {
            curve: CacheCurve::new(chunk),
            earlier: Marks::new(),
        }
    }

    pub fn push(&mut self, epoch: &Epoch) {
        let covered = self.curve.covered();
        self.curve.push(epoch);
        if self.curve.covered() > covered {
            self.earlier.pass_epoch(|| self.curve.clone());
        }
    }

    /// The cache begins empty, so the earlier half of the history is mostly filling. What it would go on copying
    /// is taken from the later half.
    pub fn outcome(&self, size: Bytes, demand: &Demand) -> (Effect, Option<Spread>) {
        let cache = DmCache::new(self.curve.sum(), size);
        let served = |curve: &CacheCurve| {
            let traffic = cache.traffic(curve.sum());
            Served { fast: traffic.hits, all: traffic.touches }
        };
        let loaded =
            |curve: &CacheCurve| cache.traffic(curve.sum()).loaded_chunks * curve.block().0 as f64;
        let middle = self.earlier.middle();
        let later = self.curve.covered() - middle.map_or(Span::ZERO, CacheCurve::covered);
        let loaded_later = (loaded(&self.curve) - middle.map_or(0.0, loaded)).max(0.0);
        let loaded_a_day = a_day(loaded_later, later);
        let written_back = self.curve.at(size).written_back_bytes.0 as f64;

        let now = served(&self.curve);
        let fast_share = now.fast / now.all.max(1.0);
        let written_by_load = fast_share * demand.a_day(demand.service.written_bytes as f64);
        let effect = Effect {
            fast_share,
            wait_saved_share: demand.share_of_waiting(fast_share * demand.service.savable_ns),
            filled_bytes: Bytes(loaded(&self.curve) as u64).min(size),
            copied_bytes_per_day: Bytes(
                (loaded_a_day + a_day(written_back, self.curve.covered())) as u64,
            ),
            written_bytes_per_day: Bytes((loaded_a_day + written_by_load) as u64),
            drive_writes_per_day: 0.0,
        };
        (effect, Spread::of(self.earlier.borders().iter().map(served), now))
    }
}
