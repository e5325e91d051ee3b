//! Words and expected values here come from the manuals, never from a profile.

mod docs;
mod em300_em24_em100;
mod em500_wm15;
mod encodings;
mod identify;
mod mistakes;
mod properties;
mod wm14;
mod wm50;

use std::collections::BTreeMap;
use std::ops::RangeInclusive;

use super::{Catalog, Context, Decoded, Identity, Image, Options, Setup};
use crate::bus::Read;
use crate::util::text::Source;

const EXAMPLE: &str = include_str!("../../../config/examples/sdm630.toml");

/// Series such as `phase_voltage_volts{phase=L1}`, with `serial` and `firmware`, and their values as printed.
#[derive(Debug, Default, PartialEq)]
struct Readings(BTreeMap<String, String>);

impl Readings {
    fn get(&self, series: &str) -> Option<&str> {
        self.0.get(series).map(String::as_str)
    }

    /// Takes `series value` pairs.
    #[track_caller]
    fn has(&self, expected: &[&str]) -> &Self {
        for (series, value) in expected.iter().map(|pair| pair.split_once(' ').unwrap()) {
            assert_eq!(self.get(series), Some(value), "{series}");
        }
        self
    }

    /// These readings without the series whose text contains one of `parts`.
    #[track_caller]
    fn without(mut self, parts: &[&str]) -> Self {
        for part in parts {
            assert!(self.0.keys().any(|series| series.contains(part)), "there is no {part} to leave out");
        }
        self.0.retain(|series, _| !parts.iter().any(|part| series.contains(part)));
        self
    }

    #[track_caller]
    fn equals(&self, expected: &Self) {
        let series = self.0.keys().chain(expected.0.keys());
        let differences: BTreeMap<_, _> = series
            .map(|series| (series, (self.get(series), expected.get(series))))
            .filter(|(_, (a, b))| a != b)
            .collect();
        assert!(differences.is_empty(), "decoded and expected: {differences:#?}");
    }
}

/// A meter that refuses every address at which it has no word.
#[derive(Clone)]
struct Meter {
    identity: Identity,
    options: Options,
    words: BTreeMap<u16, u16>,
    /// 2 where addresses count bytes.
    stride: usize,
}

impl Meter {
    fn new(model: &str, code: u16) -> Self {
        let identity = Identity { model: Catalog::built_in().find(model).unwrap().0, code: Some(code) };
        let stride = if model.ends_with("basic") { 2 } else { 1 };
        Self { identity, options: Options::default(), words: BTreeMap::new(), stride }
    }

    fn of_profile(text: &str) -> Self {
        let catalog = with_profile(text).unwrap();
        let identity = Identity { model: catalog.models().last().unwrap(), code: None };
        Self { identity, options: Options::default(), words: BTreeMap::new(), stride: 1 }
    }

    /// Takes lines of an address and the words from there on, in hex, as in the files of `registers/`.
    fn with(mut self, lines: &str) -> Self {
        for line in lines.lines().filter(|line| !line.starts_with('#')) {
            let hex = line.split('=').next().unwrap().split_whitespace();
            if let [at, words @ ..] = &Vec::from_iter(hex.map(|word| u16::from_str_radix(word, 16).unwrap()))[..] {
                self.words.extend((*at..=u16::MAX).step_by(self.stride).zip(words.iter().copied()));
            }
        }
        self
    }

    fn filled(mut self, addresses: RangeInclusive<u16>, word: u16) -> Self {
        self.words.extend(addresses.map(|at| (at, word)));
        self
    }

    fn refusing(mut self, at: u16) -> Self {
        self.words.remove(&at).unwrap();
        self
    }

    fn answer(&self, read: Read) -> Option<Vec<u16>> {
        let addresses = (read.at..=u16::MAX).step_by(self.stride).take(read.count.into());
        addresses.map(|at| self.words.get(&at).copied()).collect()
    }

    fn setup(&self) -> Setup {
        let mut image = Image::new();
        loop {
            let (setup, known) = (Setup::new(&self.identity, &self.options, &image), image.len());
            let wanted = setup.points.iter().filter(|point| point.value.is_setup());
            image.extend(wanted.map(|point| (point.read(), self.answer(point.read()))));
            if image.len() == known {
                return setup;
            }
        }
    }

    fn read(&self) -> Readings {
        let setup = self.setup();
        let host = || jiff::civil::date(2024, 2, 29).at(23, 59, 30, 0);
        let context = Context { local_time: &host, ..setup.context(&self.options) };
        let texts = [("serial", &setup.serial), ("firmware", &setup.firmware)];
        let mut readings: BTreeMap<_, _> = texts
            .into_iter()
            .filter(|(_, text)| !text.is_empty())
            .map(|(key, text)| (key.into(), text.clone()))
            .collect();
        for point in setup.points.iter() {
            let (Some(metric), Some(words)) = (&point.value.metric, self.answer(point.read())) else { continue };
            let value = match point.decode(&words, &context) {
                Decoded::Number(number) => number.to_string(),
                Decoded::Text(_) => "1".into(),
                Decoded::Overflow => "overflow".into(),
                Decoded::Absent => continue,
            };
            let labels = Vec::from_iter(point.labels.iter().map(|(label, text)| format!("{label}={text}"))).join(",");
            let name = metric.name.strip_prefix("meter_").unwrap();
            let series = if labels.is_empty() { name.to_owned() } else { format!("{name}{{{labels}}}") };
            assert_eq!(readings.insert(series.clone(), value), None, "{series} is there twice");
        }
        Readings(readings)
    }

    /// Asserts that the profile reads nothing but what `table` has, and yields exactly what it says.
    #[track_caller]
    fn matches(&self, table: &str) {
        let points = self.setup().points;
        let reads = points.iter().map(|point| point.read());
        assert_eq!(Vec::from_iter(reads.filter(|read| self.answer(*read).is_none())), []);
        self.read().equals(&expected(table));
    }

    /// Whether a read may cross this address.
    fn lists(&self, at: u16) -> bool {
        self.identity.profile().protocol.listed.iter().any(|range| range.contains(&at))
    }
}

fn expected(table: &str) -> Readings {
    let lines = table.lines().filter(|line| !line.starts_with('#'));
    let pairs = lines.filter_map(|line| line.split_once(" = ")?.1.split_once(' '));
    Readings(pairs.map(|(series, value)| (series.into(), value.into())).collect())
}

/// The built-in profiles and this one, or else its mistakes as they are printed.
fn with_profile(text: &str) -> Result<Catalog, String> {
    let mut catalog = Catalog::built_in();
    catalog.add(&Source::new("own.toml", text)).map(|_| catalog).map_err(|problems| problems.to_string())
}
