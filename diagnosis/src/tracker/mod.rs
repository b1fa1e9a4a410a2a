//! Follows symptoms over time, and makes findings of those that persist.
//!
//! This is the one place that decides what is the same trouble: it has the same device, the same family of kinds and
//! a subject in common, and it comes back within a [`LULL`].

mod bouts;
mod episode;
mod sightings;

use std::collections::BTreeSet;
use std::ops::Range;
use std::sync::Arc;

use blkheat_model::epoch::DeviceKey;
use blkheat_model::finding::Severity;
use blkheat_model::told::{LULL, Told};
use blkheat_model::units::{Span, Time};

use self::episode::Episode;
use crate::finding::Finding;
use crate::rule::{Family, Rule};
use crate::symptom::Symptom;

const MOST_ENDED: usize = 5000;
/// A load is no news so soon after it has harmed somebody.
const AFTER_HARM: Span = Span::SECOND.times(10);

/// An empty subject is not known, and so fits any.
fn have_something_in_common(one: &BTreeSet<Arc<str>>, other: &BTreeSet<Arc<str>>) -> bool {
    one.is_empty() || other.is_empty() || !one.is_disjoint(other)
}

fn are_related(one: &Rule, other: &Rule) -> bool {
    one.kind == other.kind || one.family == other.family && one.family != Family::Itself
}

#[derive(Default)]
pub struct Tracker {
    open: Vec<Episode>,
    ended: Vec<Finding>,
    /// What another run left unfinished, each with its rule.
    inherited: Vec<(&'static Rule, Told)>,
    /// From the start of the first epoch to the end of the latest.
    seen: Option<Range<Time>>,
}

impl Tracker {
    /// Lets troubles of another run go on under their ids.
    pub fn inherit(&mut self, findings: impl Iterator<Item = (&'static Rule, Told)>) {
        self.inherited = findings.filter(|(_, finding)| !finding.filing.is_over).collect();
    }

    fn is_harmed_lately(&self, device: &DeviceKey, now: Time) -> bool {
        self.open.iter().any(|episode| {
            episode.device == *device
                && episode.is_trouble
                && now - episode.bouts.last_seen() < AFTER_HARM
        })
    }

    fn record(&mut self, symptom: Symptom, epoch: &Range<Time>, seconds: f64) {
        let is_trouble = symptom.severity != Severity::Note;
        if !is_trouble && self.is_harmed_lately(&symptom.device, epoch.end) {
            return;
        }
        let subject = symptom.subject();
        let is_the_same = |episode: &&mut Episode| {
            episode.device == symptom.device
                && episode.is_trouble == is_trouble
                && are_related(episode.rule(), symptom.rule)
                && have_something_in_common(&episode.subject, &subject)
                && episode.overlaps(symptom.explanation.range.as_ref())
        };
        match self
            .open
            .iter_mut()
            .filter(is_the_same)
            .max_by_key(|episode| (episode.id.is_some(), episode.bouts.last_seen()))
        {
            Some(episode) => episode.add(symptom, epoch, seconds),
            None => self.open.push(Episode::new(symptom, epoch, seconds)),
        }
    }

    /// Gives an id to each episode that has just become a finding.
    fn establish(&mut self, host: &str, began: Time) {
        while let Some(position) =
            self.open.iter().position(|episode| episode.id.is_none() && episode.is_proven())
        {
            let episode = &self.open[position];
            let mut id =
                Told::id_of(host, &episode.device.label, episode.rule().kind.name(), episode.start);
            if self.open.iter().any(|other| other.id.as_ref() == Some(&id)) {
                id = Told::id_of(host, &format!("{id}{:?}", episode.subject), "", episode.start);
            }
            let earlier = self.inherited.iter().position(|(rule, told)| {
                (&*told.filing.device, &told.filing.identity)
                    == (&*episode.device.label, &episode.device.identity)
                    && told.is_trouble() == episode.is_trouble
                    && are_related(rule, episode.rule())
                    && have_something_in_common(&told.filing.subject, &episode.subject)
                    && episode.overlaps(told.range().as_ref())
                    && episode.start <= told.span().end + LULL
            });
            let episode = &mut self.open[position];
            episode.id = Some(id);
            episode.is_start_seen = episode.start > began + Span::SECOND;
            if let Some(earlier) = earlier {
                episode.resume(self.inherited.swap_remove(earlier).1);
            }
        }
    }

    /// Takes the symptoms of one epoch of a host, which was watched for so many seconds.
    pub fn push(&mut self, host: &str, epoch: Range<Time>, seconds: f64, symptoms: Vec<Symptom>) {
        let seen = self.seen.take().unwrap_or(epoch.start..epoch.start);
        // After the clock has stepped back, what is open lies in the future.
        let has_stepped = epoch.end < seen.end;
        self.close(|episode| has_stepped || episode.is_over_at(epoch.start));
        let harms = symptoms.iter().filter(|symptom| symptom.severity != Severity::Note);
        let harmed: BTreeSet<_> = harms.map(|symptom| symptom.device.clone()).collect();
        for symptom in symptoms {
            self.record(symptom, &epoch, seconds);
        }
        // A load that another trouble outweighs for a second has had no break.
        for episode in self
            .open
            .iter_mut()
            .filter(|episode| episode.id.is_none() && episode.is_trouble)
        {
            if episode.is_of_a_steady_load() && harmed.contains(&episode.device) {
                episode.bouts.bridge(epoch.end);
            }
        }
        let began = seen.start.min(epoch.start);
        self.establish(host, began);
        self.seen = Some(began..epoch.end);
    }

    fn close(&mut self, is_over: impl Fn(&Episode) -> bool) {
        let over = self.open.extract_if(.., |episode| is_over(episode));
        self.ended.extend(over.filter_map(|episode| episode.finding(Time::MAX)));
        if self.ended.len() > MOST_ENDED {
            self.ended
                .sort_by_key(|finding| (finding.severity, std::cmp::Reverse(finding.lost_ns)));
            self.ended.truncate(MOST_ENDED * 3 / 4);
        }
    }

    fn reached(&self) -> Time {
        self.seen.as_ref().map_or(Time::MIN, |seen| seen.end)
    }

    /// Forgets all but what goes on just now.
    pub fn forget_the_ended(&mut self) {
        let reached = self.reached();
        self.open.retain(|episode| episode.bouts.lasts_at(reached));
        self.ended.clear();
    }

    /// The findings that may yet go on.
    pub fn unfinished(&self) -> impl Iterator<Item = Finding> {
        self.open.iter().filter_map(|episode| episode.finding(self.reached()))
    }

    pub fn ended(&self) -> &[Finding] {
        &self.ended
    }

    pub fn take_ended(&mut self) -> Vec<Finding> {
        std::mem::take(&mut self.ended)
    }
}
