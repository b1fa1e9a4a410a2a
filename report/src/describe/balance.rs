//! How evenly the disks under a volume are loaded, before and after.

use blkheat_analysis::balance::{Balance, Stage};
use blkheat_model::text::{counted, short};
use blkheat_model::units::Bytes;
use blkheat_model::volume::PlannedMove;

use crate::sheet::{Sheet, bar, cells, numbers, words};

pub fn describe(sheet: &mut Sheet, balance: &Balance, moves: &[PlannedMove]) {
    let count = counted(moves.len() as u64, "move");
    let bytes = moves.iter().map(|step| step.length).sum::<Bytes>();
    sheet.say(match moves.len() {
        0 => "Leave it: the disks are even enough, or no move with room for it would help."
            .to_owned(),
        _ => format!(
            "{count} of {bytes} in all would let the disks serve {:.2} times as much.",
            balance.gain
        ),
    });
    let most = balance
        .disks
        .iter()
        .map(|disk| disk.iops_before.max(disk.iops_after))
        .fold(1e-9, f64::max);
    let rows = balance.disks.iter().map(|disk| {
        cells![
            &disk.name,
            short(disk.iops_before),
            bar(disk.iops_before / most),
            short(disk.iops_after),
            bar(disk.iops_after / most)
        ]
    });
    sheet.table(
        &[words("disk"), numbers("IOPS now"), words(""), numbers("after"), words("")],
        rows,
    );
    sheet.table(&[words("moves")], moves.iter().map(|step| cells![step]));
}

pub fn describe_simulation(sheet: &mut Sheet, stages: &[Stage]) {
    sheet.heading("A simulation of four queueing disks under two triangular hot spots");
    sheet.say("Each disk serves 200 requests a second. Throughput is with 32 clients, response time at 240 requests a second.");
    let rows = stages.iter().map(|stage| {
        cells![
            stage.name,
            stage.moves,
            short(stage.throughput_iops),
            format!("{:.1} ms", stage.paced_response_ms)
        ]
    });
    sheet.table(
        &[
            words("stage"),
            numbers("moves"),
            numbers("throughput"),
            numbers("response time"),
        ],
        rows,
    );
}
