//! Flags of the commands that trace, record or draw.

use std::net::{Ipv4Addr, SocketAddr, ToSocketAddrs};

use anyhow::{Context, Result};
use blkheat_analysis::similarity::Rolling;
use blkheat_archive::Retention;
use blkheat_collector::live::{CpuBudget, LiveOptions};
use blkheat_model::epoch::Reuse;
use blkheat_model::units::{Bytes, Span};
use blkheat_tui::Settings;
use clap::{Args, value_parser};
use jiff::tz::TimeZone;

use super::{TierArgs, values};

#[derive(Args, Clone)]
pub struct LiveArgs {
    /// nvme0n1, /dev/sda2, /dev/vg/lv, a by-id link, 259:0 or a mount point [default: all real devices]
    #[arg(value_name = "DEVICE")]
    pub devices: Vec<String>,
    /// Size of an extent [default: at most 8,192 to a device]
    #[arg(long, value_name = "SIZE", value_parser = values::extent)]
    extent: Option<Bytes>,
    /// Length of an epoch
    #[arg(long, value_name = "DURATION", default_value = "1m", value_parser = values::whole_seconds)]
    pub epoch: Span,
    /// Stop after this long
    #[arg(long, value_name = "DURATION")]
    pub duration: Option<Span>,
    /// Name the processes behind each tenant's I/O, as is the default
    #[arg(long, overrides_with = "no_processes", hide_short_help = true)]
    processes: bool,
    /// Do not name the processes behind requests and writeback
    #[arg(long, overrides_with = "processes")]
    no_processes: bool,
    /// Do not sample who waits, and do not time syncs
    #[arg(long)]
    no_waits: bool,
    /// Do not name files: no path is read, shown or stored
    #[arg(long)]
    no_files: bool,
    /// Do not follow how soon blocks are used again, which `cache` and `advise` need
    #[arg(long)]
    no_reuse: bool,
    /// Percent of one core for naming files, processes and purposes; above 10,000 requests a second they are sampled to fit
    #[arg(long, value_name = "PERCENT", default_value = "1")]
    max_cpu: CpuBudget,
}

impl LiveArgs {
    pub fn options(&self) -> LiveOptions {
        LiveOptions {
            devices: self.devices.clone(),
            extent: self.extent,
            processes: self.processes || !self.no_processes,
            waits: !self.no_waits,
            budget: self.max_cpu,
            files: !self.no_files,
            reuse_blocks: if self.no_reuse {
                Vec::new()
            } else {
                Reuse::RECORDED_BLOCKS.into()
            },
            ..LiveOptions::default()
        }
    }
}

/// A bare port means loopback.
fn address(text: &str) -> Result<SocketAddr> {
    let port = text
        .trim_start_matches(':')
        .parse()
        .ok()
        .map(|port| SocketAddr::from((Ipv4Addr::LOCALHOST, port)));
    port.or_else(|| text.to_socket_addrs().ok()?.next())
        .context("write a port like 9477, or an address like 0.0.0.0:9477")
}

#[derive(Args, Clone, Default)]
#[command(next_help_heading = "Recording")]
pub struct KeepArgs {
    /// Delete this host's data once it is older than this
    #[arg(long, value_name = "DURATION", requires = "out", value_parser = values::duration)]
    retain: Option<Span>,
    /// Delete this host's oldest data to keep it within this size
    #[arg(long, value_name = "SIZE", requires = "out", value_parser = values::size)]
    max_size: Option<Bytes>,
    /// Serve Prometheus metrics; a bare port listens on loopback only
    #[arg(long, value_name = "ADDR", value_parser = address)]
    pub metrics: Option<SocketAddr>,
}

impl KeepArgs {
    pub fn retention(&self) -> Retention {
        Retention { age: self.retain, size: self.max_size }
    }
}

#[derive(Args, Clone)]
#[command(next_help_heading = "Similarity")]
pub struct ScreenArgs {
    /// Epochs that the live matrix covers
    #[arg(long, value_name = "N", default_value_t = Rolling::EPOCHS as u16, value_parser = value_parser!(u16).range(1..=1440), hide_short_help = true)]
    window: u16,
    /// The busiest so many extents are in the live matrix
    #[arg(long, value_name = "N", default_value_t = Rolling::EXTENTS as u16, value_parser = value_parser!(u16).range(2..=8192), hide_short_help = true)]
    busiest: u16,
    #[command(flatten)]
    tiers: TierArgs,
}

impl ScreenArgs {
    pub fn settings(&self, zone: TimeZone, epoch: Span) -> Settings {
        Settings {
            zone,
            epoch,
            tiers: self.tiers.options(),
            window_epochs: self.window.into(),
            window_extents: self.busiest.into(),
            guard_actions: blkheat_control::throttle::recent_actions,
            follows: false,
            opens_on_map: false,
        }
    }
}
