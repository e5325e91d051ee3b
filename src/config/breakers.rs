//! Reads the ratings of the breakers that a meter's currents flow through.

use std::collections::BTreeMap;

use toml::de::DeValue;

use super::fields::{Fields, text};

const CHANNELS_KEY: &str = "channel_breakers";

/// In amperes.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Breakers {
    pub main: Option<f64>,
    pub channels: BTreeMap<u16, f64>,
}

/// `channels` turns a list such as "1-24" into its numbers.
pub fn read_breakers(fields: &mut Fields, channels: impl Fn(&str) -> Result<Vec<u16>, String>) -> Breakers {
    let mut breakers = Breakers { main: fields.get("breaker", rating), channels: BTreeMap::new() };
    let entry = |list: &str, value: &DeValue| Ok((channels(list)?, rating(value)?));
    for (list, amperes) in fields.entries(CHANNELS_KEY, "{ 1-24 = \"16A\", 25 = \"32A\" }", entry) {
        if let Some(twice) = list.iter().find(|channel| breakers.channels.contains_key(channel)) {
            fields.complain(CHANNELS_KEY, format!("channel {twice} is there twice: split the range around it"));
        }
        breakers.channels.extend(list.into_iter().map(|channel| (channel, amperes)));
    }
    breakers
}

/// Takes "63A", a bare 63, or "C16" with its tripping curve, as printed on a breaker.
fn rating(value: &DeValue) -> Result<f64, String> {
    let written = text(value)?;
    let upper = written.to_uppercase();
    if upper.ends_with("KA") {
        return Err(format!("{written:?} looks like a breaking capacity: give the rated current, like \"63A\""));
    }
    let number = upper.strip_prefix(['B', 'C', 'D', 'K', 'Z']).unwrap_or(&upper);
    let number = number.strip_suffix('A').unwrap_or(number).trim();
    // "1.250" is 1.25 in some countries and 1250 in others.
    let is_ambiguous = number.split_once('.').is_some_and(|(_, decimals)| decimals.len() > 2);
    let amperes = number.parse().ok().filter(|amperes| !is_ambiguous && (0.1..=10_000.0).contains(amperes));
    amperes.ok_or_else(|| {
        format!("{written:?} is not a rating from 0.1 to 10000 A: give that of one pole, like \"1250A\" or \"1.6A\"")
    })
}
