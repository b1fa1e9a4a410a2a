//! How a trace is read.

use anyhow::Result;
use blkheat_model::units::Bytes;
use blkheat_traces::{Columns, Format, TraceOptions};
use clap::Args;
use clap::builder::{PossibleValuesParser, TypedValueParser};

use super::{ZoneArgs, values};

#[derive(Args, Clone)]
#[command(next_help_heading = "Traces")]
pub struct TraceArgs {
    /// The format, where it is not detected
    #[arg(long, ignore_case = true, value_parser = PossibleValuesParser::new(Format::names()).try_map(|name| name.parse::<Format>()))]
    format: Option<Format>,
    /// Columns of delimited text, JSON or Parquet, in order, as in time:ns,device,offset:sectors,size:sectors,op:1=read; - skips one
    #[arg(long, value_name = "LIST", allow_hyphen_values = true)]
    columns: Option<Columns>,
    /// Size of the traced device [default: its highest offset]
    #[arg(long, value_name = "SIZE", value_parser = values::size)]
    capacity: Option<Bytes>,
    /// When the first request happened, for a trace without a wall clock
    #[arg(long, value_name = "TIME")]
    start: Option<String>,
    /// Refuse a trace with a bad row, instead of counting the row as lost
    #[arg(long)]
    strict: bool,
    /// Go on with numbers that a spreadsheet has rounded
    #[arg(long)]
    accept_rounded: bool,
    /// Where a trace names no device, name it after the file
    #[arg(long)]
    device_per_file: bool,
}

impl TraceArgs {
    pub fn options(&self, zone: &ZoneArgs) -> Result<TraceOptions> {
        Ok(TraceOptions {
            format: self.format,
            columns: self.columns.clone(),
            capacity: self.capacity,
            start: zone.time("--start", self.start.as_ref())?,
            strict: self.strict,
            accept_rounded: self.accept_rounded,
            device_per_file: self.device_per_file,
            progress: Default::default(),
        })
    }
}
