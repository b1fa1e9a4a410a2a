//! What epochs say about a load. Each analysis takes epochs one at a time, and knows no clock, file or kernel.

pub mod similarity;
pub mod spikes;
pub mod summary;
pub mod tenants;
