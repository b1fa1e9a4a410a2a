//! What each column of a delimited trace holds, as `--columns` describes it, and the published formats.

use std::str::FromStr;

use anyhow::{Context, Error, Result, bail, ensure};

use super::operations::Operations;

/// Nanoseconds in each unit.
pub(super) const TIME_UNITS: [(&str, u64); 5] =
    [("s", 1_000_000_000), ("ms", 1_000_000), ("us", 1000), ("100ns", 100), ("ns", 1)];
/// Bytes in each unit.
const SIZE_UNITS: [(&str, u64); 5] =
    [("bytes", 1), ("sectors", 512), ("kib", 1024), ("4k", 4096), ("mib", 1 << 20)];
/// From 1601, where Windows starts to count, to 1970.
const FILETIME_ORIGIN_US: i64 = -11_644_473_600_000_000;

#[derive(Clone, Debug, PartialEq)]
pub(super) enum Role {
    Skip,
    /// A number of units since the origin. Text such as RFC 3339 is read too.
    Time {
        unit_ns: u64,
        origin_us: i64,
    },
    Host,
    Device,
    Offset(u64),
    Size(u64),
    Operation(Operations),
    Latency(u64),
    Stage,
}

impl Role {
    /// `None` for a column that holds no numbers.
    pub fn holds_whole_numbers(&self) -> Option<bool> {
        match *self {
            Self::Offset(unit) | Self::Size(unit) => Some(unit <= 512),
            Self::Time { unit_ns, .. } | Self::Latency(unit_ns) => Some(unit_ns <= 100),
            _ => None,
        }
    }

    /// The name that `--columns` has for it.
    pub fn name(&self) -> &'static str {
        match self {
            Self::Skip => "-",
            Self::Time { .. } => "time",
            Self::Host => "host",
            Self::Device => "device",
            Self::Offset(_) => "offset",
            Self::Size(_) => "size",
            Self::Operation(_) => "op",
            Self::Latency(_) => "latency",
            Self::Stage => "stage",
        }
    }
}

#[derive(Clone, Debug, PartialEq)]
pub struct Columns(pub(super) Vec<Role>);

fn unit(units: &[(&str, u64)], name: &str, given: &str) -> Result<u64> {
    let found = units.iter().find(|(unit, _)| {
        *unit == given || unit.strip_suffix('s').is_some_and(|one| one.len() > 3 && one == given)
    });
    found.map(|(_, size)| *size).with_context(|| {
        let choices: Vec<_> = units.iter().map(|(unit, _)| format!("{name}:{unit}")).collect();
        format!("give {name} one of these units: {}", choices.join(", "))
    })
}

impl FromStr for Role {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let text = text.trim().to_lowercase().replace('µ', "u");
        let (name, given) = text.split_once(':').unwrap_or((&text, ""));
        let bytes_unless_given =
            || unit(&SIZE_UNITS, name, if given.is_empty() { "bytes" } else { given });
        Ok(match name {
            "-" | "" => Self::Skip,
            "time" if given == "filetime" => {
                Self::Time { unit_ns: 100, origin_us: FILETIME_ORIGIN_US }
            }
            "time" => Self::Time {
                unit_ns: unit(&TIME_UNITS, name, if given == "date" { "s" } else { given })?,
                origin_us: 0,
            },
            "host" => Self::Host,
            "stage" => Self::Stage,
            "device" => Self::Device,
            "offset" => Self::Offset(bytes_unless_given()?),
            "size" => Self::Size(bytes_unless_given()?),
            "op" => Self::Operation(Operations::parse(given)?),
            "latency" => Self::Latency(unit(&TIME_UNITS, name, given)?),
            _ => bail!(
                "there is no column \"{name}\"; use time, host, device, offset, size, op, latency, stage, or - to skip one"
            ),
        })
    }
}

impl FromStr for Columns {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let roles = text.split(',').map(str::parse).collect::<Result<Vec<Role>>>()?;
        for name in ["time", "offset", "size", "op", "host", "device", "latency", "stage"] {
            let count = roles.iter().filter(|role| role.name() == name).count();
            ensure!(count <= 1, "{name} is given twice");
            ensure!(
                count == 1 || matches!(name, "host" | "device" | "latency" | "stage"),
                "{name} is missing; time, offset, size and op are needed"
            );
        }
        Ok(Self(roles))
    }
}

/// A published format. Some come with their header and some without, and people add or remove it.
#[derive(Debug, PartialEq)]
pub struct Preset {
    pub name: &'static str,
    pub(super) header: &'static str,
    pub(super) columns: &'static str,
    /// Its times are dates. That tells it from other headerless files of the same shape.
    pub(super) wall_clock: bool,
}

impl Preset {
    /// It is told by rules of its own, since its numbers would fit other formats too.
    pub const FIO_LOG: Self = Self {
        name: "fio-lat",
        header: "time,value,direction,bs,offset",
        columns: "time:ms,latency:ns,op:0=read:1=write:2=discard,size,offset",
        wall_clock: false,
    };

    /// Formats that only their header tells. A name may have others after `|`, may be missing if it ends with
    /// `?`, and may go on if it ends with `*`.
    pub const BY_HEADER: [Self; 3] = [
        Self {
            name: "opencas",
            header: "headertimestamp,iolba,iolen,iooperation,iolatency?,devicename|deviceid|iodeviceid?",
            columns: "time:ns,offset:sectors,size:sectors,op,latency:ns,device",
            wall_clock: false,
        },
        Self {
            name: "blkreplay",
            header: "start|origstart,sector,length,op,replaydelay*",
            columns: "time:s,offset:sectors,size:sectors,op,-",
            wall_clock: false,
        },
        Self {
            name: "dtrace",
            header: "timeus|time|stimeus|stime,uid,pid,d,block,size,deltaus|delta?,device?",
            columns: "time:us,-,-,op,offset:sectors,size,latency:us,device",
            wall_clock: false,
        },
    ];

    pub const ALL: [Self; 6] = [
        Self {
            name: "msr",
            header: "timestamp,hostname,disknumber,type,offset,size,responsetime",
            columns: "time:filetime,host,device,op,offset,size,latency:100ns",
            wall_clock: true,
        },
        Self {
            name: "systor",
            header: "timestamp,response,iotype,lun,offset,size",
            columns: "time:s,latency:s,op,device,offset,size",
            wall_clock: true,
        },
        Self {
            name: "alibaba",
            header: "deviceid,opcode,offset,length,timestamp",
            columns: "device,op,offset,size,time:us",
            wall_clock: true,
        },
        Self {
            name: "tencent",
            header: "timestamp,offset,size,iotype,volumeid",
            columns: "time:s,offset:sectors,size:sectors,op:0=read:1=write,device",
            wall_clock: true,
        },
        Self {
            name: "spc",
            header: "asu,lba,size,opcode,timestamp",
            columns: "device,offset:sectors,size,op,time:s",
            wall_clock: false,
        },
        Self {
            name: "cloudphysics",
            header: "version,time,op,size,lbn",
            columns: "-,time:s,op:scsi,size,offset:sectors",
            wall_clock: false,
        },
    ];
}
