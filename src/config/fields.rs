//! Reads a TOML table key by key, and collects each mistake instead of stopping at the first.

use std::cell::RefCell;
use std::ops::{Range, RangeInclusive};
use std::time::Duration;

use toml::Spanned;
use toml::de::{DeTable, DeValue};

use super::lines::Lines;
use crate::util::text::{Problem, Source, parse_duration, suggest};

const MAX_TEXT: usize = 1000;
/// Past this many, mistakes are only counted, so that a huge wrong file is still refused quickly.
const MAX_SUGGESTIONS: usize = 200;

/// Where keys belong that people put under the wrong heading.
const HOMES: [(&str, &[&str]); 5] = [
    ("at the top of the file, above every heading", &["stale_after", "control_socket", "profiles_dir", "history"]),
    ("under [intervals], or in `intervals = { … }`", &crate::profile::Group::NAMES),
    ("under [[bus]], above its first meter", &["device", "baud", "parity", "stop_bits"]),
    (
        "under [[bus.meter]]",
        &["meter", "address", "unit", "model", "labels", "allow_writes", "breaker", "channel_breakers"],
    ),
    ("under [[sum]]", &["add", "subtract"]),
];

pub struct Mistakes<'a> {
    pub source: &'a Source,
    pub problems: RefCell<Vec<Problem>>,
    pub warnings: RefCell<Vec<Problem>>,
}

impl<'a> Mistakes<'a> {
    pub fn new(source: &'a Source) -> Self {
        Self { source, problems: RefCell::default(), warnings: RefCell::default() }
    }

    fn add(&self, span: &Range<usize>, message: String) {
        self.problems.borrow_mut().push(self.source.problem(span, message));
    }
}

pub struct Fields<'a> {
    report: &'a Mistakes<'a>,
    table: &'a DeTable<'a>,
    span: Range<usize>,
    place: &'static str,
    known: Vec<&'static str>,
}

impl<'a> Fields<'a> {
    pub fn new(report: &'a Mistakes<'a>, table: &'a DeTable<'a>, span: Range<usize>, place: &'static str) -> Self {
        Self { report, table, span, place, known: Vec::new() }
    }

    fn value(&mut self, key: &'static str) -> Option<&'a Spanned<DeValue<'a>>> {
        self.known.push(key);
        self.table.get(key)
    }

    fn span_of(&self, key: &str) -> Range<usize> {
        self.table.get(key).map_or(self.span.clone(), Spanned::span)
    }

    pub fn line_of(&self, key: &str) -> usize {
        self.report.source.line(&self.span_of(key))
    }

    pub fn complain(&self, key: &str, message: impl AsRef<str>) {
        self.report.add(&self.span_of(key), format!("`{key}`: {}", message.as_ref()));
    }

    pub fn warn(&self, key: &str, message: String) {
        self.report.warnings.borrow_mut().push(self.report.source.problem(&self.span_of(key), message));
    }

    pub fn get<T>(&mut self, key: &'static str, convert: impl FnOnce(&DeValue) -> Result<T, String>) -> Option<T> {
        convert(self.value(key)?.get_ref()).map_err(|message| self.complain(key, message)).ok()
    }

    pub fn require<T>(
        &mut self,
        key: &'static str,
        example: &str,
        convert: impl FnOnce(&DeValue) -> Result<T, String>,
    ) -> Option<T> {
        if !self.table.contains_key(key) {
            self.report.add(&self.span, format!("{} has no `{key}`: add a line such as {key} = {example}", self.place));
        }
        self.get(key, convert)
    }

    /// Converts each entry of a table whose keys the user chooses.
    pub fn entries<T>(
        &mut self,
        key: &'static str,
        example: &str,
        convert: impl Fn(&str, &DeValue) -> Result<T, String>,
    ) -> Vec<T> {
        let Some(entries) = self.table(key, example) else { return Vec::new() };
        let convert = |(name, value): (&Spanned<_>, &Spanned<_>)| {
            let converted = convert(AsRef::<str>::as_ref(name.get_ref()).trim(), value.get_ref());
            converted.map_err(|message| self.report.add(&name.span(), format!("`{key}`: {message}"))).ok()
        };
        entries.table.iter().filter_map(convert).collect()
    }

    pub fn is_table(&self, key: &str) -> bool {
        self.table.get(key).is_some_and(|value| value.get_ref().is_table())
    }

    pub fn table(&mut self, key: &'static str, example: &str) -> Option<Self> {
        let value = self.value(key)?;
        let table = value.get_ref().as_table().map(|table| Self::new(self.report, table, value.span(), key));
        if table.is_none() {
            self.complain(key, format!("write it like {key} = {example}"));
        }
        table
    }

    pub fn tables(&mut self, key: &'static str, heading: &'static str, limit: usize) -> Vec<Self> {
        let Some(value) = self.value(key) else { return Vec::new() };
        let open =
            |item: &'a Spanned<DeValue>| Some(Self::new(self.report, item.get_ref().as_table()?, item.span(), heading));
        let tables = value.get_ref().as_array().and_then(|items| items.iter().map(open).collect::<Option<Vec<_>>>());
        match tables {
            Some(tables) if tables.len() <= limit => return tables,
            Some(_) => self.complain(key, format!("there are more than the limit of {limit}")),
            None if key == "bus" && value.get_ref().get("meter").is_some() && value.get_ref().get("name").is_none() => {
                self.complain(key, "a [[bus.meter]] needs a [[bus]] above it");
            }
            None => self.complain(key, format!("start each with the heading {heading}, in double brackets")),
        }
        Vec::new()
    }

    /// Reports the keys that nothing asked for.
    pub fn finish(self) -> Lines {
        for key in self.table.keys().filter(|key| !self.known.contains(&key.get_ref().as_ref())) {
            let name: &str = key.get_ref();
            let cure = match HOMES.iter().find(|(_, keys)| keys.contains(&name)) {
                Some((home, _)) => format!("it belongs {home}"),
                None if self.report.problems.borrow().len() < MAX_SUGGESTIONS => suggest(name, &self.known),
                None => "remove it".to_owned(),
            };
            self.report.add(&key.span(), format!("unknown key {name:?} in {}: {cure}", self.place));
        }
        let keys = self.known.iter().filter(|key| self.table.contains_key(**key)).map(|key| (*key, self.line_of(key)));
        Lines { heading: self.report.source.line(&self.span), keys: keys.collect() }
    }
}

/// A string without the spaces around it. A bare number is taken as it is written.
pub fn text(value: &DeValue) -> Result<String, String> {
    let text = match value {
        DeValue::String(text) => text.trim().to_owned(),
        DeValue::Integer(number) => number.to_string(),
        DeValue::Float(number) => number.to_string(),
        other => return Err(format!("expected text in straight quotes, not a {}", other.type_str())),
    };
    match text.chars().count() {
        0 => Err("it is empty: fill it in or remove it".to_owned()),
        1..=MAX_TEXT => Ok(text),
        _ => Err(format!("it is longer than the limit of {MAX_TEXT} characters")),
    }
}

pub fn integer<T: TryFrom<i64>>(range: RangeInclusive<i64>) -> impl Fn(&DeValue) -> Result<T, String> {
    move |value| {
        let written = text(value).unwrap_or_else(|_| format!("this {}", value.type_str()));
        let number = match value {
            DeValue::Integer(number) => i64::from_str_radix(number.as_str(), number.radix()).ok(),
            _ => written.strip_suffix(".0").unwrap_or(&written).parse().ok(),
        };
        let number = number.filter(|number| range.contains(number)).and_then(|number| number.try_into().ok());
        number.ok_or_else(|| format!("{written} is not a whole number from {} to {}", range.start(), range.end()))
    }
}

pub fn boolean(value: &DeValue) -> Result<bool, String> {
    match (value.as_bool(), text(value).unwrap_or_default().to_lowercase().as_str()) {
        (Some(value), _) => Ok(value),
        (_, "true" | "yes" | "on" | "high" | "1") => Ok(true),
        (_, "false" | "no" | "off" | "low" | "0") => Ok(false),
        _ => Err("write true or false".to_owned()),
    }
}

pub fn duration(value: &DeValue) -> Result<Duration, String> {
    parse_duration(&text(value)?)
}

pub fn duration_in(range: RangeInclusive<Duration>) -> impl Fn(&DeValue) -> Result<Duration, String> {
    move |value| {
        let within = Some(duration(value)?).filter(|duration| range.contains(duration));
        within.ok_or_else(|| format!("choose from {:?} to {:?}", range.start(), range.end()))
    }
}

/// One of `choices`, in any case.
pub fn choice<T: Copy>(choices: &[(&str, T)]) -> impl Fn(&DeValue) -> Result<T, String> {
    move |value| {
        let text = text(value)?;
        let chosen = choices.iter().find(|(name, _)| name.eq_ignore_ascii_case(&text)).map(|(_, chosen)| *chosen);
        chosen.ok_or_else(|| {
            format!("{text:?} is not one of {}", Vec::from_iter(choices.iter().map(|choice| choice.0)).join(", "))
        })
    }
}
