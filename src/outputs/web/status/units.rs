//! Numbers and ages as the page sets them.

use std::time::Duration;

use crate::profile::{Scale, Unit};

/// With a true minus sign, and long numbers in groups of three digits.
pub(super) fn number(scale: Scale, value: f64) -> String {
    let mut text = scale.number(value);
    let (first, point) = (usize::from(text.starts_with('-')), text.find('.').unwrap_or(text.len()));
    if point - first > 4 {
        // A narrow space: a comma is a decimal mark to half of the readers.
        (first + 1..point).rev().skip(2).step_by(3).for_each(|index| text.insert(index, '\u{202F}'));
    }
    text.replace('-', "−")
}

pub(super) fn with_unit(unit: Unit, value: f64) -> String {
    let scale = Scale::brief(unit, [value]);
    format!("{} {}", number(scale, value), scale.unit()).trim_end().to_owned()
}

/// From watt-hours, or a dash where they are not known.
pub(super) fn kilowatt_hours(energy: Option<i64>) -> String {
    energy.map_or("–".to_owned(), |energy| with_unit(Unit::WattHours, energy as f64))
}

pub(super) fn age(age: Duration) -> String {
    match age.as_secs() {
        seconds @ ..120 => format!("{seconds} s ago"),
        seconds @ ..7200 => format!("{} min ago", seconds / 60),
        seconds @ ..172_800 => format!("{} h ago", seconds / 3600),
        seconds => format!("{} days ago", seconds / 86_400),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn values_get_a_fitting_prefix_and_keep_their_sign() {
        for (unit, value, expected) in [
            (Unit::Watts, 999.0, "999 W"),
            (Unit::Watts, -12_340.0, "−12.34 kW"),
            (Unit::Watts, 456_700.0, "456.7 kW"),
            (Unit::Watts, 2_500_000.0, "2.500 MW"),
            (Unit::Watts, -0.2, "0 W"),
            (Unit::Volts, 230.1, "230.1 V"),
            (Unit::Volts, 11_020.0, "11.02 kV"),
            (Unit::Amperes, 1250.0, "1250.0 A"),
            (Unit::Share, 0.034, "3.4 %"),
            (Unit::Factor, 0.5, "0.50"),
            (Unit::WattHours, 1_234_567_800.0, "1\u{202F}234\u{202F}567.8 kWh"),
            (Unit::WattHours, -123_456_700.0, "−123\u{202F}456.7 kWh"),
        ] {
            assert_eq!(with_unit(unit, value), expected);
        }
    }

    #[test]
    fn ages_use_the_largest_unit_that_has_two() {
        let ages = [119, 120, 7200, 172_800].map(|seconds| age(Duration::from_secs(seconds)));
        assert_eq!(ages, ["119 s ago", "2 min ago", "2 h ago", "2 days ago"]);
    }
}
