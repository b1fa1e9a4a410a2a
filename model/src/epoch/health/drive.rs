//! What a drive, or its driver, says about itself.

use serde::{Deserialize, Serialize};

use crate::epoch::Measured;
use crate::finding::Unit;
use crate::sorted::merge_sorted;

#[derive(
    Clone,
    Copy,
    Debug,
    Default,
    PartialEq,
    Eq,
    PartialOrd,
    Ord,
    Serialize,
    Deserialize,
    strum::IntoStaticStr,
    strum::EnumString,
)]
#[serde(rename_all = "snake_case")]
#[strum(serialize_all = "snake_case")]
pub enum DriveCounter {
    /// The bits of NVMe's critical warning.
    #[default]
    CriticalWarning,
    MediaErrors,
    Timeouts,
    SparePercent,
    SpareThresholdPercent,
    LifeUsedPercent,
    /// In which the drive has slowed itself down to cool.
    ThrottledSeconds,
    Kelvin,
    /// One while the temperature is beyond the drive's own threshold.
    TemperatureAlarm,
    /// The time that an Amazon volume, or the instance as a whole, has spent over a limit.
    VolumeOverRequestsUs,
    VolumeOverBytesUs,
    InstanceOverRequestsUs,
    InstanceOverBytesUs,
}

impl DriveCounter {
    pub fn name(self) -> &'static str {
        self.into()
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct DriveReading {
    pub counter: DriveCounter,
    /// The latest.
    pub value: u64,
    /// What it was found to have gained, in the epoch in which it was read.
    pub rise: u64,
}

/// By counter.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct DriveLog(pub Vec<DriveReading>);

impl DriveLog {
    /// The limit whose count of time over it has risen most.
    pub fn exceeded_limit(&self) -> Option<Unit> {
        let risen = self.0.iter().filter(|reading| reading.rise > 0);
        let limits = risen.filter_map(|reading| match reading.counter {
            DriveCounter::VolumeOverRequestsUs | DriveCounter::InstanceOverRequestsUs => {
                Some((reading.rise, Unit::RequestsPerSecond))
            }
            DriveCounter::VolumeOverBytesUs | DriveCounter::InstanceOverBytesUs => {
                Some((reading.rise, Unit::BytesPerSecond))
            }
            _ => None,
        });
        Some(limits.max_by_key(|&(rise, _)| rise)?.1)
    }

    pub fn get(&self, counter: DriveCounter) -> Option<DriveReading> {
        self.0.iter().find(|reading| reading.counter == counter).copied()
    }
}

impl DriveReading {
    /// A warning that was raised for any part of an epoch stays.
    fn add(&mut self, later: &Self) {
        add_fields!(self, later: rise);
        self.value = match self.counter {
            DriveCounter::CriticalWarning | DriveCounter::TemperatureAlarm => {
                self.value | later.value
            }
            _ => later.value,
        };
    }
}

impl Measured for DriveLog {
    fn add(&mut self, later: &Self) {
        merge_sorted(
            &mut self.0,
            later.0.clone(),
            |left, right| left.counter.cmp(&right.counter),
            DriveReading::add,
        );
    }

    fn weight(&self) -> usize {
        size_of_val(&*self.0)
    }
}
