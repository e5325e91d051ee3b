//! Names and numbers as people type them.

use anyhow::{anyhow, bail, ensure};

use crate::profile::tidy;

/// Whether `typed` is the whole of `name`, or its first words.
pub fn selects(typed: &str, name: &str) -> bool {
    let typed = typed.trim().to_lowercase().replace(['-', ' '], "_");
    name.strip_prefix(&typed).is_some_and(|rest| rest.is_empty() || rest.starts_with('_'))
}

/// A unit's base, and how many of that it is.
fn base(unit: &str) -> (String, f64) {
    let lower = unit.to_lowercase();
    let (base, factor) = match lower.as_str() {
        "ms" => ("s", 0.001),
        "sec" | "second" | "seconds" => ("s", 1.0),
        "m" | "min" | "mins" | "minute" | "minutes" => ("s", 60.0),
        "h" | "hour" | "hours" => ("s", 3600.0),
        "ma" => ("a", 0.001),
        "bps" | "bd" => ("baud", 1.0),
        "k" | "kbps" => ("baud", 1e3),
        _ if lower.starts_with('k') => (&lower[1..], 1e3),
        // Only the capital tells mega from milli.
        "mw" | "mwh" | "mva" | "mvah" | "mvar" | "mvarh" if unit.starts_with('M') => (&lower[1..], 1e6),
        other => (other, 1.0),
    };
    (base.to_owned(), factor)
}

/// The number of `unit`s in a text such as "15", "0.25 h" or "900s".
pub fn quantity(text: &str, unit: &str) -> anyhow::Result<f64> {
    let text = text.trim().replace('−', "-");
    ensure!(
        !text.contains(','),
        "the comma in {text:?} could be a decimal sign or separate thousands: write {} or {}",
        text.replace(',', "."),
        text.replace(',', "")
    );
    let (number, typed) =
        text.split_at(text.find(|c: char| !matches!(c, '0'..='9' | '.' | '-' | '+')).unwrap_or(text.len()));
    let number: f64 = number.parse().map_err(|_| anyhow!("{text:?} is not a number"))?;
    let ((from, times), (to, per)) = (base(typed.trim()), base(unit));
    match typed.trim() {
        "" => Ok(number + 0.0),
        _ if from == to => Ok(tidy(number * times / per)),
        _ if unit.is_empty() => bail!("{text:?} is not a plain number"),
        _ => bail!("{text:?} is not a number of {unit}"),
    }
}

/// A plain number, or both sides as on the nameplate: "400/5 A", "11 kV : 110 V".
pub fn ratio(text: &str) -> anyhow::Result<f64> {
    let Some((primary, secondary)) = text.split_once(['/', ':']) else { return quantity(text, "") };
    let divide = |unit| {
        // In "11/0.11 kV" the unit is that of both sides.
        let shared = secondary.trim_start_matches(|c: char| !c.is_alphabetic());
        let shared = if primary.contains(char::is_alphabetic) { "" } else { shared };
        anyhow::Ok(tidy(quantity(&format!("{primary}{shared}"), unit)? / quantity(secondary, unit)?))
    };
    divide("A").or_else(|_| divide("V"))
}
