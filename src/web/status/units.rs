//! Numbers as a meter's display would show them.

use std::time::Duration;

/// A unit, and how a value in the metric's base unit is printed in it.
#[derive(Clone, Copy)]
pub(super) struct Unit {
    prefix: &'static str,
    symbol: &'static str,
    factor: f64,
    decimals: usize,
}

pub(super) const HERTZ: Unit = Unit::plain("Hz", 1);
pub(super) const RATIO: Unit = Unit::plain("", 2);
pub(super) const PERCENT: Unit = Unit { factor: 100.0, ..Unit::plain("%", 1) };
pub(super) const KILOWATT_HOURS: Unit = Unit { prefix: "k", factor: 1e-3, ..Unit::plain("Wh", 1) };
pub(super) const WATTS: Unit = Unit::plain("W", 0);
pub(super) const VOLTS: Unit = Unit::plain("V", 1);
pub(super) const AMPERES: Unit = Unit::plain("A", 2);

impl Unit {
    pub(super) const fn plain(symbol: &'static str, decimals: usize) -> Self {
        Self { prefix: "", symbol, factor: 1.0, decimals }
    }

    /// The prefix and decimals that suit the largest of some values which are shown together.
    pub(super) fn fitting(self, values: impl IntoIterator<Item = f64>) -> Self {
        if self.factor != 1.0 {
            return self;
        }
        let largest = values.into_iter().map(f64::abs).fold(0.0, f64::max);
        let (prefix, factor, decimals) = match (self.symbol, largest) {
            ("W" | "VA" | "var", 1e6..) => ("M", 1e-6, 3),
            ("W" | "VA" | "var", 1e5..) => ("k", 1e-3, 1),
            ("W" | "VA" | "var", 1e3..) | ("V", 1e4..) => ("k", 1e-3, 2),
            ("A", 100.0..) => ("", 1.0, 1),
            _ => return self,
        };
        Self { prefix, factor, decimals, ..self }
    }

    pub(super) fn name(self) -> String {
        [self.prefix, self.symbol].concat()
    }

    pub(super) fn number(self, value: f64) -> String {
        let digits = format!("{:.*}", self.decimals, (value * self.factor).abs());
        let is_negative = value < 0.0 && digits.contains(|digit| matches!(digit, '1'..='9'));
        let whole = digits.find('.').unwrap_or(digits.len());
        let mut text = String::from(if is_negative { "−" } else { "" });
        for (index, digit) in digits.chars().enumerate() {
            // A narrow space: a comma is a decimal mark to half of the readers.
            if whole > 4 && (1..whole).contains(&index) && (whole - index) % 3 == 0 {
                text.push('\u{202F}');
            }
            text.push(digit);
        }
        text
    }

    pub(super) fn show(self, value: f64) -> String {
        let unit = self.fitting([value]);
        format!("{} {}", unit.number(value), unit.name()).trim_end().to_owned()
    }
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
            (WATTS, 999.0, "999 W"),
            (WATTS, -12_340.0, "−12.34 kW"),
            (WATTS, 456_700.0, "456.7 kW"),
            (WATTS, 2_500_000.0, "2.500 MW"),
            (WATTS, -0.2, "0 W"),
            (VOLTS, 230.1, "230.1 V"),
            (VOLTS, 11_020.0, "11.02 kV"),
            (AMPERES, 1250.0, "1250.0 A"),
            (PERCENT, 0.034, "3.4 %"),
            (RATIO, 0.5, "0.50"),
            (KILOWATT_HOURS, 1_234_567_800.0, "1\u{202F}234\u{202F}567.8 kWh"),
        ] {
            assert_eq!(unit.show(value), expected);
        }
    }

    #[test]
    fn ages_use_the_largest_unit_that_has_two() {
        let ages = [119, 120, 7200, 172_800].map(|seconds| age(Duration::from_secs(seconds)));
        assert_eq!(ages, ["119 s ago", "2 min ago", "2 h ago", "2 days ago"]);
    }
}
