//! What went wrong: the verdict and the timeline that open the report, and each incident close up.

use std::cmp::Reverse;
use std::ops::Range;

use blkheat_model::series::Series;
use blkheat_model::text::{counted, printable};
use blkheat_model::told::Told;
use blkheat_model::units::{Span, Time};
use maud::{Markup, html};

use super::course::{Course, Split};
use super::lanes::{Mark, lanes};
use super::markup::{described, folded, sentence};
use crate::describe::why;
use crate::findings::{Diagnoses, details, headline};

const MOST_CLOSE_UPS: usize = 12;
/// The others are folded.
const OPEN_CLOSE_UPS: usize = 2;
const MOST_MARKS: usize = 500;
const MOST_NOTES: usize = 10;
/// A close-up shows so much before and after an incident, and at most so much of the incident itself.
const SECONDS_AROUND: Span = Span::SECOND.times(45);
const MOST_SECONDS: Span = Span::MINUTE.times(4);
const FIRST_SECONDS: Span = Span::MINUTE.times(2);
const EPOCHS_AROUND: i64 = 15;

struct Incident<'a> {
    /// That of its device, or else any of its host.
    series: &'a Series,
    finding: &'a Told,
    /// How often the same cause showed in all.
    times: usize,
}

impl Incident<'_> {
    fn anchor(&self) -> String {
        format!("finding-{}", self.finding.id)
    }

    fn span(&self) -> Range<Time> {
        self.finding.span()
    }

    fn when(&self) -> String {
        let finding = self.finding;
        let start = finding.start.local(&self.series.selection().zone);
        let at_least = if finding.filing.is_start_seen {
            ""
        } else {
            " or earlier"
        };
        match finding.end {
            None => format!("Since {start}{at_least}, and still at the end of the recording"),
            Some(end) => {
                format!("From {start}{at_least}, for {}", (end - finding.start).in_words())
            }
        }
    }

    fn mark(&self, anchor: Option<String>) -> Mark {
        Mark {
            times: self.span(),
            severity: self.finding.severity.name(),
            words: format!("{}. {}.", headline(self.finding), self.when()),
            anchor,
        }
    }

    fn title(&self, names_host: bool) -> Markup {
        let finding = self.finding;
        html! {
            b { (printable(&headline(finding))) }
            span.hint {
                (self.when()) " · " (finding.severity.name()) " · " (printable(&finding.kind))
                @if let Some(path) = &finding.path { " · " (printable(path)) }
                @if names_host { " · on " (printable(&self.series.device.host)) }
            }
        }
    }

    fn remedy(&self) -> Markup {
        html! { p { b.cure { "What to do: " } (sentence(&self.finding.remedy)) } }
    }

    /// In seconds where the recorder has kept them, and else in epochs.
    fn close_up(&self) -> Markup {
        let Range { start, end } = self.span();
        let whole = &self.series.span;
        let devices = std::slice::from_ref(self.series);
        let is_long = end - start > MOST_SECONDS;
        let last = if is_long {
            start + FIRST_SECONDS
        } else {
            end + SECONDS_AROUND
        };
        let last = if self.finding.end.is_none() {
            last.min(end)
        } else {
            last
        };
        let times = (start - SECONDS_AROUND).max(whole.start)..last.min(whole.end.max(end));
        let (course, caption) = match Course::of_seconds(devices, times, Split::Programs) {
            Some(course) if is_long => (course, "Its first minutes, second by second.".to_owned()),
            Some(course) => (course, "Second by second.".to_owned()),
            None => {
                let around =
                    self.series.grid.epoch.times(EPOCHS_AROUND).max(Span((end - start).0 / 2));
                let times = (start - around).max(whole.start)..(end + around).min(whole.end);
                let course = Course::of_epochs(devices, times, Split::Programs);
                let caption = format!(
                    "In steps of {}, which is all that was kept.",
                    course.finest.in_words()
                );
                (course, caption)
            }
        };
        html! {
            (lanes(&course, &[self.mark(None)], &self.series.selection().zone))
            p.hint { (caption) " The shaded time is the finding's." }
        }
    }

    fn story(&self) -> Markup {
        let finding = self.finding;
        html! {
            p { (sentence(&finding.text)) }
            @for more in details(finding) {
                p { (sentence(&more)) }
            }
            @if self.times > 1 { p { "The same cause showed " (counted(self.times as u64, "time")) " in all." } }
            (self.remedy())
        }
    }
}

pub struct Incidents<'a> {
    diagnosed: &'a Diagnoses<'a>,
    /// What still goes on is first. Then comes the worst of each cause, and then its other times.
    troubles: Vec<Incident<'a>>,
    /// One for each cause.
    notes: Vec<Incident<'a>>,
}

impl<'a> Incidents<'a> {
    pub fn of(diagnosed: &'a Diagnoses<'a>) -> Self {
        let all: Vec<_> = diagnosed
            .findings
            .iter()
            .map(|listed| (listed.series, &listed.finding))
            .collect();
        let series_of = |finding: &Told| {
            all.iter()
                .find(|(_, other)| std::ptr::eq(*other, finding))
                .map(|(series, _)| *series)
        };
        let mut troubles = Vec::new();
        let mut notes = Vec::new();
        for (first, mut occasions) in why::grouped_by_cause(&all) {
            occasions.sort_by_key(|finding| (finding.end.is_some(), Reverse(finding.lost_ns)));
            for (place, &finding) in occasions.iter().enumerate() {
                let incident = Incident {
                    series: series_of(finding).unwrap_or(first),
                    finding,
                    times: occasions.len(),
                };
                if finding.is_trouble() {
                    troubles.push((place, incident));
                } else if place == 0 {
                    notes.push(incident);
                }
            }
        }
        troubles.sort_by_key(|(place, incident)| (incident.finding.end.is_some(), *place));
        Self {
            diagnosed,
            troubles: troubles.into_iter().map(|(_, incident)| incident).collect(),
            notes,
        }
    }

    pub fn is_empty(&self) -> bool {
        self.troubles.is_empty() && self.notes.is_empty()
    }

    fn names_hosts(&self) -> bool {
        self.diagnosed.results.has_many_hosts()
    }

    fn lasting(&self) -> usize {
        self.troubles
            .iter()
            .take_while(|incident| incident.finding.end.is_none())
            .count()
    }

    /// When it happened, who suffered, who caused it and what to do, for the trouble that matters most.
    pub fn verdict(&self) -> Markup {
        let Some(first) = self.troubles.first() else {
            return html! { div.card.calm { (described(|sheet| why::describe_no_trouble(sheet, self.diagnosed))) } };
        };
        let lasting = self.lasting();
        let past = self.troubles.len() - lasting;
        html! {
            div class={ "card " (first.finding.severity.name()) } {
                p.state { @if lasting > 0 { "Still going on" } @else { "Over by the end of the recording" } }
                a.title href={ "#" (first.anchor()) } { (first.title(self.names_hosts())) }
                (first.remedy())
                @if self.troubles.len() > 1 {
                    p.hint {
                        a href="#incidents" { (counted(self.troubles.len() as u64, "incident")) " in all" }
                        ": " (lasting) " still going on, and " (past) " past."
                    }
                }
            }
        }
    }

    /// The whole time of the first device's host. `devices` are those that matter.
    pub fn timeline(&self, devices: &[&Series]) -> Markup {
        let Some(first) = devices.first() else {
            return html! {};
        };
        let host = &first.device.host;
        let own: Vec<_> = devices
            .iter()
            .filter(|series| series.device.host == *host)
            .map(|&series| series.clone())
            .collect();
        let start = own.iter().map(|series| series.span.start).min().unwrap_or_default();
        let end = own.iter().map(|series| series.span.end).max().unwrap_or_default();
        let troubles = self
            .troubles
            .iter()
            .enumerate()
            .filter(|(_, incident)| incident.series.device.host == *host);
        let marks: Vec<_> = troubles
            .take(MOST_MARKS)
            .map(|(place, incident)| {
                incident.mark((place < MOST_CLOSE_UPS).then(|| incident.anchor()))
            })
            .collect();
        let in_seconds = (end - start <= MOST_SECONDS.times(3))
            .then(|| Course::of_seconds(&own, start..end, Split::Devices));
        let course = in_seconds
            .flatten()
            .unwrap_or_else(|| Course::of_epochs(&own, start..end, Split::Devices));
        html! {
            @if self.names_hosts() { p.hint { "This is " (printable(host)) "." } }
            (lanes(&course, &marks, &first.selection().zone))
        }
    }

    pub fn close_ups(&self) -> Markup {
        let lasting = self.lasting();
        let untold = self.troubles.len().saturating_sub(MOST_CLOSE_UPS);
        let notes = html! {
            @for note in self.notes.iter().take(MOST_NOTES) {
                div.card.note { p.title { (note.title(self.names_hosts())) } (note.story()) }
            }
        };
        html! {
            @for (place, incident) in self.troubles.iter().take(MOST_CLOSE_UPS).enumerate() {
                @if place == lasting { h2 { "Past incidents" } } @else if place == 0 { h2 { "Still going on" } }
                details class={ "card " (incident.finding.severity.name()) } id=(incident.anchor()) open[place < OPEN_CLOSE_UPS] {
                    summary.title { (incident.title(self.names_hosts())) }
                    (incident.story())
                    (incident.close_up())
                }
            }
            @if untold > 0 {
                p.hint { "There were " (untold) " more. " code { "blkheat why --at TIME" } " tells of any of them." }
            }
            @if !self.notes.is_empty() {
                (folded(&format!("Worth knowing, and no fault: {}", counted(self.notes.len() as u64, "note")), notes))
            }
        }
    }
}
