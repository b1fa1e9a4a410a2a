//! Parsers for the values of flags.

use std::str::FromStr;

use anyhow::{Context, Result, ensure};
use blkheat_analysis::place::parse_iops;
use blkheat_model::units::{Bytes, Span};
use clap::builder::{PossibleValuesParser, TypedValueParser};

pub fn extent(text: &str) -> Result<Bytes> {
    let size: Bytes = text.parse()?;
    ensure!(
        size.0 > 0 && size.0.is_multiple_of(4096) && size.0 <= 1 << 50,
        "an extent must be a whole multiple of 4 KiB, like 64M"
    );
    Ok(size)
}

pub fn size(text: &str) -> Result<Bytes> {
    let size: Bytes = text.trim_end_matches("/s").parse()?;
    ensure!(size.0 > 0, "it must be above zero");
    Ok(size)
}

pub fn duration(text: &str) -> Result<Span> {
    let span: Span = text.parse()?;
    ensure!(span >= Span(1000), "it must be 1ms or more");
    Ok(span)
}

pub fn whole_seconds(text: &str) -> Result<Span> {
    let span: Span = text.parse()?;
    ensure!(
        span > Span::ZERO && span.0 % Span::SECOND.0 == 0 && span <= Span::DAY,
        "live, it must be a whole number of seconds, from 1s to 1d"
    );
    Ok(span)
}

/// `0.2` or `20%`.
pub fn share(text: &str) -> Result<f64> {
    let (number, whole) = text.strip_suffix('%').map_or((text, 1.0), |number| (number, 100.0));
    let share = number.parse::<f64>().ok().map(|number| number / whole);
    share
        .filter(|share| *share > 0.0 && *share <= 1.0)
        .context("write a share above 0 and up to 1, like 0.2 or 20%")
}

pub fn positive(text: &str) -> Result<f64> {
    text.parse()
        .ok()
        .filter(|number: &f64| number.is_normal() && *number > 0.0)
        .context("write a number above zero, like 0.3 or 3")
}

pub fn count(text: &str) -> Result<usize> {
    text.parse()
        .ok()
        .filter(|count| *count > 0)
        .context("write a whole number above zero")
}

/// One of an enum's names.
pub fn choice<T>() -> impl TypedValueParser<Value = T>
where
    T: strum::VariantNames + FromStr<Err = strum::ParseError> + Clone + Send + Sync + 'static,
{
    PossibleValuesParser::new(T::VARIANTS).try_map(|name| name.parse())
}

/// `NAME=NUMBER`.
pub fn setting(text: &str) -> Result<(String, f64)> {
    let (name, number) = text.rsplit_once('=').context("write NAME=NUMBER")?;
    Ok((name.to_owned(), parse_iops(number)?))
}
