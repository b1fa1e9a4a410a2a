//! A single request, as results show it.

use std::sync::Arc;

use blkheat_model::epoch::{FileKind, FileName, Notable, Operation};
use blkheat_model::units::{Bytes, Time};
use serde::Serialize;

#[derive(Clone, Debug, Serialize)]
pub struct ListedRequest {
    pub time: Time,
    pub op: Operation,
    pub offset: Option<Bytes>,
    pub length: Bytes,
    pub latency_ns: Option<u64>,
    pub queue_ns: Option<u64>,
    pub status: Option<Arc<str>>,
    pub tenant: Option<Arc<str>>,
    pub path: Option<Arc<str>>,
    pub kind: Option<FileKind>,
    /// The path, or what else it was for.
    #[serde(skip)]
    pub label: String,
}

impl From<&Notable> for ListedRequest {
    fn from(request: &Notable) -> Self {
        let file = request.file.as_ref();
        Self {
            time: Time(request.time_us).clamp(Time::MIN, Time::MAX),
            op: request.operation,
            offset: request.offset.map(Bytes),
            length: Bytes(request.length),
            latency_ns: request.latency_ns,
            queue_ns: request.queue_ns,
            status: request.status.clone(),
            tenant: request.tenant.clone(),
            path: file.and_then(|file| file.path.clone()),
            kind: file.map(|file| file.kind),
            label: file.map(FileName::label).unwrap_or_default(),
        }
    }
}
