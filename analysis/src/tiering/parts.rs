//! A history cut into a few equal parts, to show how steady a gain is.

use serde::Serialize;

/// There are between so many parts and twice as many.
const LEAST_PARTS: usize = 4;
/// A part with less of the requests than this says nothing about the gain.
const LEAST_WEIGHT: f64 = 0.01;

/// Running totals, noted at even steps through a history whose length is not known in advance.
#[derive(Clone)]
pub(super) struct Marks<Totals> {
    noted: Vec<Totals>,
    epochs_a_step: u64,
    epochs: u64,
}

impl<Totals> Marks<Totals> {
    pub fn new() -> Self {
        Self { noted: Vec::new(), epochs_a_step: 1, epochs: 0 }
    }

    pub fn pass_epoch(&mut self, totals: impl FnOnce() -> Totals) {
        self.epochs += 1;
        if !self.epochs.is_multiple_of(self.epochs_a_step) {
            return;
        }
        self.noted.push(totals());
        if self.noted.len() == 2 * LEAST_PARTS {
            self.noted = self.noted.drain(..).skip(1).step_by(2).collect();
            self.epochs_a_step *= 2;
        }
    }

    /// The totals where one part ends and the next begins. The last part runs on to the present.
    pub fn borders(&self) -> &[Totals] {
        &self.noted[..self.noted.len().saturating_sub(1)]
    }

    /// The border nearest to the middle of the history.
    pub fn middle(&self) -> Option<&Totals> {
        self.borders().get(self.borders().len() / 2)
    }
}

/// So many requests, and how many of them were served fast.
#[derive(Clone, Copy, Default)]
pub(super) struct Served {
    pub fast: f64,
    pub all: f64,
}

/// The least and the most that was served fast in any one part of the history.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
pub struct Spread {
    pub parts: usize,
    pub least_share: f64,
    pub most_share: f64,
}

impl Spread {
    pub(super) fn of(borders: impl Iterator<Item = Served>, now: Served) -> Option<Self> {
        let totals: Vec<_> = [Served::default()].into_iter().chain(borders).chain([now]).collect();
        let shares: Vec<_> = totals
            .windows(2)
            .map(|pair| Served {
                fast: pair[1].fast - pair[0].fast,
                all: pair[1].all - pair[0].all,
            })
            .filter(|part| part.all > LEAST_WEIGHT * now.all)
            .map(|part| (part.fast / part.all).clamp(0.0, 1.0))
            .collect();
        (shares.len() > 1).then(|| Self {
            parts: shares.len(),
            least_share: shares.iter().copied().fold(1.0, f64::min),
            most_share: shares.iter().copied().fold(0.0, f64::max),
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_parts_are_equal_and_few_at_any_length() {
        let mut marks = Marks::new();
        for epochs in 1..=1000u64 {
            marks.pass_epoch(|| epochs);
            let borders = marks.borders();
            assert!(epochs < 4 || (3..7).contains(&borders.len()), "{epochs}: {borders:?}");
            assert!((1..).zip(borders).all(|(part, border)| *border == part * borders[0]));
        }
    }

    #[test]
    fn an_almost_idle_part_does_not_widen_the_spread() {
        let borders = [(10.0, 100.0), (10.0, 101.0), (90.0, 201.0)];
        let borders = borders.into_iter().map(|(fast, all)| Served { fast, all });
        assert_eq!(
            Spread::of(borders, Served { fast: 140.0, all: 301.0 }),
            Some(Spread { parts: 3, least_share: 0.1, most_share: 0.8 })
        );
    }
}
