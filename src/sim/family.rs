//! The registers of a simulated family: its profile's values, and what `config/simulator` adds.

use std::collections::HashMap;
use std::sync::{Arc, LazyLock};

use serde::Deserialize;

use crate::profile::{Catalog, Condition, Point, Profile, Row, compile};

const FILES: [(&str, &str); 5] = [
    ("em500", include_str!("../../config/simulator/em500.toml")),
    ("wm15", include_str!("../../config/simulator/wm15.toml")),
    ("wm50", include_str!("../../config/simulator/wm50.toml")),
    ("wm14-basic", include_str!("../../config/simulator/wm14-basic.toml")),
    ("wm14-advanced", include_str!("../../config/simulator/wm14-advanced.toml")),
];

#[derive(Default, Deserialize)]
#[serde(deny_unknown_fields, default)]
pub struct Family {
    /// What a listed register without a value reads.
    pub filler: u16,
    /// Refuses a read that ends inside a two-word register without a value.
    pub whole_registers: bool,
    /// Answers unlisted addresses with noise, and has no exceptions.
    pub answers_anything: bool,
    pub readable: Vec<[u16; 2]>,
    /// The settings that are not zero in a new meter.
    pub factory: Vec<Held>,
    pub hold: Vec<Held>,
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

impl Family {
    pub fn of(profile: &Profile) -> Result<&'static Self, String> {
        static FAMILIES: LazyLock<HashMap<&str, Result<Family, String>>> =
            LazyLock::new(|| FILES.into_iter().map(|(name, text)| (name, Family::load(name, text))).collect());
        FAMILIES.get(&*profile.family).ok_or("this family cannot be simulated")?.as_ref().map_err(String::clone)
    }

    fn load(name: &str, text: &str) -> Result<Self, String> {
        let mut family: Self = toml::from_str(text).map_err(|error| error.to_string())?;
        let profile =
            Catalog::built_in().profiles.into_iter().find(|profile| profile.family == name).ok_or("no profile")?;
        let mut values = profile.values.clone();
        for table in &family.table {
            for row in &table.values {
                values.extend(compile(row.get_ref().clone(), table, &profile)?.into_iter().map(Arc::new));
            }
        }
        // Where the variable is chosen on the meter, it is the current.
        values.retain(|value| value.variable.as_deref().is_none_or(|variable| matches!(variable, "current" | "any")));
        family.points = values.iter().flat_map(|value| profile.all_points(value)).collect();
        family.points.sort_by_key(|point| point.at);
        Ok(family)
    }
}
