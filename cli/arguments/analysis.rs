//! The constants of the methods.

use anyhow::Result;
use blkheat_analysis::balance::BalanceOptions;
use blkheat_analysis::place::parse_iops;
use blkheat_analysis::planner::Planner;
use blkheat_analysis::similarity::{SimilarOptions, Transform};
use blkheat_analysis::spikes::{Reach, SpikeOptions};
use blkheat_analysis::tiering::{Limits, TierOptions};
use blkheat_model::units::{Bytes, Span};
use clap::{Args, ValueEnum, value_parser};

use super::values;

#[derive(Clone, Copy)]
struct Threshold(Option<f64>);

fn threshold(text: &str) -> Result<Threshold> {
    Ok(Threshold((text != "auto").then(|| parse_iops(text)).transpose()?))
}

#[derive(Args, Clone)]
#[command(next_help_heading = "Spike areas")]
pub struct SpikeArgs {
    /// Requests a minute from which a cell is hot
    #[arg(long, value_name = "N|auto", default_value = "auto", value_parser = threshold)]
    threshold: Threshold,
    /// Hot cells so many extents apart still link
    #[arg(long, value_name = "N", default_value_t = 2)]
    join_extents: u32,
    /// Hot cells so many epochs apart still link
    #[arg(long, value_name = "N", default_value_t = 5)]
    join_epochs: u32,
    /// An area is middle from this duration on
    #[arg(
        long,
        value_name = "DURATION",
        default_value = "3m",
        hide_short_help = true
    )]
    middle_from: Span,
    /// An area is long from this duration on
    #[arg(
        long,
        value_name = "DURATION",
        default_value = "10m",
        hide_short_help = true
    )]
    long_from: Span,
    /// The share of capacity that hot cells may cover, for the automatic threshold and for a spiky load
    #[arg(long, value_name = "SHARE", default_value = "0.01", value_parser = values::share, hide_short_help = true)]
    hot_capacity: f64,
    /// The share of requests in hot cells from which a load is spiky
    #[arg(long, value_name = "SHARE", default_value = "0.5", value_parser = values::share, hide_short_help = true)]
    spiky_share: f64,
    /// The share of all boxed cells above which an extent is recurring
    #[arg(long, value_name = "SHARE", default_value = "0.05", value_parser = values::share, hide_short_help = true)]
    recurring_share: f64,
}

impl SpikeArgs {
    pub fn options(&self) -> SpikeOptions {
        let Self {
            middle_from,
            long_from,
            hot_capacity,
            spiky_share,
            recurring_share,
            ..
        } = *self;
        let reach = Reach {
            extents: self.join_extents.into(),
            epochs: self.join_epochs.into(),
        };
        SpikeOptions {
            threshold: self.threshold.0,
            reach,
            middle_from,
            long_from,
            hot_capacity,
            spiky_share,
            recurring_share,
        }
    }
}

#[derive(Clone, Copy, ValueEnum)]
enum TransformName {
    Log,
    Sqrt,
    None,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum Input {
    Requests,
    Bytes,
}

#[derive(Args, Clone)]
#[command(next_help_heading = "Similarity")]
pub struct SimilarArgs {
    /// Number of clusters [default: 50, or a quarter of the extents]
    #[arg(long, value_name = "K", value_parser = values::count)]
    clusters: Option<usize>,
    /// What is applied to each cell's value
    #[arg(long, default_value = "log")]
    transform: TransformName,
    /// Which value of a cell is compared
    #[arg(long, default_value = "requests")]
    metric: Input,
    /// Compare idle extents too
    #[arg(long)]
    keep_idle: bool,
}

impl SimilarArgs {
    pub fn options(&self) -> SimilarOptions {
        let transform = match self.transform {
            TransformName::Log => Transform::Log,
            TransformName::Sqrt => Transform::Sqrt,
            TransformName::None => Transform::None,
        };
        SimilarOptions {
            transform,
            by_bytes: self.metric == Input::Bytes,
            keep_idle: self.keep_idle,
            clusters: self.clusters,
            more_companions: 0,
        }
    }
}

#[derive(Args, Clone)]
#[command(next_help_heading = "Fast tier")]
pub struct TierArgs {
    /// Size of the fast tier [default: 5% of the device]
    #[arg(long, value_name = "SIZE", value_parser = values::size)]
    fast_capacity: Option<Bytes>,
    /// Bytes a second that can be copied between the tiers
    #[arg(long, value_name = "SIZE", default_value = "100M", value_parser = values::size)]
    copy_rate: Bytes,
    /// Drive writes a day for which the fast disk is rated
    #[arg(long, value_name = "N", default_value_t = 1.0, value_parser = values::positive)]
    fast_dwpd: f64,
    /// Half-life of the decay policy
    #[arg(long, value_name = "DURATION", default_value = "1h", value_parser = values::duration)]
    half_life: Span,
    /// Time that it takes to notice an area, as part of a move's cost
    #[arg(
        long,
        value_name = "DURATION",
        default_value = "60s",
        hide_short_help = true
    )]
    notice: Span,
    /// What a small request takes on the fast disk
    #[arg(
        long,
        value_name = "DURATION",
        default_value = "0.1ms",
        hide_short_help = true
    )]
    fast_latency: Span,
    /// What each pvmove takes beside its copying, with any --pause
    #[arg(
        long,
        value_name = "DURATION",
        default_value = "2s",
        hide_short_help = true
    )]
    move_overhead: Span,
    /// How often autopilot decides
    #[arg(long, value_name = "DURATION", default_value = "10m", value_parser = values::whole_seconds)]
    every: Span,
    /// The most bytes that autopilot moves in any 24 hours
    #[arg(long, value_name = "SIZE", default_value = "256G")]
    budget: Bytes,
    #[command(flatten)]
    pub segments: SegmentArgs,
    #[command(flatten)]
    spikes: SpikeArgs,
}

impl TierArgs {
    pub fn options(&self) -> TierOptions {
        let Self {
            fast_capacity: capacity,
            copy_rate,
            half_life,
            notice,
            fast_latency,
            move_overhead,
            ..
        } = *self;
        TierOptions {
            capacity,
            copy_rate,
            half_life,
            notice,
            fast_latency,
            move_overhead,
            rated_drive_writes: self.fast_dwpd,
            limits: Limits {
                every: self.every,
                daily_budget: self.budget,
                most_segments: self.segments.max_segments,
            },
            limits_all: false,
            spikes: self.spikes.options(),
            keep_moves: false,
        }
    }
}

#[derive(Args, Clone)]
#[command(next_help_heading = "Balancing")]
pub struct BalanceArgs {
    /// Act only if the busiest and the idlest disk differ by more than this share of the mean
    #[arg(long, value_name = "SHARE", default_value = "0.2", value_parser = values::share)]
    tolerance: f64,
    /// The most extents that one plan moves
    #[arg(long, value_name = "N", default_value_t = 1000, value_parser = value_parser!(u32).range(2..))]
    max_moves: u32,
    /// A physical volume's requests a second; give it for all or none. It also admits an unused one
    #[arg(long, value_name = "PV=IOPS", value_parser = values::setting)]
    pub speed: Vec<(String, f64)>,
}

#[derive(Args, Clone)]
pub struct SegmentArgs {
    /// Never cut the volume into more segments than this
    #[arg(long, value_name = "N", default_value_t = Planner::MOST_SEGMENTS, value_parser = values::count)]
    pub max_segments: usize,
}

impl BalanceArgs {
    pub fn options(&self) -> BalanceOptions {
        BalanceOptions {
            tolerance: self.tolerance,
            most_moves: self.max_moves as usize,
        }
    }
}
