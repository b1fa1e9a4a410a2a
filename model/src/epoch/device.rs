//! The device that an epoch is about, and where its data came from.

use std::borrow::Cow;

use crate::text::stable_hash;
use crate::units::Bytes;

#[derive(
    Clone, Copy, Debug, Default, PartialEq, Eq, Hash, strum::IntoStaticStr, strum::EnumString,
)]
#[strum(serialize_all = "kebab-case")]
pub enum Origin {
    #[default]
    Live,
    /// A trace that also tells of flushes and discards.
    KernelTrace,
    /// A trace of reads and writes alone.
    RequestTrace,
    Demo,
}

impl Origin {
    pub fn name(self) -> &'static str {
        self.into()
    }

    pub fn is_trace(self) -> bool {
        matches!(self, Self::KernelTrace | Self::RequestTrace)
    }

    /// Whether the source can tell flushes, discards and errors. If not, they are unknown rather than zero.
    pub fn sees_events(self) -> bool {
        self != Self::RequestTrace
    }

    /// A count of such events. Any source knows of those that it has shown.
    pub fn if_known(self, count: u64) -> Option<u64> {
        (self.sees_events() || count > 0).then_some(count)
    }
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Device {
    pub host: String,
    /// The name that people know: `sda`, or `vg-lv` for a mapped device.
    pub name: String,
    /// The kernel's name, where that differs: `dm-3`.
    pub alias: Option<String>,
    /// What survives a reboot: a WWID, a serial number, a UUID or a backing file.
    pub identity: Option<String>,
    pub capacity: Bytes,
    /// False where the highest offset of a trace stands in for the capacity.
    pub capacity_known: bool,
    pub origin: Origin,
    /// Whether another of the selected devices of its host has the same name. It is never stored.
    pub has_namesake: bool,
}

/// What tells a device from all others of its host.
#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct DeviceKey {
    pub label: String,
    pub identity: Option<String>,
}

/// A loop device is known by the path of its file, and fio's log names files as devices. A hash of such a path still
/// tells the device from others.
pub fn without_path(name: &str) -> String {
    if name.contains('/') {
        format!("hidden-{}", stable_hash(name))
    } else {
        name.to_owned()
    }
}

impl Device {
    /// Replaces each of its names that is the path of a file.
    pub fn hide_paths(&mut self) {
        self.identity = self.identity.as_deref().map(without_path);
        let path = self.alias.take_if(|alias| alias.contains('/'));
        self.name = without_path(path.as_deref().unwrap_or(&self.name));
    }

    /// Whether this is its identity, which either side may know only as a hash.
    pub fn has_identity(&self, identity: &str) -> bool {
        self.identity
            .as_deref()
            .is_some_and(|own| without_path(own) == without_path(identity))
    }

    /// The name, with the identity where the name alone would be ambiguous.
    pub fn label(&self) -> Cow<'_, str> {
        match &self.identity {
            Some(identity) if self.has_namesake => format!("{} ({identity})", self.name).into(),
            _ => self.name.as_str().into(),
        }
    }

    /// A label as a sentence needs it. Many traces call their devices by bare numbers.
    pub fn in_words(label: &str) -> Cow<'_, str> {
        if label.contains(char::is_alphabetic) {
            label.into()
        } else {
            format!("device {label}").into()
        }
    }

    /// The bytes of memory that its names take.
    pub fn names_length(&self) -> usize {
        [Some(&self.host), Some(&self.name), self.alias.as_ref(), self.identity.as_ref()]
            .into_iter()
            .flatten()
            .map(String::len)
            .sum()
    }

    pub fn key(&self) -> DeviceKey {
        DeviceKey {
            label: self.label().into_owned(),
            identity: self.identity.clone(),
        }
    }

    /// The same device, though it may have grown.
    pub fn is(&self, other: &Self) -> bool {
        self.name == other.name && self.identity == other.identity && self.host == other.host
    }
}
