//! The reading as a table, laid out for comparing with the meter's display.

use std::collections::BTreeMap;

use super::grid::{Grid, Heading, PAGE_WIDTH};
use crate::profile::{Group, Metric, Quantity, Scale, Scope, Statistic, Unit};
use crate::store::readout::{Printout, Sample};
use crate::util::columns::GAP;
use crate::util::text::printable;

const PHASES: [&str; 6] = ["L1", "L2", "L3", "L1-L2", "L2-L3", "L3-L1"];
const NONE: &str = "none";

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
    fn of(sample: &Sample) -> Self {
        let (scope, statistic) = (shown_scope(&sample.metric), sample.metric.statistic);
        match sample.group {
            Group::Status => Self::Status,
            Group::Setup => Self::Setup,
            _ if scope.item_label().is_some_and(|label| sample.labels.get(label).is_some()) => Self::Items(scope),
            _ if sample.labels.get("order").is_some() => Self::Harmonics,
            _ if statistic != Statistic::Now => Self::Statistic(statistic),
            _ if scope == Scope::Partial => Self::Partial,
            _ if scope == Scope::Tariff => Self::Tariffs,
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

/// Phases and their average share a row with the whole. An alarm's scope is in its title.
fn shown_scope(metric: &Metric) -> Scope {
    match metric.scope {
        _ if metric.quantity == Quantity::AlarmActive => Scope::Total,
        Scope::Phase | Scope::AveragePhase => Scope::Total,
        Scope::AverageLine => Scope::Line,
        Scope::LoadPhase => Scope::Load,
        scope => scope,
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
    let label = sample.labels.get("phase").or(sample.labels.get("line"))?;
    PHASES.into_iter().enumerate().find(|(_, known)| *known == label)
}

/// A row for a quantity, with its labels other than `shown_elsewhere`.
fn quantity_row(sample: &Sample, shown_elsewhere: &[&str]) -> Heading {
    let (metric, scope) = (&sample.metric, shown_scope(&sample.metric));
    let mut text = metric.title();
    text += match scope {
        Scope::Total if metric.quantity.is_about_voltage() && sample.labels.get("kind").is_none() => " L-N",
        Scope::Line => " L1-2 L2-3 L3-1",
        Scope::Neutral => " in the neutral",
        Scope::Channel => ", channels",
        Scope::Load => ", loads",
        _ => "",
    };
    for (name, value) in sample.labels.iter().filter(|(name, _)| !shown_elsewhere.contains(&&**name)) {
        text += &match (&**name, &**value) {
            ("kind", "phase") => " L-N".to_owned(),
            ("kind", "line") => " L-L".to_owned(),
            ("tariff", _) => format!(", tariff {value}"),
            _ => format!(" {}", value.replace('_', " ")),
        };
    }
    Heading::new((metric.quantity.rank(), scope as usize), text.trim_start(), &Scale::precise(metric.unit).unit())
}

/// Phases side by side. A line's value stands under the first of its two phases.
fn by_phase(sample: &Sample) -> (Heading, Heading) {
    match phase(sample).map(|(index, _)| index % 3) {
        Some(index) => (quantity_row(sample, &["phase", "line"]), Heading::new((index, 0), PHASES[index], "")),
        None => (quantity_row(sample, &[]), Heading::new((3, 0), "System", "")),
    }
}

/// A row for each channel, load or harmonic order.
fn by_item(sample: &Sample, label: &str) -> (Heading, Heading) {
    let (metric, number) = (&sample.metric, sample.labels.get(label).unwrap_or_default());
    let (phase, none) = (phase(sample).unwrap_or_default(), (0, ""));
    // A channel is on one phase; a load has a value for each.
    let (of_row, of_column) = if metric.scope == Scope::Channel { (phase, none) } else { (none, phase) };
    let row = words([&*format!("{number:>2}"), of_row.1, sample.labels.get("name").unwrap_or_default()]);
    let title = match metric.unit {
        Unit::Timestamp => words(["Time of", &metric.title().to_lowercase()]),
        _ => metric.short_title(),
    };
    let rank = (metric.statistic as usize * 100 + metric.quantity.rank(), of_column.0);
    let column = words([&*title, of_column.1, suffix(metric.statistic)]);
    let unit = Scale::precise(metric.unit).unit();
    (Heading::new((number.parse().unwrap_or(0), 0), &row, ""), Heading::new(rank, &column, &unit))
}

fn value_text(sample: &Sample) -> String {
    match (sample.labels.get("value"), sample.metric.unit) {
        (Some(text), _) => printable(text),
        (None, Unit::Check) => if sample.value == 0.0 { "WRONG" } else { "ok" }.to_owned(),
        (None, Unit::Flag) if sample.metric.quantity == Quantity::Bidirectional => {
            if sample.value == 0.0 { "no" } else { "yes" }.to_owned()
        }
        (None, Unit::Timestamp) => jiff::Timestamp::from_second(sample.value as i64)
            .map_or_else(|_| sample.value.to_string(), |time| time.strftime("%Y-%m-%d %H:%M").to_string()),
        (None, unit) => Scale::precise(unit).number(sample.value),
    }
}

/// Setup and status have one value a row. A flag's row lists the labels for which it is on.
fn add_to_list(list: &mut BTreeMap<Heading, String>, sample: &Sample) {
    let (metric, labels) = (&sample.metric, &sample.labels);
    let key = labels.get("channel").or(labels.get("load")).or(labels.first().map(|(_, value)| &**value));
    let (Some(key), Unit::Flag, Statistic::Now) = (key, metric.unit, metric.statistic) else {
        let mut row = quantity_row(sample, &["value"]);
        row.text = words([&*row.text, suffix(metric.statistic)]);
        list.insert(row, value_text(sample));
        return;
    };
    let row = Heading::new((metric.quantity.rank(), 0), &metric.title(), "");
    let on = list.entry(row).or_insert_with(|| NONE.to_owned());
    if sample.value != 0.0 {
        let item = printable(&words([&*key.replace('_', " "), labels.get("name").unwrap_or_default()]));
        *on = if on == NONE { item } else { format!("{on}, {item}") };
    }
}

/// The letter before a power factor: C for a capacitive load, L for an inductive one.
fn load_letter(factor: &Sample, leading: &[&Sample]) -> &'static str {
    let key = |metric: &Metric| (metric.scope, metric.statistic, metric.quantity.word().to_owned());
    let own = leading.iter().find(|it| it.labels == factor.labels && key(&it.metric) == key(&factor.metric));
    own.map_or("", |leading| if leading.value == 0.0 { "L" } else { "C" })
}

pub fn render(printout: &Printout) -> String {
    let Printout { bus, meter, time, reading, hints } = printout;
    let leading = Vec::from_iter(reading.samples.iter().filter(|sample| sample.metric.unit == Unit::Leading));
    let (mut grids, mut lists) = (BTreeMap::<_, Grid>::new(), BTreeMap::<_, BTreeMap<_, _>>::new());
    for sample in reading.samples.iter().filter(|sample| sample.metric.quantity != Quantity::PowerFactorLeading) {
        let section = Section::of(sample);
        let (row, column) = match section {
            Section::Setup | Section::Status => {
                add_to_list(lists.entry(section).or_default(), sample);
                continue;
            }
            Section::Harmonics => by_item(sample, "order"),
            Section::Items(scope) => by_item(sample, scope.item_label().unwrap_or_default()),
            _ => by_phase(sample),
        };
        let letter = if sample.metric.unit == Unit::Factor { load_letter(sample, &leading) } else { "" };
        let cell = grids.entry(section).or_default().cell(row, column);
        // Two metrics of a user's profile can fall on one cell, and neither may hide the other.
        *cell = words([&**cell, if cell.is_empty() { "" } else { "/" }, letter, &value_text(sample)]);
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
        let rows = list.iter().map(|(row, value)| format!("\n{GAP}{:<36} {}", row.text, words([&**value, &row.unit])));
        parts.push(section.title().to_owned() + &String::from_iter(rows));
    }
    if !hints.is_empty() {
        let bullet = textwrap::Options::new(PAGE_WIDTH).initial_indent("  - ").subsequent_indent("    ");
        let bullet = bullet.word_splitter(textwrap::WordSplitter::NoHyphenation);
        let bullets = Vec::from_iter(hints.iter().map(|hint| textwrap::fill(&hint.message, &bullet)));
        parts.push(format!("TO CHECK\n{}", bullets.join("\n")));
    }
    parts.join("\n\n")
}
