//! What the benchmarks cannot measure from outside.
//!
//! `measure record DIR EXTENTS EPOCHS:CELLS...` records made-up epochs as fast as it can. With `record-named`
//! they have twenty tenants and a thousand files.
//! `measure judge DIR EPOCHS` marks those epochs as judged.
//! `measure similar EXTENTS EPOCHS` prints the seconds that `similar` takes on the same epochs, once they are in memory.
//! `measure rolling` times one epoch of the rolling matrix beside a fresh one.

use std::sync::Arc;
use std::time::Instant;

use anyhow::{Context, Result, bail};
use blkheat_analysis::Analysis;
use blkheat_analysis::similarity::{Rolling, SimilarOptions, Similarity};
use blkheat_archive::memory::{RecentSeconds, Remembering};
use blkheat_archive::{Recorder, Retention};
use blkheat_model::consumer::Consumer;
use blkheat_model::epoch::{
    Cell, Device, Direction, Epoch, FileExtent, FileFlow, FileLoad, FileName, Flow, Grid, Lead,
    Stage, TenantFlow, TenantLoad,
};
use blkheat_model::units::{Bytes, EpochNumber, Extent, Span};

const GRID: Grid = Grid { extent: Bytes::GIB, epoch: Span::MINUTE };
/// 2026-03-01.
const FIRST_EPOCH: i64 = 29_538_720;
const FILES: u64 = 1000;
const TENANTS: u64 = 20;

/// Extents fall into fifty groups, each with a rhythm of its own.
fn epoch(number: i64, extents: u64, cells: u64, random: &mut fastrand::Rng) -> Epoch {
    let device = Device {
        host: "measured".into(),
        name: "disk".into(),
        capacity: Bytes::GIB.times(extents),
        capacity_known: true,
        ..Device::default()
    };
    let mut epoch = Epoch::idle(
        device.into(),
        GRID,
        GRID.start_of(EpochNumber(FIRST_EPOCH + number)),
        GRID.epoch,
    );
    let levels: [u64; 50] = std::array::from_fn(|_| 4 << random.u8(..8));
    let tenant: Arc<str> = "db.service".into();
    for extent in (0..cells).map(|cell| cell * extents / cells) {
        let mut cell = Cell::new(Extent(extent));
        for (direction, bytes) in Direction::BOTH.into_iter().zip([4096, 16_384]) {
            cell.flows[direction].record(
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

/// Gives each part of the disk to one of a thousand files, and each file to one of twenty tenants.
fn name(epoch: &mut Epoch, extents: u64) {
    let file_of = |cell: &Cell| cell.extent.0 * FILES / extents;
    let load = |number| {
        let name: Arc<str> = format!("tenant-{number:02}.service").into();
        TenantLoad {
            cgroup: format!("/system.slice/{name}").into(),
            name,
            ..TenantLoad::default()
        }
    };
    epoch.tenants = (0..TENANTS).map(load).collect();
    for cells in epoch.cells.chunk_by_mut(|left, right| file_of(left) == file_of(right)) {
        let file = file_of(&cells[0]);
        let tenant = &mut epoch.tenants[(file * TENANTS / FILES) as usize];
        let mut load = FileLoad {
            name: FileName {
                inode: file + 1,
                ..FileName::file(format!("/srv/{}/{file:04}.dat", tenant.name))
            },
            tenant: Some(tenant.name.clone()),
            ..FileLoad::default()
        };
        for cell in cells {
            cell.lead = Some(Lead {
                tenant: tenant.name.clone(),
                requests: cell.requests(),
            });
            load.extents.push(FileExtent {
                extent: cell.extent,
                requests: cell.flows.map(|flow| flow.requests),
            });
            for direction in Direction::BOTH {
                let Flow { requests, bytes, timed, latency_ns, .. } = cell.flows[direction];
                load.flows[direction].add(&FileFlow { requests, bytes, wait_ns: latency_ns });
                tenant.flows[direction].add(&TenantFlow {
                    requests,
                    bytes,
                    timed,
                    latency_ns,
                    ..TenantFlow::default()
                });
            }
        }
        epoch.files.0.push(load);
    }
}

fn resident_memory() -> Result<String> {
    let status = std::fs::read_to_string("/proc/self/status")?;
    let kibibytes = status
        .lines()
        .find_map(|line| line.strip_prefix("VmRSS:")?.split_whitespace().next()?.parse().ok());
    Ok(Bytes::KIB.times(kibibytes.context("no VmRSS")?).to_string())
}

fn record(folder: &str, extents: u64, stretches: &[&str], is_named: bool) -> Result<()> {
    let mut recorder = Recorder::start(folder.as_ref(), "measured", Retention::default())?;
    let mut random = fastrand::Rng::with_seed(1);
    let mut number = 0;
    for stretch in stretches {
        let (epochs, cells) = stretch.split_once(':').context("write EPOCHS:CELLS")?;
        for _ in 0..epochs.parse()? {
            let mut epoch = epoch(number, extents, cells.parse()?, &mut random);
            if is_named {
                name(&mut epoch, extents);
            }
            recorder.epochs(&[epoch])?;
            recorder.catch_up();
            number += 1;
            if number % (7 * 1440) == 0 {
                println!("  resident after {} days: {}", number / 1440, resident_memory()?);
            }
        }
    }
    Box::new(recorder).finish(&[])
}

/// Stores what a recorder stores that has judged so many epochs and found nothing.
fn judge(folder: &str, epochs: i64) -> Result<()> {
    let start_of = |number| GRID.start_of(EpochNumber(FIRST_EPOCH + number));
    let (mut remembering, _) =
        Remembering::start(folder.as_ref(), "measured", Retention::default(), start_of(0))?;
    let mut recent = RecentSeconds::default();
    for number in 0..epochs {
        remembering.note(
            start_of(number)..start_of(number + 1),
            &[],
            [].into_iter(),
            &mut recent,
        )?;
    }
    remembering.finish([].into_iter(), &mut recent);
    Ok(())
}

fn similar(extents: u64, epochs: i64) -> Result<()> {
    let options = SimilarOptions::default();
    let mut random = fastrand::Rng::with_seed(1);
    let columns: Vec<_> = (0..epochs)
        .map(|number| options.vector(&epoch(number, extents, extents, &mut random)))
        .collect();
    let started = Instant::now();
    let mut similarity = Similarity::new(GRID, options);
    for column in columns.iter() {
        similarity.push_vector(column);
    }
    similarity.outcome()?;
    println!("{}", started.elapsed().as_secs_f64());
    Ok(())
}

fn rolling(window: usize) {
    let mut rolling = Rolling::new(GRID, window, Rolling::EXTENTS);
    let mut random = fastrand::Rng::with_seed(1);
    let mut epochs = (0..).map(|number| epoch(number, 2048, 2048, &mut random));
    for epoch in epochs.by_ref().take(window) {
        rolling.push(&epoch);
    }
    let round = |_| {
        let next: Vec<_> = epochs.by_ref().take(20).collect();
        let started = Instant::now();
        rolling.rest();
        rolling.wake();
        let fresh = started.elapsed();
        let started = Instant::now();
        for epoch in next.iter() {
            rolling.push(epoch);
        }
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
        [verb @ ("record" | "record-named"), folder, extents, ref stretches @ ..] => {
            return record(folder, extents.parse()?, stretches, verb == "record-named");
        }
        ["similar", extents, epochs] => return similar(extents.parse()?, epochs.parse()?),
        ["judge", folder, epochs] => return judge(folder, epochs.parse()?),
        ["rolling"] => [Rolling::EPOCHS, 10 * Rolling::EPOCHS].into_iter().for_each(rolling),
        _ => bail!("see the top of this file for its arguments"),
    }
    Ok(())
}
