//! Tells a request that cannot be read from a line that is no request: a total, a row of units, or closing words.

use super::columns::Role;

const TOTALS: [&str; 12] = [
    "total", "totals", "subtotal", "sum", "summary", "average", "mean", "count", "rows", "records",
    "requests", "lines",
];

/// Whether a line says what it is, or has nothing that a request would have.
pub(super) fn is_plainly_other(fields: &[&str], columns: usize) -> bool {
    let mut words = fields
        .iter()
        .flat_map(|field| field.split(|letter: char| !letter.is_alphabetic()));
    let is_units = fields.len() >= columns && !fields.iter().any(|field| is_number(field));
    is_units || words.any(|word| TOTALS.iter().any(|total| word.eq_ignore_ascii_case(total)))
}

/// A date counts too.
fn is_number(field: &str) -> bool {
    let unsigned = field.trim_start_matches(['-', '+']);
    unsigned.starts_with(|letter: char| letter.is_ascii_digit())
        && unsigned.chars().filter(|letter| letter.is_alphabetic()).count() < 3
}

/// Whether a line has a time or an operation where a request has them, or starts as a row that was cut off would.
pub(super) fn looks_like_a_request(fields: &[&str], roles: &[Role]) -> bool {
    let has_a_number = fields.iter().any(|field| is_number(field));
    let fits = |(role, field): (&Role, &&str)| match role {
        // A row of sums often leaves its first cell blank.
        Role::Time { .. } => is_number(field) && !fields[0].is_empty(),
        Role::Operation(operations) => has_a_number && operations.read(field.as_bytes()).is_some(),
        _ => false,
    };
    roles.iter().zip(fields).any(fits) || fields.first().is_some_and(|first| is_number(first))
}
