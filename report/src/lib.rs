//! Results as people and programs read them: sentences and tables, JSON, CSV, an HTML page and metrics.
//!
//! Each outcome is described once, as a [`sheet::Sheet`], and both the terminal and the HTML report show
//! that. Text from outside, such as the name of a device or a tenant, stays text in every format.

pub mod describe;
pub mod export;
pub mod findings;
pub mod host_facts;
pub mod html;
pub mod metrics;
pub mod results;
pub mod sheet;
pub mod table_formats;
