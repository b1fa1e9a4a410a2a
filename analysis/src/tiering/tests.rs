use std::collections::BTreeSet;

use blkheat_model::epoch::{Direction, Epoch};
use blkheat_model::reuse::{DEEP, ReuseTracker};
use blkheat_model::testing::{GRID, device, epoch};
use blkheat_model::text::share;
use blkheat_model::units::Time;
use blkheat_model::volume::Volume;
use proptest::prelude::*;

use super::*;
use crate::Analysis;
use crate::planner::Planner;

fn options(room: u64) -> TierOptions {
    TierOptions {
        capacity: Some(Bytes::GIB.times(room)),
        keep_moves: true,
        ..TierOptions::default()
    }
}

fn backtest(epochs: &[Epoch], options: TierOptions) -> Vec<Score> {
    let mut backtest =
        Backtest::new(&device(1000), GRID, &options, Some(epochs.len() as u64)).unwrap();
    for epoch in epochs.iter() {
        backtest.push(epoch);
    }
    backtest.scores()
}

/// Scores a list of moves by the rules alone, and checks that it keeps them.
fn referee(epochs: &[Epoch], moves: &[Move], room: usize, copy_seconds: f64) -> f64 {
    let mut fast_from = std::collections::BTreeMap::new();
    let mut busy_until = 0.0f64;
    let mut moves = moves.iter().peekable();
    let mut hits = 0;
    let mut all = 0;
    for epoch in epochs {
        while let Some(step) = moves.next_if(|step| step.time <= epoch.start) {
            let start = busy_until.max(step.time.0 as f64 / 1e6);
            assert!(start < step.time.0 as f64 / 1e6 + 60.0, "more than the copy rate allows");
            busy_until = start + copy_seconds;
            match step.to {
                Side::Fast => assert!(
                    fast_from
                        .insert(step.offset, ((busy_until - 1e-4) / 60.0).ceil() as i64)
                        .is_none()
                ),
                Side::Slow => assert!(fast_from.remove(&step.offset).is_some()),
            }
            assert!(fast_from.len() <= room);
        }
        for cell in &epoch.cells {
            all += cell.requests();
            hits += cell.requests()
                * u64::from(
                    fast_from
                        .get(&GRID.offset_of(cell.extent))
                        .is_some_and(|&from| from <= epoch.number().0),
                );
        }
    }
    blkheat_model::text::share(hits, all)
}

proptest! {
    #![proptest_config(blkheat_model::testing::seeded(60))]

    #[test]
    fn policies_keep_the_rules_and_never_see_the_future(
        load in prop::collection::btree_map(1400..1500i64, prop::collection::vec((0..14u64, 0..90u64, 0..9u64), 0..8), 1..100),
        room in 1..8u64,
        rate in 3..200u64,
        cut: usize,
    ) {
        let epochs: Vec<_> = load.iter().map(|(&number, cells)| epoch(number, cells)).collect();
        let (options, cut) = (TierOptions { copy_rate: Bytes::MIB.times(rate), ..options(room) }, cut % epochs.len());
        // With its last epoch emptied, the shorter input must still lead to the same moves in that epoch.
        let shorter = [&epochs[..cut], &[epoch(epochs[cut].number().0, &[])]].concat();
        let scores = backtest(&epochs, options);
        for (whole, part) in scores.iter().zip(backtest(&shorter, options)).filter(|(score, _)| !score.name.starts_with("best") && score.name != "once") {
            let moves = whole.moves.as_ref().unwrap();
            prop_assert_eq!(whole.effect.fast_share, referee(&epochs, moves, room as usize, 1024.0 / rate as f64), "{}", whole.name);
            prop_assert_eq!(whole.moved_bytes, Bytes::GIB.times(moves.len() as u64));
            prop_assert!(whole.effect.fast_share <= scores[5].effect.fast_share);
            prop_assert_eq!(&part.moves.unwrap()[..], &moves[..moves.partition_point(|step| step.time <= epochs[cut].start)]);
        }
    }
}

/// Three days of a made-up load, over a thin background.
fn generated(kind: &str) -> Vec<Epoch> {
    let mut random = fastrand::Rng::with_seed(5);
    let mut bursts = [(0, 0); 3];
    let mut make = |number: i64| {
        let mut cells: Vec<_> =
            (0..12).map(|_| (random.u64(0..1000), random.u64(1..9), 0)).collect();
        let mut around = |first: u64, width: u64, random: &mut fastrand::Rng| {
            cells.extend((0..width).map(|at| (first + at, 0, random.u64(0..2000) / (at + 3))))
        };
        match kind {
            "steady" => around(100, 80, &mut random),
            "daily" => around(number as u64 / 180 % 8 * 100, 30, &mut random),
            _ => bursts.iter_mut().for_each(|(first, until)| {
                if number >= *until {
                    *first = random.u64(0..990);
                    *until = number + random.i64(2..9);
                }
                around(*first, 3, &mut random);
            }),
        }
        epoch(number, &cells)
    };
    (0..3 * 1440).map(&mut make).collect()
}

#[test]
fn adaptive_is_near_the_best_half_life_on_every_kind_of_load() {
    for (kind, room) in ["steady", "daily", "wandering"]
        .into_iter()
        .flat_map(|kind| [(kind, 10), (kind, 50)])
    {
        let epochs = generated(kind);
        for minutes in [1, 10, 60, 720] {
            let scores = backtest(
                &epochs,
                TierOptions {
                    half_life: Span::MINUTE.times(minutes),
                    keep_moves: false,
                    ..options(room)
                },
            );
            let [daily, spike, decay, adaptive] =
                [0, 1, 2, 3].map(|policy| scores[policy].effect.fast_share);
            assert!(
                adaptive >= daily.max(spike).max(decay - 0.01),
                "{kind}, room {room}, {minutes} minutes: {scores:?}"
            );
        }
    }
}

fn advisor(epochs: &[Epoch], room: u64) -> Advisor {
    let mut advisor =
        Advisor::new(&device(1000), GRID, options(room), Some(epochs.len() as u64)).unwrap();
    for epoch in epochs.iter() {
        advisor.push(epoch);
    }
    advisor
}

fn lines(advisor: &Advisor) -> BTreeSet<(&'static str, u64, u64)> {
    advisor
        .advice()
        .advice
        .iter()
        .map(|line| (line.action.name(), line.offset.0 >> 30, line.length.0 >> 30))
        .collect()
}

/// Epochs of requests of 4 KiB, each given by its byte offset and whether it writes, with their reuse.
fn with_reuse(count: i64, mut requests: impl FnMut(i64) -> Vec<(u64, bool)>) -> Vec<Epoch> {
    let mut trackers = ReuseTracker::for_each(Advisor::CHUNKS, DEEP);
    let make = |number| {
        let requests = requests(number);
        let cells: Vec<_> = requests
            .iter()
            .map(|&(offset, writes)| (offset >> 30, u64::from(!writes), u64::from(writes)))
            .collect();
        let follow = |tracker: &mut ReuseTracker| {
            for (position, &(offset, writes)) in (0..).zip(&requests) {
                let into_the_epoch = GRID.epoch.0 * position / requests.len() as i64;
                tracker.set_time(Time(GRID.epoch.0 * number + into_the_epoch));
                tracker.request(Bytes(offset), 4096, Direction::BOTH[usize::from(writes)]);
            }
            tracker.take(number + 1 == count)
        };
        Epoch {
            reuse: trackers.iter_mut().filter_map(follow).collect(),
            ..epoch(number, &cells)
        }
    };
    (0..count).map(make).collect()
}

#[test]
fn lasting_heat_is_tiered_a_short_spike_is_not_and_the_cold_is_demoted() {
    let cells = |number| match number {
        ..120 => vec![(700, 0, 500), (10, 0, 9000), (11, 0, 9000), (50, 9000, 0)],
        120..199 => vec![(10, 0, 9000), (11, 0, 9000), (50, 9000, 0)],
        _ => vec![(10, 0, 9000), (11, 0, 9000), (50, 9000, 0), (300, 0, 90_000)],
    };
    let epochs: Vec<_> = (0..200).map(|number| epoch(number, &cells(number))).collect();
    // Nothing is known of a cache here, so none is advised.
    assert_eq!(
        lines(&advisor(&epochs, 10)),
        [("tier", 10, 2), ("tier", 50, 1), ("demote", 700, 1)].into()
    );
}

#[test]
fn scattered_blocks_call_for_a_cache_and_a_whole_hot_range_for_a_tier() {
    let mut random = fastrand::Rng::with_seed(2);
    let scattered =
        with_reuse(40, |_| (0..2000).map(|_| (random.u64(0..1000) << 30, false)).collect());
    let advice = advisor(&scattered, 2).outcome();
    assert!(advice.choice == Choice::Cache && advice.expected_share < 0.01, "{advice:?}");
    assert!(advice.advice.iter().all(|line| line.action == Action::Cache), "{advice:?}");
    let ranged = with_reuse(40, |_| (0..500).map(|_| (random.u64(0..2 << 30), false)).collect());
    let advice = advisor(&ranged, 2).outcome();
    assert_eq!(
        (advice.choice, advice.advice[0].action),
        (Choice::Once, Action::Tier),
        "{advice:?}"
    );
}

#[test]
fn advice_takes_the_least_room_that_serves_and_more_room_never_serves_less() {
    let epochs: Vec<_> =
        (0..200).map(|number| epoch(number, &[(10, 900, 0), (11, 900, 0)])).collect();
    let advice = advisor(&epochs, 64).outcome();
    let once = advice.way(Choice::Once).unwrap();
    assert_eq!(
        (
            advice.choice,
            once.size_bytes,
            once.effect.filled_bytes,
            once.effect.copied_bytes_per_day
        ),
        (Choice::Once, Bytes::GIB.times(2), Bytes::GIB.times(2), Bytes(0))
    );
    for kind in ["steady", "daily", "wandering"] {
        let sizing = advisor(&generated(kind)[..600], 40).outcome().sizing;
        let shares =
            |point: &SizingPoint| [point.fast_share, point.once_share, point.autopilot_share];
        let never_less = |pair: &[SizingPoint]| {
            shares(&pair[0])
                .into_iter()
                .zip(shares(&pair[1]))
                .all(|(less, more)| less <= more)
        };
        assert!(sizing.windows(2).all(never_less), "{kind}: {sizing:?}");
    }
}

#[test]
fn wear_is_held_against_the_rating() {
    let epochs: Vec<_> = (0..200).map(|number| epoch(number, &[(10, 0, 9000)])).collect();
    let a_day = 1440.0 * epochs[0].totals().write.bytes as f64 / Bytes::GIB.times(4).0 as f64;
    for (rating, words) in [(a_day / 2.0, "out early"), (a_day * 2.0, "within its rating")] {
        let options = TierOptions { rated_drive_writes: rating, ..options(4) };
        let mut advisor = Advisor::new(&device(1000), GRID, options, Some(200)).unwrap();
        epochs.iter().for_each(|epoch| advisor.push(epoch));
        let advice = advisor.outcome();
        let predicted = advice.way(advice.choice).unwrap().effect.drive_writes_per_day;
        assert!((predicted / a_day - 1.0).abs() < 0.02, "{predicted} for {a_day}");
        assert!(advice.verdict.contains(words), "{}", advice.verdict);
    }
}

#[test]
fn a_log_that_moves_on_is_neither_tiered_nor_cached_at_any_age() {
    let mut written = 0..;
    let log = with_reuse(90, |number| {
        written
            .by_ref()
            .take(640)
            .map(|block| (((number as u64 / 5) << 30) + block * 4096, true))
            .collect()
    });
    for count in [1, 2, 14, 33, 64, 89] {
        let advice = advisor(&log[..count], 10).outcome();
        assert!(
            advice.advice.is_empty() && matches!(advice.choice, Choice::Wait | Choice::Nothing),
            "{count}: {advice:?}"
        );
    }
}

#[test]
fn too_little_history_promises_nothing_and_says_how_much_is_needed() {
    let advice = advisor(&generated("steady")[..12], 10).outcome();
    assert_eq!(
        (advice.choice, advice.expected_share, advice.ways.len()),
        (Choice::Wait, 0.0, 0)
    );
    assert!(
        advice.verdict.contains("12m of the 30m") && !advice.verdict.contains('%'),
        "{}",
        advice.verdict
    );
}

#[test]
fn once_is_the_first_halfs_plan_scored_on_the_second_half() {
    let epochs = &generated("steady")[..200];
    let options = TierOptions { copy_rate: Bytes::GIB.times(10), ..options(10) };
    let plan = advisor(&epochs[..100], 10).outcome().advice;
    let is_planned = |offset: Bytes| {
        plan.iter()
            .any(|line| (line.offset..line.offset + line.length).contains(&offset))
    };
    // The copies end within the first epoch of the second half.
    let fast = epochs[101..]
        .iter()
        .flat_map(|epoch| &epoch.cells)
        .filter(|cell| is_planned(GRID.offset_of(cell.extent)));
    let expected = share(
        fast.map(|cell| cell.requests()).sum(),
        epochs[100..].iter().map(Epoch::requests).sum(),
    );
    let once = backtest(epochs, options).pop().unwrap();
    assert_eq!(
        (once.name, once.effect.fast_share, once.moved_bytes),
        ("once", expected, Bytes::GIB.times(10))
    );
    assert!(expected > 0.4);
}

#[test]
fn autopilot_keeps_its_interval_and_its_budget() {
    let limits = Limits {
        every: Span::HOUR,
        daily_budget: Bytes::GIB.times(90),
        ..Limits::default()
    };
    let options = TierOptions {
        limits,
        copy_rate: Bytes::GIB.times(100),
        move_overhead: Span::ZERO,
        ..options(30)
    };
    let moves = backtest(&generated("daily"), options).swap_remove(6).moves.unwrap();
    assert!(moves.len() > 200 && moves.iter().all(|step| step.time.floor(Span::HOUR) == step.time));
    assert!(moves.windows(91).all(|run| run[90].time - run[0].time >= Span::DAY));
}

#[test]
fn what_recurs_is_pinned_by_its_hours() {
    let epochs: Vec<_> = (0..3 * 1440)
        .map(|number| {
            epoch(number, &[(40, 500 * u64::from((480..660).contains(&(number % 1440))), 0)])
        })
        .collect();
    let advice = advisor(&epochs, 10).outcome().advice;
    assert_eq!(
        (advice[0].action, advice[0].hours.as_deref()),
        (Action::Pin, Some("08:00-11:00"))
    );
}

#[test]
fn a_shifted_range_gets_all_its_room_though_half_of_it_fits_at_once() {
    let range = |first: u64, requests| {
        (first..first + 8).map(|extent| (extent, requests, 0)).collect::<Vec<_>>()
    };
    let limits = Limits { every: Span::MINUTE.times(3), ..Limits::default() };
    let mut tiering = Tiering::new(
        &device(1000),
        GRID,
        &TierOptions { copy_rate: Bytes::GIB, limits, ..options(12) },
    )
    .unwrap();
    let volume = Volume::concatenation(Bytes::GIB, [("slow", 1000, 0), ("fast", 0, 12)]);
    let mut planner = Planner::new(volume, None, 512);
    for number in 0..85 {
        tiering.learn(&epoch(
            number,
            &if number < 60 {
                range(4, 1200)
            } else {
                range(40, 50)
            },
        ));
        planner = Planner::new(planner.volume().clone(), None, 512);
        tiering.steer(&mut planner, 1, Bytes::GIB.times(12));
    }
    assert!(planner.volume().pieces(40..48).iter().all(|piece| piece.disk == 1));
}

#[test]
fn an_even_load_is_left_alone() {
    let mut random = fastrand::Rng::with_seed(1);
    let epochs: Vec<_> = (0..60)
        .map(|number| {
            epoch(
                number,
                &(0..1000).map(|extent| (extent, random.u64(0..20), 0)).collect::<Vec<_>>(),
            )
        })
        .collect();
    let advice = advisor(&epochs, 50).outcome();
    assert!(advice.advice.is_empty() && advice.verdict.starts_with("Leave it"), "{advice:?}");
}

#[test]
fn advice_on_a_noisy_steady_load_does_not_flicker() {
    let epochs = generated("steady");
    let mut advisor = advisor(&epochs[..100], 10);
    let mut seen: Vec<_> = epochs[100..400]
        .iter()
        .map(|epoch| (advisor.push(epoch), lines(&advisor)).1)
        .collect();
    seen.dedup();
    assert!(seen.len() <= 6, "{seen:?}");
}
