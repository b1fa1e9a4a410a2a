//! Adds up each device's load and times, to show where in a stack the time is added.

use std::borrow::Cow;
use std::sync::Arc;

use blkheat_model::epoch::{ByDirection, Epoch, Flow, Layout, Measured, Occupancy, Stack};
use blkheat_model::units::Span;
use serde::Serialize;

/// One device among those above and below it.
#[derive(Clone, Debug, Serialize)]
pub struct Layer {
    pub layout: Layout,
    /// The whole devices directly below.
    pub members: Vec<Arc<str>>,
    pub requests_per_second: f64,
    /// The mean of queue time and device time together.
    pub wait_ns: Option<f64>,
    pub busy_share: Option<f64>,
    pub mean_in_flight: Option<f64>,
}

#[derive(Default)]
pub struct LayerTotals {
    stack: Stack,
    observed: Span,
    requests: u64,
    timed: f64,
    waited_ns: f64,
    occupancy: Occupancy,
}

impl LayerTotals {
    pub fn add(&mut self, epoch: &Epoch, totals: &ByDirection<Flow>) {
        self.stack.add(epoch.health.stack());
        self.observed += epoch.observed;
        self.occupancy.add(epoch.health.occupancy());
        for flow in totals.iter() {
            self.requests = self.requests.saturating_add(flow.requests);
            self.timed += flow.timed as f64;
            self.waited_ns += flow.latency_ns as f64;
        }
        self.waited_ns +=
            epoch.tenants.iter().map(|tenant| tenant.both().queue_ns as f64).sum::<f64>();
    }

    pub fn observed(&self) -> Span {
        self.observed
    }

    pub fn layer(&self) -> Layer {
        Layer {
            layout: self.stack.layout,
            members: self.stack.members.iter().map(|member| member.disk.clone()).collect(),
            requests_per_second: self.observed.rate(self.requests),
            wait_ns: (self.timed > 0.0).then(|| self.waited_ns / self.timed),
            busy_share: self.occupancy.busy_share(),
            mean_in_flight: self.occupancy.mean_in_flight(),
        }
    }
}

/// One line of a picture of the stack.
pub struct StackLine<'a> {
    pub depth: usize,
    pub name: &'a str,
    pub layer: &'a Layer,
    /// The time that this device adds to that of its slowest member.
    pub added_ns: Option<f64>,
}

impl StackLine<'_> {
    pub fn label(&self) -> String {
        let indent = if self.depth == 0 {
            String::new()
        } else {
            "  ".repeat(self.depth - 1) + "└ "
        };
        let layout = if self.layer.layout.has_peers() {
            format!(" ({})", self.layer.layout.name())
        } else {
            String::new()
        };
        format!("{indent}{}{layout}", self.name)
    }
}

/// Each device at the top of a stack, with its members below it, side by side.
pub fn stack_lines<'a>(layers: &'a [(Cow<'a, str>, &'a Layer)]) -> Vec<StackLine<'a>> {
    let is_member =
        |layer: &Layer, name: &str| layer.members.iter().any(|member| **member == *name);
    let tops = layers
        .iter()
        .filter(|(name, _)| layers.iter().all(|(_, other)| !is_member(other, name)));
    let mut waiting: Vec<_> = tops.rev().map(|(name, layer)| (0, &**name, *layer)).collect();
    let mut lines = Vec::new();
    while let Some((depth, name, layer)) = waiting.pop()
        && lines.len() < 1000
    {
        let members = layers.iter().filter(|(name, _)| is_member(layer, name));
        let slowest_ns = members.clone().filter_map(|(_, member)| member.wait_ns).reduce(f64::max);
        let added_ns = if layer.members.is_empty() {
            layer.wait_ns
        } else {
            layer.wait_ns.zip(slowest_ns).map(|(own, below)| (own - below).max(0.0))
        };
        lines.push(StackLine { depth, name, layer, added_ns });
        waiting.extend(members.rev().map(|(name, member)| (depth + 1, &**name, *member)));
    }
    lines
}
