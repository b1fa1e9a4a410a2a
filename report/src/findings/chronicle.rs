//! Follows live findings through their lulls, so that one trouble keeps one id, and says what is new of them.

use std::collections::{BTreeMap, VecDeque};
use std::ops::Range;

use blkheat_analysis::why::Occasion;
use blkheat_model::told::{LULL, News, Step, Told};
use blkheat_model::units::{Span, Time};

use super::telling::Teller;

/// Trouble that is back must show for some seconds before it counts.
const TIME_TO_PROVE: Span = Span::SECOND.times(5);
const MOST_OVER: usize = 1000;

pub struct Chronicle {
    host: String,
    /// The seconds that it has seen.
    seen: Option<Range<Time>>,
    /// Findings as far as their occasions have closed, while they may still come back.
    resting: Vec<Told>,
    /// All that are not over, as they were last told, by id.
    unfinished: BTreeMap<String, Told>,
    /// The latest last.
    over: VecDeque<Told>,
}

impl Chronicle {
    /// `earlier` has the findings of another run. Those that are not over go on under their ids.
    pub fn new(host: &str, earlier: Vec<Told>) -> Self {
        let (over, resting): (Vec<_>, Vec<_>) =
            earlier.into_iter().partition(|finding| finding.filing.is_over);
        Self {
            host: host.to_owned(),
            seen: None,
            unfinished: resting
                .iter()
                .map(|finding| (finding.id.clone(), finding.clone()))
                .collect(),
            resting,
            over: over.into(),
        }
    }

    pub fn unfinished(&self) -> impl Iterator<Item = &Told> {
        self.unfinished.values()
    }

    pub fn findings(&self) -> impl Iterator<Item = &Told> {
        self.unfinished().chain(&self.over)
    }

    /// Takes what the diagnosis says after one second.
    pub fn push(&mut self, second: Range<Time>, mut occasions: Vec<Occasion>) -> Vec<News> {
        let began = self.seen.as_ref().map_or(second.start, |seen| seen.start.min(second.start));
        let now = second.end;
        self.seen = Some(began..now);
        let teller = Teller { host: &self.host, began, reached: now };
        occasions.sort_by_key(|occasion| occasion.finding.start);
        let mut going = Vec::new();
        for Occasion { device, finding, is_closed } in occasions {
            let told = teller.tell(finding, device.identity);
            if is_closed {
                told.add_to(&mut self.resting);
            } else {
                going.push(told);
            }
        }
        for inherited in self.resting.iter_mut().filter(|finding| finding.end.is_none()) {
            let last_seen = inherited.filing.last_seen;
            if now - began > TIME_TO_PROVE || now - last_seen > LULL {
                inherited.end = Some(last_seen);
            }
        }
        let is_over = |finding: &mut Told| {
            // After the clock has stepped back, it may lie in the future.
            let is_long_ago =
                now - finding.span().end > LULL + TIME_TO_PROVE || now < finding.start;
            is_long_ago && !going.iter().any(|later| finding.is_resumed_by(later))
        };
        let mut over: Vec<_> = self.resting.extract_if(.., is_over).collect();
        for finding in &mut over {
            finding.end = Some(finding.span().end);
            finding.filing.is_over = true;
        }
        let mut unfinished = self.resting.clone();
        for finding in going {
            finding.add_to(&mut unfinished);
        }
        self.revise(unfinished, over)
    }

    /// What ends comes first, since what opens may take its place.
    fn revise(&mut self, unfinished: Vec<Told>, over: Vec<Told>) -> Vec<News> {
        let by_id = unfinished.into_iter().map(|finding| (finding.id.clone(), finding));
        let mut earlier = std::mem::replace(&mut self.unfinished, by_id.collect());
        let mut news = Vec::new();
        for finding in over {
            if earlier.remove(&finding.id).is_none() {
                news.push(News { step: Step::Opened, finding: finding.clone() });
            }
            self.over.push_back(finding.clone());
            news.push(News { step: Step::Ended, finding });
        }
        self.over.drain(..self.over.len().saturating_sub(MOST_OVER));
        for (_, finding) in earlier.extract_if(.., |id, _| !self.unfinished.contains_key(id)) {
            news.push(News { step: Step::Withdrawn, finding });
        }
        for (id, finding) in &self.unfinished {
            let step = match earlier.get(id) {
                None => Step::Opened,
                Some(old) if finding.severity < old.severity => Step::Worsened,
                Some(old) if finding != old => Step::Changed,
                Some(_) => continue,
            };
            news.push(News { step, finding: finding.clone() });
        }
        news
    }
}
