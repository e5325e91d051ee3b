//! Numbers, units and labels as all forms of a report write them.

use crate::profile::Labels;

/// In thousands, such as watt-hours as kilowatt-hours, exactly.
pub(super) fn thousandths(number: i64, decimal_comma: bool) -> String {
    let (sign, point) = (if number < 0 { "-" } else { "" }, if decimal_comma { ',' } else { '.' });
    format!("{sign}{}{point}{:03}", number.unsigned_abs() / 1000, number.unsigned_abs() % 1000)
}

pub(super) fn labels_text(labels: &Labels) -> String {
    Vec::from_iter(labels.iter().map(|(name, value)| format!("{name}={value}"))).join(" ")
}
