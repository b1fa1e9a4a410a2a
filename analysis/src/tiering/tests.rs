use std::collections::BTreeSet;

use blkheat_model::epoch::Epoch;
use blkheat_model::testing::{GRID, device, epoch};
use proptest::prelude::*;

use super::*;
use crate::Analysis;

fn options(room: u64) -> TierOptions {
    TierOptions {
        capacity: Some(Bytes::GIB.times(room)),
        keep_moves: true,
        ..TierOptions::default()
    }
}

fn backtest(epochs: &[Epoch], options: TierOptions) -> Vec<Score> {
    let mut backtest = Backtest::new(&device(1000), GRID, &options).unwrap();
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
        for (whole, part) in scores.iter().zip(backtest(&shorter, options)).take(4) {
            let moves = whole.moves.as_ref().unwrap();
            prop_assert_eq!(whole.fast_share, referee(&epochs, moves, room as usize, 1024.0 / rate as f64), "{}", whole.name);
            prop_assert_eq!(whole.moved_bytes, Bytes::GIB.times(moves.len() as u64));
            prop_assert!(whole.fast_share <= scores[5].fast_share);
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
                [0, 1, 2, 3].map(|policy| scores[policy].fast_share);
            assert!(
                adaptive >= daily.max(spike).max(decay - 0.02),
                "{kind}, room {room}, {minutes} minutes: {scores:?}"
            );
        }
    }
}

fn advisor(epochs: &[Epoch], room: u64) -> Advisor {
    let mut advisor = Advisor::new(&device(1000), GRID, options(room)).unwrap();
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

#[test]
fn writes_are_tiered_reads_and_short_spikes_cached_and_the_cold_demoted() {
    let cells = |number| match number {
        ..20 => vec![(700, 0, 1)],
        20..199 => vec![(10, 0, 9000), (11, 0, 9000), (50, 9000, 0)],
        _ => vec![(10, 0, 9000), (11, 0, 9000), (50, 9000, 0), (300, 0, 90_000)],
    };
    let epochs: Vec<_> = (0..200).map(|number| epoch(number, &cells(number))).collect();
    assert_eq!(
        lines(&advisor(&epochs, 10)),
        [("tier", 10, 2), ("cache", 50, 1), ("cache", 300, 1), ("demote", 700, 1)].into()
    );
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
    let mut advisor =
        Advisor::new(&device(1000), GRID, TierOptions { copy_rate: Bytes::GIB, ..options(12) })
            .unwrap();
    for number in 0..85 {
        advisor.push(&epoch(
            number,
            &if number < 60 {
                range(4, 1200)
            } else {
                range(40, 50)
            },
        ));
    }
    assert!(
        (40..48).all(|extent| advisor.wanted().contains(&blkheat_model::units::Extent(extent)))
    );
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
