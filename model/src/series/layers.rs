//! How the devices of a host lay on one another, whether or not they are selected.

use std::sync::{Arc, OnceLock};

use super::{Detail, Stored};

use crate::redundancy::Layer;

/// Few commands ask, so nothing is read until one does.
#[derive(Default)]
pub(super) struct Layers {
    /// The latest part of each device.
    latest: Vec<Stored>,
    read: OnceLock<Vec<Layer>>,
}

impl Layers {
    /// Each group holds the parts of one device, in order.
    pub fn of(groups: &[Vec<Stored>]) -> Arc<Self> {
        let latest = groups.iter().filter_map(|group| group.last());
        let live = latest.filter(|stored| !stored.device.origin.is_trace());
        Arc::new(Self {
            latest: live.cloned().collect(),
            read: OnceLock::new(),
        })
    }

    pub fn get(&self) -> &[Layer] {
        self.read.get_or_init(|| self.latest.iter().map(layer_of).collect())
    }
}

fn layer_of(Stored { device, part, .. }: &Stored) -> Layer {
    let mut layer = Layer {
        label: device.name.as_str().into(),
        ..Layer::default()
    };
    // Damage is left for the reading of the epochs themselves to name.
    for epoch in part.clone().read(part.span(), Detail::WHOLE_DEVICE).map_while(Result::ok) {
        layer.bytes = layer.bytes.saturating_add(epoch.totals().map(|flow| flow.bytes).sum());
        if let Some(stack) = epoch.health.stack {
            layer.stack = stack;
        }
    }
    layer
}
