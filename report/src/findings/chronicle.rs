//! Puts live findings into words, and says what is new of them after each second.

use std::collections::{BTreeMap, VecDeque};

use blkheat_diagnosis::Finding;
use blkheat_model::told::{LULL, News, Step, Told};
use blkheat_model::units::{Span, Time};

use super::telling::tell;

/// A trouble of another run must show for some seconds before it is known to go on.
const TIME_TO_PROVE: Span = Span::SECOND.times(5);
const MOST_OVER: usize = 1000;

pub struct Chronicle {
    /// The end of the first second.
    began: Option<Time>,
    /// All that are not over, as they were last told, by id.
    unfinished: BTreeMap<String, Told>,
    /// The latest last.
    over: VecDeque<Told>,
}

impl Chronicle {
    /// `earlier` has the findings of another run.
    pub fn new(earlier: Vec<Told>) -> Self {
        let (over, unfinished): (Vec<_>, Vec<_>) =
            earlier.into_iter().partition(|finding| finding.filing.is_over);
        let by_id = unfinished.into_iter().map(|finding| (finding.id.clone(), finding));
        Self {
            began: None,
            unfinished: by_id.collect(),
            over: over.into(),
        }
    }

    pub fn unfinished(&self) -> impl Iterator<Item = &Told> {
        self.unfinished.values()
    }

    pub fn findings(&self) -> impl Iterator<Item = &Told> {
        self.unfinished().chain(&self.over)
    }

    /// One of another run that has not come back ends where it was last seen.
    fn left_alone(mut finding: Told, began: Time, now: Time) -> Told {
        let last_seen = finding.span().end;
        // After the clock has stepped back, it may lie in the future.
        finding.filing.is_over = now - last_seen > LULL + TIME_TO_PROVE || now < finding.start;
        if finding.filing.is_over || now - began >= TIME_TO_PROVE || now - last_seen > LULL {
            finding.end = Some(last_seen);
        }
        finding
    }

    /// Takes what the diagnosis says at the end of a second. What ends comes first, since what opens may take its place.
    pub fn push(&mut self, now: Time, findings: Vec<Finding>) -> Vec<News> {
        let began = *self.began.get_or_insert(now);
        let mut told: Vec<_> = findings.into_iter().map(tell).collect();
        for earlier in self.unfinished.values() {
            if told.iter().all(|finding| finding.id != earlier.id) {
                told.push(Self::left_alone(earlier.clone(), began, now));
            }
        }
        told.sort_by_key(|finding| !finding.filing.is_over);
        let mut earlier = std::mem::take(&mut self.unfinished);
        let mut news = Vec::new();
        for finding in told {
            let step = match earlier.remove(&finding.id) {
                None => Some(Step::Opened),
                Some(_) if finding.filing.is_over => None,
                Some(old) if finding.severity < old.severity => Some(Step::Worsened),
                Some(old) => (finding != old).then_some(Step::Changed),
            };
            news.extend(step.map(|step| News { step, finding: finding.clone() }));
            if finding.filing.is_over {
                news.push(News { step: Step::Ended, finding: finding.clone() });
                self.over.push_back(finding);
            } else {
                self.unfinished.insert(finding.id.clone(), finding);
            }
        }
        self.over.drain(..self.over.len().saturating_sub(MOST_OVER));
        news
    }
}
