//! Each outcome in sentences and tables, one file an analysis.

mod account;
pub mod advice;
pub mod backtest;
pub mod balance;
pub mod cache;
pub mod check;
pub mod compare;
mod coverage;
pub mod epoch;
pub mod files;
pub mod place;
pub mod requests;
pub mod sampling;
pub mod similar;
pub mod spikes;
pub mod stability;
pub mod summary;
pub mod tenants;
pub mod waits;
pub mod why;
