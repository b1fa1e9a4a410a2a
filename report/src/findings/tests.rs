//! The life of a finding, on a made-up disk that is slow in some seconds.

use blkheat_diagnosis::{Diagnosis, Replay};
use blkheat_model::epoch::{
    Direction, Epoch, Grid, Health, RecentEnds, Request, Snapshot, Waiting, bin,
};
use blkheat_model::series::{InMemory, Recollection, Selection, Series, select};
use blkheat_model::testing::{epoch_on, seeded, told};
use blkheat_model::told::{News, Step};
use blkheat_model::units::{Bytes, Time};
use proptest::prelude::*;

use super::*;

const SECONDS: Grid = Grid { extent: Bytes::GIB, epoch: Span::SECOND };

fn at(second: i64) -> Time {
    Time(0) + Span::SECOND.times(second)
}

fn second(number: i64, is_slow: bool) -> Epoch {
    let mut epoch = epoch_on(SECONDS, number, &[]);
    let read = |place| Request {
        time: at(number),
        offset: Bytes::GIB.times(place),
        bytes: 4096,
        device: 0,
        direction: Direction::Read,
        latency_ns: Some(if is_slow { 5_000_000 } else { 1_000_000 }),
        queue_ns: Some(1000),
    };
    epoch.health = Health::of_a_recorder();
    bin(&mut epoch, &Vec::from_iter((0..60).map(read)), &mut RecentEnds::default());
    epoch.health.waiting = Some(Waiting::default());
    epoch
}

fn follow(
    chronicle: &mut Chronicle,
    diagnosis: &mut Diagnosis,
    seconds: impl Iterator<Item = Epoch>,
) -> Vec<News> {
    let mut news = Vec::new();
    for epoch in seconds {
        let end = epoch.end();
        diagnosis.push(None, &[epoch]);
        news.extend(chronicle.push(end, diagnosis.take_findings()));
    }
    news.retain(|news| news.step != Step::Changed);
    news
}

fn recorded(seconds: impl Iterator<Item = Epoch>, recollection: Recollection) -> Vec<Told> {
    let snapshots = seconds.map(|epoch| Snapshot { host: None, devices: vec![epoch] });
    let mut all = select(InMemory::parts_of(snapshots), Selection::default()).unwrap();
    Series::recollect(&mut all, [("host".to_owned(), recollection)].into());
    let mut replay = Replay::of(&all);
    replay.advance(&all, Time::MAX);
    let mut findings = RecordedFindings::of(&all, &replay).devices.remove(0).findings;
    findings.sort_by_key(|finding| finding.start);
    findings
}

proptest! {
    #![proptest_config(seeded(24))]

    #[test]
    fn lulls_of_up_to_a_minute_leave_one_finding_live_and_from_epochs(
        bouts in prop::collection::vec((prop_oneof![1..8i64, 55..66i64, 70..90i64], 4..12i64), 1..5),
    ) {
        let mut is_slow = vec![false; 10];
        let mut expected = Vec::<std::ops::Range<Time>>::new();
        for (lull, length) in bouts {
            is_slow.extend((0..lull).map(|_| false));
            let start = is_slow.len() as i64;
            is_slow.extend((0..length).map(|_| true));
            match expected.last_mut() {
                Some(last) if lull <= 60 => last.end = at(start + length),
                _ => expected.push(at(start)..at(start + length)),
            }
        }
        is_slow.extend([false; 70]);
        let seconds = || (0..).zip(&is_slow).map(|(number, &is_slow)| second(number, is_slow));

        let news = follow(&mut Chronicle::new(Vec::new()), &mut Diagnosis::default(), seconds());
        let of = |step| Vec::from_iter(news.iter().filter(|news| news.step == step).map(|news| &news.finding));
        let ids = |findings: Vec<&Told>| Vec::from_iter(findings.iter().map(|finding| finding.id.clone()));
        prop_assert_eq!(news.len(), 2 * expected.len());
        prop_assert_eq!(ids(of(Step::Opened)), ids(of(Step::Ended)));
        prop_assert_eq!(Vec::from_iter(of(Step::Ended).into_iter().map(Told::span)), expected.clone());

        let replayed = recorded(seconds(), Recollection::default());
        prop_assert_eq!(Vec::from_iter(replayed.iter().map(Told::span)), expected);
        prop_assert_eq!(ids(replayed.iter().collect()), ids(of(Step::Ended)));
    }
}

#[test]
fn a_trouble_keeps_its_id_across_a_restart_and_one_that_is_gone_ends_where_it_was_last_seen() {
    let mut first = Chronicle::new(Vec::new());
    let opened = follow(
        &mut first,
        &mut Diagnosis::default(),
        (0..20).map(|number| second(number, number >= 10)),
    );
    for (slow_until, end) in [(50, 50), (0, 20)] {
        let mut diagnosis = Diagnosis::default();
        for number in 0..10 {
            diagnosis.push(None, &[second(number, false)]);
        }
        let earlier = Vec::from_iter(first.findings().cloned());
        diagnosis.go_on_from(&earlier);
        let mut next = Chronicle::new(earlier);
        let news = follow(
            &mut next,
            &mut diagnosis,
            (35..130).map(|number| second(number, number < slow_until)),
        );
        let [News { step: Step::Ended, finding }] = &news[..] else {
            panic!("{news:?}");
        };
        assert_eq!((&finding.id, finding.span()), (&opened[0].finding.id, at(10)..at(end)));
    }
}

#[test]
fn judged_time_is_never_judged_again_and_the_rest_still_is() {
    let seconds = || {
        (0..200).map(|number| {
            second(number, (10..20).contains(&number) || (150..160).contains(&number))
        })
    };
    let stored = told(120, 125);
    let recollection = Recollection {
        findings: vec![stored.clone()],
        judged: vec![at(100)..at(200)],
        ..Recollection::default()
    };
    let found = recorded(seconds(), recollection);
    assert_eq!((found.len(), found[0].span(), &found[1]), (2, at(10)..at(20), &stored));
}
