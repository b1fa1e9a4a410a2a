//! `blkheat snoop`: single requests, as they complete.

use std::io::{BufWriter, IsTerminal, Write};
use std::ops::Range;

use anyhow::{Context, Result, ensure};
use blkheat_collector::live::{Snoop, SnoopFilter};
use blkheat_collector::stop::Stop;
use blkheat_model::epoch::Operation;
use blkheat_model::text::counted;
use blkheat_model::units::{Bytes, Span};
use blkheat_report::describe::requests::Snooped;
use clap::builder::{PossibleValuesParser, TypedValueParser};

use crate::arguments::ZoneArgs;
use crate::{logger, session};

fn range(text: &str) -> Result<Range<Bytes>> {
    let (from, to) = text.split_once("..").context("write a range like 1G..2G")?;
    let size = |text: &str, open: Bytes| {
        if text.is_empty() {
            Ok(open)
        } else {
            text.parse()
        }
    };
    let range = size(from, Bytes(0))?..size(to, Bytes(1 << 62))?;
    ensure!(!range.is_empty(), "the range must end after it starts");
    Ok(range)
}

/// Single requests, with their files and processes; into a pipe or a file, as a trace
#[derive(clap::Args)]
#[command(
    after_help = "Examples:\n  sudo blkheat snoop nvme0n1 --slower-than 10ms\n  sudo blkheat snoop sda --range 1G..2G --op write --duration 1m > trace.csv"
)]
pub struct Arguments {
    /// nvme0n1, /dev/sda2, /dev/vg/lv, a by-id link, 259:0 or a mount point [default: all real devices]
    #[arg(value_name = "DEVICE")]
    devices: Vec<String>,
    /// Only requests that touch these offsets
    #[arg(long, value_name = "FROM..TO", value_parser = range)]
    range: Option<Range<Bytes>>,
    /// Only requests that took at least this long at the device
    #[arg(long, value_name = "DURATION")]
    slower_than: Option<Span>,
    /// Only this tenant's requests, by its name or its cgroup
    #[arg(long, value_name = "NAME")]
    tenant: Option<String>,
    /// Only this operation; may be repeated
    #[arg(long, value_parser = PossibleValuesParser::new(["all", "read", "write", "flush", "discard"]).map(|name| name.parse::<Operation>().unwrap_or_default()))]
    op: Vec<Operation>,
    /// Stop after this long
    #[arg(long, value_name = "DURATION")]
    duration: Option<Span>,
    /// Do not name files
    #[arg(long)]
    no_files: bool,
    #[command(flatten)]
    zone: ZoneArgs,
}

pub fn run(arguments: Arguments) -> Result<()> {
    let stop = Stop::on_signals()?;
    // `all` is no operation, and so is read as `Other`.
    let operations = if arguments.op.contains(&Operation::Other) {
        Vec::new()
    } else {
        arguments.op
    };
    let filter = SnoopFilter {
        range: arguments.range,
        slower_than: arguments.slower_than,
        tenant: arguments.tenant,
        operations,
    };
    let mut snoop = Snoop::attach(arguments.devices, filter, !arguments.no_files)?;
    session::announce(&snoop.live, "request by request");
    let zone = arguments.zone.get();
    let is_for_people = std::io::stdout().is_terminal();
    let mut out = BufWriter::with_capacity(1 << 16, std::io::stdout().lock());
    writeln!(
        out,
        "{}",
        if is_for_people {
            Snooped::HEADING
        } else {
            Snooped::CSV_HEADER
        }
    )?;
    let mut shown = 0;
    snoop.run(arguments.duration, &stop, |batch, _| {
        for found in &batch {
            let snooped = Snooped {
                device: &found.device.name,
                request: (&found.request).into(),
                process: found.process.as_ref(),
            };
            writeln!(
                out,
                "{}",
                if is_for_people {
                    snooped.line(&zone)
                } else {
                    snooped.csv()
                }
            )?;
        }
        shown += batch.len() as u64;
        Ok(out.flush()?)
    })?;
    let dropped = snoop.dropped();
    let cure = if dropped > 0 {
        "; narrow it with --slower-than, --range, --tenant or --op"
    } else {
        ""
    };
    logger::say(&format!("{} shown, {dropped} dropped{cure}", counted(shown, "request")));
    Ok(())
}
