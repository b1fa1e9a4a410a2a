//! What the benchmarks cannot measure from outside.
//!
//! `measure record DIR EXTENTS EPOCHS:CELLS...` records made-up epochs as fast as it can.
//! `measure similar EXTENTS EPOCHS` prints the seconds that `similar` takes on the same epochs, once they are in memory.
//! `measure rolling` times one epoch of the rolling matrix beside a fresh one.

use std::sync::Arc;
use std::time::Instant;

use anyhow::{Context, Result, bail};
use blkheat_collector::analysis::similarity::{Rolling, SimilarOptions, Similarity};
use blkheat_collector::archive::{Recorder, Retention};
use blkheat_collector::epoch::{Cell, Device, Direction, Epoch, Grid, Lead, Stage};
use blkheat_collector::units::{Bytes, EpochNumber, Extent, Span};

const GRID: Grid = Grid { extent: Bytes::GIB, epoch: Span::MINUTE };
/// 2026-03-01.
const FIRST_EPOCH: i64 = 29_538_720;

/// Extents fall into fifty groups, each with a rhythm of its own.
fn epoch(number: i64, extents: u64, cells: u64, random: &mut fastrand::Rng) -> Epoch {
    let device = Device {
        host: "measured".into(),
        name: "disk".into(),
        capacity: Bytes::GIB.times(extents),
        capacity_known: true,
        ..Device::default()
    };
    let mut epoch =
        Epoch::idle(device.into(), GRID, GRID.start_of(EpochNumber(FIRST_EPOCH + number)), GRID.epoch);
    let (levels, tenant): ([u64; 50], Arc<str>) =
        (std::array::from_fn(|_| 4 << random.u8(..8)), "db.service".into());
    for extent in (0..cells).map(|cell| cell * extents / cells) {
        let mut cell = Cell::new(Extent(extent));
        for (flow, bytes) in cell.flows.iter_mut().zip([4096, 16_384]) {
            flow.record(
                random.u64(1..levels[extent as usize % 50]),
                bytes,
                Some(random.u64(80_000..400_000)),
            );
        }
        cell.lead = Some(Lead { tenant: tenant.clone(), requests: cell.requests() });
        epoch.cells.push(cell);
    }
    for direction in Direction::BOTH.repeat(60) {
        epoch
            .latencies
            .get_mut(Stage::Device, direction)
            .record(random.u64(20_000..2_000_000), random.u64(1..9000));
    }
    epoch
}

fn resident_memory() -> Result<String> {
    let status = std::fs::read_to_string("/proc/self/status")?;
    let kibibytes =
        status.lines().find_map(|line| line.strip_prefix("VmRSS:")?.split_whitespace().next()?.parse().ok());
    Ok(Bytes::KIB.times(kibibytes.context("no VmRSS")?).to_string())
}

fn record(folder: &str, extents: u64, stretches: &[&str]) -> Result<()> {
    let (recorder, mut random, mut number) =
        (Recorder::start(folder.as_ref(), "measured", Retention::default())?, fastrand::Rng::with_seed(1), 0);
    for stretch in stretches {
        let (epochs, cells) = stretch.split_once(':').context("write EPOCHS:CELLS")?;
        for _ in 0..epochs.parse()? {
            recorder.push([epoch(number, extents, cells.parse()?, &mut random)]);
            recorder.catch_up();
            number += 1;
            if number % (7 * 1440) == 0 {
                println!("  resident after {} days: {}", number / 1440, resident_memory()?);
            }
        }
    }
    recorder.finish()
}

fn similar(extents: u64, epochs: i64) -> Result<()> {
    let (options, mut random) = (SimilarOptions::default(), fastrand::Rng::with_seed(1));
    let columns: Vec<_> =
        (0..epochs).map(|number| options.column(&epoch(number, extents, extents, &mut random))).collect();
    let (started, mut similarity) = (Instant::now(), Similarity::new(GRID, options));
    columns.iter().for_each(|column| similarity.push(column));
    similarity.similar()?;
    println!("{}", started.elapsed().as_secs_f64());
    Ok(())
}

fn rolling(window: usize) {
    let (mut rolling, mut random) =
        (Rolling::new(GRID, window, Rolling::EXTENTS), fastrand::Rng::with_seed(1));
    let mut epochs = (0..).map(|number| epoch(number, 2048, 2048, &mut random));
    epochs.by_ref().take(window).for_each(|epoch| rolling.push(&epoch));
    let round = |_| {
        let (next, started): (Vec<_>, _) = (epochs.by_ref().take(20).collect(), Instant::now());
        rolling.rest();
        rolling.wake();
        let (fresh, started) = (started.elapsed(), Instant::now());
        next.iter().for_each(|epoch| rolling.push(epoch));
        (fresh.div_duration_f64(started.elapsed() / 20), started.elapsed() / 20)
    };
    let mut rounds: Vec<_> = (0..9).map(round).collect();
    rounds.sort_by(|left, right| left.0.total_cmp(&right.0));
    println!(
        "  of {window} epochs, one takes {:.1?} on one core; afresh on all takes {:.1} ({:.1} to {:.1}) times as long",
        rounds[4].1, rounds[4].0, rounds[0].0, rounds[8].0
    );
}

fn main() -> Result<()> {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    match arguments.iter().map(String::as_str).collect::<Vec<_>>()[..] {
        ["record", folder, extents, ref stretches @ ..] => {
            return record(folder, extents.parse()?, stretches);
        }
        ["similar", extents, epochs] => return similar(extents.parse()?, epochs.parse()?),
        ["rolling"] => [Rolling::EPOCHS, 10 * Rolling::EPOCHS].into_iter().for_each(rolling),
        _ => bail!("see the top of this file for its arguments"),
    }
    Ok(())
}
