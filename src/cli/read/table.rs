//! The reading as a technician holds it against the display.

use std::collections::{BTreeMap, HashMap};

use super::Report;
use super::grid::{Grid, Heading};
use super::quantity::{Quantity, Scope, Statistic};
use crate::control::read::Sample;
use crate::profile::Group;
use crate::text::printable;

const PHASES: [&str; 6] = ["L1", "L2", "L3", "L1-L2", "L2-L3", "L3-L1"];
/// Endings of metrics that are on or off for each of their labels. One row lists those that are on.
const FLAGS: [&str; 9] =
    ["_active", "_armed", "_closed", "_energized", "_fault", "_present", "_pulsed", "_state", "_warning"];
const NONE: &str = "none";
const TEXT_WIDTH: usize = 76;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Section {
    Now,
    Energy,
    Partial,
    Tariffs,
    Quality,
    Statistic(Statistic),
    Harmonics,
    Items(Scope),
    Setup,
    Status,
}

impl Section {
    fn of(sample: &Sample, quantity: &Quantity) -> Self {
        match sample.group {
            Group::Status => Self::Status,
            Group::Setup => Self::Setup,
            _ if item_label(quantity.scope).is_some_and(|label| sample.label(label).is_some()) => {
                Self::Items(quantity.scope)
            }
            _ if sample.label("order").is_some() => Self::Harmonics,
            _ if quantity.statistic != Statistic::Now => Self::Statistic(quantity.statistic),
            _ if quantity.scope == Scope::Partial => Self::Partial,
            _ if quantity.scope == Scope::Tariff => Self::Tariffs,
            Group::Energy => Self::Energy,
            Group::Quality => Self::Quality,
            _ => Self::Now,
        }
    }

    fn title(self) -> &'static str {
        match self {
            Self::Now | Self::Statistic(Statistic::Now) => "NOW",
            Self::Energy => "ENERGY",
            Self::Partial => "PARTIAL COUNTERS",
            Self::Tariffs => "TARIFFS",
            Self::Quality => "QUALITY",
            Self::Statistic(Statistic::Demand) => "DEMAND",
            Self::Statistic(Statistic::DemandMax) => "HIGHEST DEMAND",
            Self::Statistic(Statistic::Max) => "MAXIMA",
            Self::Statistic(Statistic::Min) => "MINIMA",
            Self::Harmonics => "HARMONICS",
            Self::Items(Scope::Channel) => "CHANNELS",
            Self::Items(Scope::Load) => "LOADS",
            Self::Items(_) => "MAP",
            Self::Setup => "SETUP",
            Self::Status => "STATUS",
        }
    }
}

fn item_label(scope: Scope) -> Option<&'static str> {
    match scope {
        Scope::Channel => Some("channel"),
        Scope::Load => Some("load"),
        Scope::Map => Some("slot"),
        _ => None,
    }
}

fn words<'a>(parts: impl IntoIterator<Item = &'a str>) -> String {
    Vec::from_iter(parts.into_iter().filter(|part| !part.is_empty())).join(" ")
}

fn suffix(statistic: Statistic) -> &'static str {
    ["", "dmd", "dmd max", "max", "min"][statistic as usize]
}

/// The phase or line, and its place in [`PHASES`].
fn phase(sample: &Sample) -> Option<(usize, &'static str)> {
    let label = sample.label("phase").or(sample.label("line"))?;
    PHASES.into_iter().enumerate().find(|(_, known)| *known == label)
}

/// A row for a quantity, with its labels other than `shown_elsewhere`.
fn quantity_row(sample: &Sample, quantity: &Quantity, shown_elsewhere: &[&str]) -> Heading {
    let scope = match quantity.scope {
        Scope::Line => "L1-2 L2-3 L3-1",
        Scope::Neutral => "in the neutral",
        Scope::Meter if quantity.name.starts_with("voltage") && sample.label("kind").is_none() => "L-N",
        _ => "",
    };
    let mut text = words([&*quantity.title(), scope]);
    text += match quantity.scope {
        Scope::Channel => ", channels",
        Scope::Load => ", loads",
        _ => "",
    };
    for (name, value) in sample.labels.iter().filter(|(name, _)| !shown_elsewhere.contains(&name.as_str())) {
        text += &match (name.as_str(), value.as_str()) {
            ("kind", "phase") => " L-N".to_owned(),
            ("kind", "line") => " L-L".to_owned(),
            ("tariff", _) => format!(", tariff {value}"),
            _ => format!(" {}", value.replace('_', " ")),
        };
    }
    Heading { rank: (quantity.rank(), quantity.scope as usize), text, unit: quantity.unit }
}

/// Phases side by side. A line's value stands under the first of its two phases.
fn by_phase(sample: &Sample, quantity: &Quantity) -> (Heading, Heading) {
    let (rank, text, shown): (_, _, &[&str]) = match phase(sample) {
        Some((index, _)) => (index % 3, PHASES[index % 3], &["phase", "line"]),
        None => (3, "System", &[]),
    };
    (quantity_row(sample, quantity, shown), Heading { rank: (rank, 0), text: text.into(), unit: "" })
}

/// A row for each channel, load or harmonic order.
fn by_item(sample: &Sample, quantity: &Quantity, label: &str) -> (Heading, Heading) {
    let (number, phase) = (sample.label(label).unwrap_or_default(), phase(sample));
    // A channel is on one phase; a load has a value for each.
    let (of_row, of_column) = if quantity.scope == Scope::Channel { (phase, None) } else { (None, phase) };
    let text = |phase: Option<(usize, &'static str)>| phase.map_or("", |(_, text)| text);
    let row = words([&*format!("{number:>2}"), text(of_row), sample.label("name").unwrap_or_default()]);
    let title = if is_timestamp(sample) {
        format!("Time of {}", quantity.name.replace('_', " "))
    } else {
        quantity.short_title()
    };
    let column = Heading {
        rank: (quantity.statistic as usize * 100 + quantity.rank(), of_column.map_or(0, |(index, _)| index)),
        text: words([title.trim_end(), text(of_column), suffix(quantity.statistic)]),
        unit: quantity.unit,
    };
    (Heading { rank: (number.parse().unwrap_or(0), 0), text: row, unit: "" }, column)
}

fn is_timestamp(sample: &Sample) -> bool {
    sample.metric.ends_with("_timestamp_seconds")
}

fn value_text(sample: &Sample, quantity: &Quantity) -> String {
    match sample.label("value") {
        Some(text) => printable(text),
        None if sample.metric.ends_with("_ok") => if sample.value == 0.0 { "WRONG" } else { "ok" }.to_owned(),
        None if is_timestamp(sample) => jiff::Timestamp::from_second(sample.value as i64)
            .map_or_else(|_| sample.value.to_string(), |time| time.strftime("%Y-%m-%d %H:%M").to_string()),
        None => quantity.format(sample.value),
    }
}

/// Setup and status have one value a row, which can be a long list.
fn add_to_list(list: &mut BTreeMap<Heading, String>, sample: &Sample, quantity: &Quantity) {
    let key = ["channel", "load"].into_iter().find_map(|label| sample.label(label));
    let key = key.or(sample.labels.values().next().map(String::as_str));
    let Some(key) = key.filter(|_| FLAGS.iter().any(|end| sample.metric.ends_with(end))) else {
        let mut row = quantity_row(sample, quantity, &["value"]);
        row.text = printable(&words([&*row.text, suffix(quantity.statistic)]));
        list.insert(row, value_text(sample, quantity));
        return;
    };
    let row = Heading { rank: (quantity.rank(), 0), text: quantity.title(), unit: "" };
    let on = list.entry(row).or_insert_with(|| NONE.to_owned());
    if sample.value != 0.0 {
        let item = printable(&words([&*key.replace('_', " "), sample.label("name").unwrap_or_default()]));
        *on = if on == NONE { item } else { format!("{on}, {item}") };
    }
}

pub fn render(report: &Report) -> String {
    let Report { bus, meter, time, reading, hints } = report;
    let leading: HashMap<_, _> = (reading.samples.iter())
        .filter_map(|sample| Some(((sample.metric.strip_suffix("_leading")?, &sample.labels), sample.value != 0.0)))
        .collect();
    let (mut grids, mut lists) = (BTreeMap::<_, Grid>::new(), BTreeMap::<_, BTreeMap<_, _>>::new());
    for sample in
        reading.samples.iter().filter(|s| !(s.metric.ends_with("_leading") && s.metric.contains("power_factor")))
    {
        let quantity = Quantity::new(&sample.metric);
        let section = Section::of(sample, &quantity);
        let (row, column) = match section {
            Section::Setup | Section::Status => {
                add_to_list(lists.entry(section).or_default(), sample, &quantity);
                continue;
            }
            Section::Harmonics => by_item(sample, &quantity, "order"),
            Section::Items(scope) => by_item(sample, &quantity, item_label(scope).unwrap_or_default()),
            _ => by_phase(sample, &quantity),
        };
        let is_leading = sample.metric.strip_suffix("_ratio").and_then(|name| leading.get(&(name, &sample.labels)));
        let kind = is_leading.map_or("", |is_leading| if *is_leading { "C" } else { "L" });
        let cell = grids.entry(section).or_default().cell(row, column);
        // Two metrics of a user's profile can fall on one cell, and neither may hide the other.
        *cell = words([&**cell, if cell.is_empty() { "" } else { "/" }, kind, &value_text(sample, &quantity)]);
    }

    let info = &reading.info;
    let model = if info.variant.is_empty() { &info.model } else { &info.variant };
    let known =
        [("serial", &info.serial), ("firmware", &info.firmware)].into_iter().filter(|(_, text)| !text.is_empty());
    let known = String::from_iter(known.map(|(what, text)| format!(", {what} {text}")));
    let place = format!("Address {} on bus {}, read at {time}", meter.address, bus.name);
    let mut parts = vec![format!("{}\n{}", printable(&format!("{}: {model}{known}", meter.name)), printable(&place))];
    parts.extend(grids.iter().map(|(section, grid)| grid.render(section.title())));
    for (section, list) in lists {
        let rows = list.iter().map(|(row, value)| format!("\n  {:<36} {}", row.text, words([&**value, row.unit])));
        parts.push(section.title().to_owned() + &String::from_iter(rows));
    }
    if !hints.is_empty() {
        parts.push("TO CHECK".to_owned() + &String::from_iter(hints.iter().map(|hint| bullet(&hint.message))));
    }
    parts.join("\n\n")
}

fn bullet(message: &str) -> String {
    let (mut text, mut used) = ("\n  -".to_owned(), 0);
    for word in message.split(' ') {
        if used + word.len() > TEXT_WIDTH {
            (text, used) = (text + "\n   ", 0);
        }
        (text, used) = (text + " " + word, used + word.len() + 1);
    }
    text
}
