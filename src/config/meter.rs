//! Reads a `[[bus.meter]]`.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::Duration;

use toml::de::DeValue;

use super::allocations::Allocations;
use super::breakers::read_breakers;
use super::checked::{MeterConfig, Polling};
use super::fields::{Fields, boolean, choice, duration, duration_in, integer, text};
use super::modbus_server::unit_id;
use crate::profile::vocabulary::{OWN_LABELS, is_name};
use crate::profile::{Endian, Group, Labels, Options, Profile, Selection};
use crate::util::text::{parse_list, suggest};

const MAX_LABELS: usize = 32;

/// A repeat whose items the user can list, name and give a variable, and its keys for each.
const SELECTABLE: [(&str, [&str; 3]); 3] = [
    ("channel", ["channels", "channel_names", "channel_variables"]),
    ("load", ["loads", "load_names", "load_variables"]),
    ("map", ["map_slots", "map_names", "map_variables"]),
];

pub fn read_meter(
    mut fields: Fields,
    inherited: Polling,
    bus: &str,
    is_modbus_tcp: bool,
    used: &mut Allocations,
) -> Option<MeterConfig> {
    let name = fields.require("name", "\"incomer\"", text);
    let address: Option<u8> = fields.require("address", "1", integer(if is_modbus_tcp { 0..=255 } else { 1..=255 }));
    let pinned = fields.get("model", |value| used.catalog.find(&text(value)?)).map(|(model, _)| model);
    if let Some(name) = &name {
        used.claim(&fields, "name", "meter", name, "give each meter its own name, across all buses");
    }
    let own_address = address.filter(|address| {
        used.claim(&fields, "address", bus, &address.to_string(), "each meter on a bus has its own address")
    });
    let (key, unit) = fields.get("unit", unit_id).map_or(("address", own_address), |unit| ("unit", unit));
    if let (Some(server), Some(unit), Some(name)) = (&mut used.modbus_server, unit, &name) {
        server.add_unit(&fields, key, unit, name);
    }
    // Modbus TCP gives 0 and 255 to a device that has its own port.
    let is_own_port = is_modbus_tcp && address == Some(255);
    if let Some(model) =
        pinned.as_ref().filter(|model| !is_own_port && address > Some(model.profile.protocol.max_address))
    {
        fields.complain(
            "address",
            format!("{} takes addresses from 1 to {}", model.name(), model.profile.protocol.max_address),
        );
    }
    let serial = fields.get("serial", text);
    if let Some(serial) = &serial {
        used.claim(&fields, "serial", "meter", serial, "one device cannot be two meters");
    }
    let labels = read_labels(&mut fields, &used.labels);
    let allow_writes = fields.get("allow_writes", boolean).unwrap_or(false);
    let polling = read_polling(&mut fields, inherited);
    let profiles = pinned.as_ref().map_or(&used.catalog.profiles[..], |model| std::slice::from_ref(&model.profile));
    let options = read_options(&mut fields, profiles);
    let breakers = read_breakers(&mut fields, |list| parse_items(list, "channel", profiles));
    let lines = fields.finish();
    Some(MeterConfig {
        name: name?,
        address: address?,
        pinned,
        serial,
        labels,
        allow_writes,
        polling,
        options,
        breakers,
        lines,
    })
}

pub fn read_polling(fields: &mut Fields, inherited: Polling) -> Polling {
    let up_to =
        |shortest: u64, longest: u64| duration_in(Duration::from_millis(shortest)..=Duration::from_secs(longest));
    Polling {
        timeout: fields.get("timeout", up_to(10, 10)).or(inherited.timeout),
        tries: fields.get("tries", integer(1..=10)).unwrap_or(inherited.tries),
        max_words: fields.get("max_words", integer(1..=125)).or(inherited.max_words),
        gap: fields.get("gap", up_to(0, 5)).unwrap_or(inherited.gap),
        ..read_intervals(fields, inherited)
    }
}

pub fn read_intervals(fields: &mut Fields, mut polling: Polling) -> Polling {
    let Some(mut table) = fields.table("intervals", "{ live = \"5s\" }") else { return polling };
    let interval = |value: &DeValue| {
        if boolean(value) == Ok(false) && duration(value).is_err() { Ok(None) } else { duration(value).map(Some) }
    };
    for group in Group::ALL {
        if let Some(interval) = table.get(group.name(), interval) {
            polling.intervals[group as usize] = interval;
            polling.by_hand[group as usize] = true;
        }
    }
    table.finish();
    polling
}

fn read_labels(fields: &mut Fields, of_profiles: &BTreeSet<&str>) -> Labels {
    let labels = fields.entries("labels", "{ floor = \"2\" }", |name, value| {
        if !is_name(name) {
            return Err(format!("{name:?} cannot name a label: use a to z, digits and _, and start with a letter"));
        }
        if OWN_LABELS.contains(&name) || of_profiles.contains(name) {
            return Err(format!("{name:?} is a label that the exporter or Prometheus sets: call yours \"my_{name}\""));
        }
        Ok((name.into(), value.as_bool().map_or_else(|| text(value), |flag| Ok(flag.to_string()))?.into()))
    });
    let labels = Labels::from_iter(labels);
    if labels.len() > MAX_LABELS {
        fields.complain("labels", format!("there are more than the limit of {MAX_LABELS}"));
    }
    if let Some(pair) = labels.windows(2).find(|pair| pair[0].0 == pair[1].0) {
        fields.complain("labels", format!("{:?} is there twice", pair[0].0));
    }
    labels
}

fn read_options(fields: &mut Fields, profiles: &[Arc<Profile>]) -> Options {
    let word_order =
        fields.get("word_order", choice(&[("low-first", Endian::LowFirst), ("high-first", Endian::HighFirst)]));
    if word_order.is_some() && profiles.iter().all(|profile| profile.protocol.low_byte_first_when.is_none()) {
        fields.complain("word_order", "only the WM14 and CPT Basic take this: remove the line");
    }
    let selections =
        SELECTABLE.map(|(repeat, keys)| (repeat.to_owned(), read_selection(fields, repeat, keys, profiles)));
    Options {
        selections: selections.into_iter().filter(|(_, chosen)| *chosen != Selection::default()).collect(),
        word_order,
    }
}

fn parse_items(written: &str, repeat: &str, profiles: &[Arc<Profile>]) -> Result<Vec<u16>, String> {
    let last = profiles.iter().filter_map(|profile| Some(profile.repeats.get(repeat)?.values.len() as u16)).max();
    match (last, written.to_lowercase().as_str()) {
        (None, _) => Err(format!("this model has no {repeat}s: remove the line, or correct `model`")),
        (Some(_), "none") => Ok(Vec::new()),
        (Some(last), "all") => Ok((1..=last).collect()),
        (Some(last), _) => parse_list(written, last),
    }
}

fn read_selection(
    fields: &mut Fields,
    repeat: &str,
    [list, names, variables]: [&'static str; 3],
    profiles: &[Arc<Profile>],
) -> Selection {
    let items = |written: &str| parse_items(written, repeat, profiles);
    let variable = |value: &DeValue| {
        let values = profiles.iter().flat_map(|profile| &profile.values);
        let of_repeat = values.filter(|value| value.each.iter().any(|(each, _)| *each.name == *repeat));
        let known: BTreeSet<_> =
            of_repeat.filter_map(|value| value.variable.as_deref()).filter(|name| *name != "any").collect();
        let name = text(value)?.to_lowercase().replace([' ', '-'], "_");
        match known.contains(name.as_str()) {
            true => Ok(name),
            false => Err(format!("unknown variable {name:?}: {}", suggest(&name, &Vec::from_iter(known)))),
        }
    };
    fn spread<T: Clone>(entries: impl IntoIterator<Item = (Vec<u16>, T)>) -> BTreeMap<u16, T> {
        entries
            .into_iter()
            .flat_map(|(items, value)| items.into_iter().map(move |item| (item, value.clone())))
            .collect()
    }
    Selection {
        only: fields.get(list, |value| match value.as_array() {
            Some(parts) => {
                items(&parts.iter().map(|part| text(part.get_ref())).collect::<Result<Vec<_>, _>>()?.join(","))
            }
            None => items(&text(value)?),
        }),
        names: spread(
            fields.entries(names, "{ 1 = \"Lifts\" }", |key, value| Ok((items(key)?, Arc::from(text(value)?)))),
        ),
        variables: match fields.is_table(variables) {
            true => spread(
                fields.entries(variables, "{ 1-8 = \"current\" }", |key, value| Ok((items(key)?, variable(value)?))),
            ),
            false => spread(fields.get(variables, |value| Ok((items("all")?, variable(value)?)))),
        },
    }
}
