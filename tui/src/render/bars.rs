//! Bars in eighths of a character.

const RISING: [char; 9] = [' ', '▁', '▂', '▃', '▄', '▅', '▆', '▇', '█'];
const GROWING: [char; 9] = [' ', '▏', '▎', '▍', '▌', '▋', '▊', '▉', '█'];

/// The eighths that a bar fills of its character at `position`. Anything above zero shows.
fn eighths(share: f64, length: usize, position: usize) -> usize {
    ((share * length as f64 * 8.0).ceil() as usize)
        .saturating_sub(position * 8)
        .min(8)
}

/// Thin, so that the bars of a table's rows stay apart.
pub fn horizontal(share: f64, width: usize) -> String {
    (0..width)
        .map(|position| [' ', '╸', '━'][eighths(share, width, position).div_ceil(4)])
        .collect()
}

/// One row, from the bottom, of a chart that is `height` rows tall.
pub fn spark_row(values: &[f64], peak: f64, height: usize, row: usize) -> String {
    values.iter().map(|value| RISING[eighths(value / peak, height, row)]).collect()
}

pub fn solid(share: f64, width: usize) -> String {
    (0..width).map(|position| GROWING[eighths(share, width, position)]).collect()
}

/// A sparkline's full height as a multiple of its peak, so that it stops short of the row above.
pub const HEADROOM: f64 = 4.0 / 3.0;

pub fn spark(values: &[f64]) -> String {
    spark_row(
        values,
        values.iter().copied().fold(f64::MIN_POSITIVE, f64::max) * HEADROOM,
        1,
        0,
    )
}

/// The same values in `width` steps: each is the mean of those that it covers.
pub fn resampled(values: &[f64], width: usize) -> Vec<f64> {
    let step = |position: usize| {
        let first = position * values.len() / width;
        let covered = &values[first..((position + 1) * values.len() / width).max(first + 1)];
        covered.iter().sum::<f64>() / covered.len() as f64
    };
    (0..if values.is_empty() { 0 } else { width }).map(step).collect()
}
