//! The registers of a simulated family: its profile's values, and what `config/simulator` adds.

use std::sync::{Arc, OnceLock};

use serde::Deserialize;

use crate::profile::settings::{SettingsTable, While};
use crate::profile::{BUILT_IN, Condition, Point, Profile, Row, compile};

#[derive(Default, Deserialize)]
#[serde(deny_unknown_fields, default)]
pub struct Family {
    /// What a listed register without a value reads.
    pub filler: u16,
    /// Refuses a read that ends inside a two-word register without a value.
    pub whole_registers: bool,
    /// Answers unlisted addresses with noise, and has no exceptions.
    pub answers_anything: bool,
    /// Addresses that answer beside those that the profile lists.
    pub readable: Vec<[u16; 2]>,
    /// The settings that are not zero in a new meter.
    pub factory: Vec<Held>,
    /// What the simulated meter holds on top of those.
    pub hold: Vec<Held>,
    /// What it also holds with the option `export`.
    pub hold_exporting: Vec<Held>,
    /// Where a row's `variable` is chosen on the meter, the rows to simulate.
    variables: Vec<String>,
    pub tariff: Option<Tariff>,
    pub demo: Vec<DemoMeter>,
    table: Vec<Row>,
    /// By address.
    #[serde(skip)]
    pub points: Vec<Point>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Held {
    pub at: u16,
    pub words: Vec<u16>,
    pub when: Option<Condition>,
}

/// The setting that selects the active tariff.
#[derive(Default, Deserialize)]
#[serde(deny_unknown_fields, default)]
pub struct Tariff {
    pub setting: String,
    pub unless: While,
    pub off_while: While,
}

/// A meter of `demo`, and of `simulate` without `--meter`.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct DemoMeter {
    pub address: u8,
    /// A model with its options, as for `--meter`.
    pub model: String,
    /// Lines for its `[[bus.meter]]`.
    pub config: String,
}

impl Family {
    pub fn of(profile: &Profile) -> Result<&'static Self, String> {
        static FAMILIES: [OnceLock<Result<Family, String>>; BUILT_IN.len()] =
            [const { OnceLock::new() }; BUILT_IN.len()];
        let files = profile.built_in.ok_or("this family cannot be simulated")?;
        let family = FAMILIES[files.index].get_or_init(|| Self::load(files.simulator.unwrap_or_default(), profile));
        family.as_ref().map_err(|error| format!("config/simulator/{}: {error}", files.name))
    }

    pub(super) fn load(text: &str, profile: &Profile) -> Result<Self, String> {
        let mut family: Self = toml::from_str(text).map_err(|error| error.to_string())?;
        let mut values = profile.values.clone();
        for table in &family.table {
            for row in &table.values {
                values.extend(compile(row.get_ref().clone(), table, profile)?.into_iter().map(Arc::new));
            }
        }
        if let (Some(Tariff { setting, unless, off_while }), Some(table)) = (&family.tariff, SettingsTable::of(profile))
        {
            table.check_names(unless.keys().chain(off_while.keys()).chain([setting]))?;
        }
        values.retain(|value| value.variable.as_ref().is_none_or(|variable| family.variables.contains(variable)));
        family.points = values.iter().flat_map(|value| profile.all_points(value)).collect();
        family.points.sort_by_key(|point| point.at);
        Ok(family)
    }
}
