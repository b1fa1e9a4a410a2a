//! How evenly the disks under a volume are loaded, before and after.

use blkheat_analysis::balance::{Balance, Method, Rehearsed, Stage};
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
        _ if balance.method == Method::Time => format!(
            "Extents that are busy at the same times share a disk. {count} of {bytes} in all would spread them, and let the disks serve {:.2} times as much in their worst epochs.",
            balance.gain
        ),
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
    describe_methods(sheet, balance);
    sheet.table(&[words("moves")], moves.iter().map(|step| cells![step]));
}

fn describe_methods(sheet: &mut Sheet, balance: &Balance) {
    if balance.methods.is_empty() {
        return;
    }
    sheet.say("Each method planned on the first half of the recording. This is the busiest disk in the worst tenth of the second half.");
    let row = |tried: &Rehearsed| {
        let title = match tried.name {
            Method::Means => "even out the means",
            Method::Time => "spread what is busy together",
        };
        cells![
            format!(
                "{} {title}",
                if tried.name == balance.method {
                    '▶'
                } else {
                    ' '
                }
            ),
            tried.moved_extents,
            short(tried.worst_iops_before),
            short(tried.worst_iops_after),
            format!("{:.2}", tried.gain)
        ]
    };
    let headings = [
        words(""),
        numbers("extents moved"),
        numbers("IOPS now"),
        numbers("after"),
        numbers("gain"),
    ];
    sheet.table(&headings, balance.methods.iter().map(row));
}

pub fn describe_commands(sheet: &mut Sheet, commands: &[String]) {
    sheet.table(&[words("to carry it out")], commands.iter().map(|command| cells![command]));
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
