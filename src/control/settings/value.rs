//! Between a setting's words and the value that people read and type.

use anyhow::{Context, anyhow, bail, ensure};
use jiff::civil::DateTime;

use super::book::{Setting, Type};
use super::typed::{quantity, ratio, squash};
use crate::profile::tidy;

/// A host clock that shows an earlier year was never set: this program is newer.
const FIRST_PLAUSIBLE_YEAR: i16 = 2026;
const CLOCK_YEARS: [i16; 2] = [2017, 2099];
const SYNONYMS: [(&str, &[&str]); 6] = [
    ("on", &["1", "yes", "true", "enabled", "enable"]),
    ("off", &["0", "no", "false", "disabled", "disable", "none"]),
    ("closed", &["close", "on", "nc"]),
    ("open", &["off", "no"]),
    ("energized", &["energised", "on"]),
    ("de_energized", &["deenergised", "off"]),
];

pub fn clock(words: &[u16]) -> Option<DateTime> {
    let small = |index: usize| i8::try_from(*words.get(index)?).ok();
    DateTime::new(i16::try_from(*words.first()?).ok()?, small(1)?, small(2)?, small(3)?, small(4)?, small(5)?, 0).ok()
}

impl Setting {
    fn field(&self) -> (u8, u64) {
        self.bits.map_or((0, u64::MAX), |[low, high]| (low, (2 << (high - low)) - 1))
    }

    pub fn raw(&self, words: &[u16]) -> u64 {
        let (shift, mask) = self.field();
        words.iter().rev().fold(0, |raw, word| raw << 16 | u64::from(*word)) >> shift & mask
    }

    fn number(&self, words: &[u16]) -> f64 {
        let raw = self.raw(words);
        match self.kind {
            Type::F32 => f32::from_bits(raw as u32).to_string().parse().unwrap_or(f64::NAN),
            Type::I32 => tidy(f64::from(raw as i32) / 10f64.powi(self.decimals.into())),
            _ => tidy(raw as f64 / 10f64.powi(self.decimals.into())),
        }
    }

    fn with_unit(&self, text: impl ToString) -> String {
        let text = text.to_string();
        if self.unit.is_empty() || text.parse::<f64>().is_err() { text } else { format!("{text} {}", self.unit) }
    }

    fn choice(&self, words: &[u16]) -> Option<&String> {
        self.choices.iter().find(|(_, raw)| *raw == self.raw(words)).map(|(name, _)| name).or(self.otherwise.as_ref())
    }

    /// The value without its unit.
    pub fn bare(&self, words: &[u16]) -> String {
        match self.kind {
            Type::Text => {
                let bytes = words.iter().flat_map(|word| word.to_be_bytes()).take_while(|byte| *byte != 0);
                bytes.map(|byte| if matches!(byte, b' '..=b'~') { char::from(byte) } else { '?' }).collect()
            }
            Type::Clock => clock(words).map_or("not set".to_owned(), |time| format!("{} {}", time.date(), time.time())),
            _ if self.choices.is_empty() => self.number(words).to_string(),
            _ => self.choice(words).cloned().unwrap_or_else(|| format!("unknown ({})", self.raw(words))),
        }
    }

    pub fn show(&self, words: &[u16]) -> String {
        if self.kind == Type::Text { format!("{:?}", self.bare(words)) } else { self.with_unit(self.bare(words)) }
    }

    pub fn allowed(&self) -> String {
        match (self.kind, self.range) {
            (Type::Text, _) => "up to 16 ASCII characters".to_owned(),
            (Type::Clock, _) => "now, or YYYY-MM-DD HH:MM:SS".to_owned(),
            (_, Some([low, high])) if low == high => self.with_unit(low),
            (_, Some([low, high])) => format!("{low} to {}", self.with_unit(high)),
            _ if self.unit_of.is_some() => "depends on the variable".to_owned(),
            _ => {
                let is_last_number =
                    |index: usize| self.choices.get(index + 1).is_none_or(|(next, _)| next.parse::<f64>().is_err());
                let names = self.choices.iter().map(|(name, _)| name).enumerate();
                let mut names: Vec<_> = names
                    .map(|(index, name)| if is_last_number(index) { self.with_unit(name) } else { name.clone() })
                    .collect();
                names.extend(self.otherwise.clone().filter(|name| !names.contains(name)));
                names.join(", ")
            }
        }
    }

    /// Whether the manual allows these words.
    pub fn allows(&self, words: &[u16]) -> bool {
        match self.range {
            _ if self.kind == Type::Clock => {
                clock(words).is_some_and(|time| (CLOCK_YEARS[0]..=CLOCK_YEARS[1]).contains(&time.year()))
            }
            Some([low, high]) => (low..=high).contains(&self.number(words)),
            None => self.choices.is_empty() || self.choice(words).is_some(),
        }
    }

    /// The words for a typed value. Bits of `old` that belong to other settings stay.
    pub fn encode(&self, typed: &str, old: &[u16], host_time: DateTime) -> anyhow::Result<Vec<u16>> {
        let words = match self.kind {
            Type::Text => text_words(typed, self.words().into()),
            Type::Clock => clock_words(typed.trim(), host_time),
            _ => {
                (if self.choices.is_empty() { self.parse_number(typed) } else { self.parse_choice(typed) }).map(|raw| {
                    let (shift, mask) = self.field();
                    let all = u64::from(old.first().copied().unwrap_or(0)) & !(mask << shift) | (raw & mask) << shift;
                    (0..self.words()).map(|word| (all >> (16 * word)) as u16).collect()
                })
            }
        };
        words.map_err(|error| anyhow!("{error}. {} takes: {}", self.name, self.allowed()))
    }

    fn parse_number(&self, typed: &str) -> anyhow::Result<u64> {
        let number = if self.name.ends_with("_ratio") { ratio(typed) } else { quantity(typed, &self.unit) }?;
        let [low, high] = self.range.context("its range is not known: set its variable first")?;
        ensure!((low..=high).contains(&number), "{} is out of range", self.with_unit(number));
        if self.kind == Type::F32 {
            return Ok((number as f32).to_bits().into());
        }
        let steps = tidy(number * 10f64.powi(self.decimals.into()));
        let step = self.with_unit(tidy(0.1f64.powi(self.decimals.into())));
        ensure!(steps.fract() == 0.0, "{} is finer than the meter's steps of {step}", self.with_unit(number));
        Ok(steps as i64 as u64)
    }

    fn parse_choice(&self, typed: &str) -> anyhow::Result<u64> {
        let (number, word) = (quantity(typed, &self.unit), squash(typed));
        let is_named = |name: &str| match name.parse::<f64>() {
            Ok(own) => number.as_ref().is_ok_and(|number| *number == own),
            Err(_) => squash(name) == word,
        };
        let is_meant = |name: &str| {
            SYNONYMS.iter().any(|(own, others)| *own == name && others.contains(&&*typed.trim().to_lowercase()))
        };
        let find = |fits: &dyn Fn(&str) -> bool| self.choices.iter().find(|(name, _)| fits(name));
        match (find(&is_named).or_else(|| find(&is_meant)), &number) {
            (Some((_, raw)), _) => Ok(*raw),
            (None, Err(error)) if typed.contains(',') => bail!("{error}"),
            (None, _) => bail!("{typed:?} is not one of its values"),
        }
    }
}

fn text_words(text: &str, words: usize) -> anyhow::Result<Vec<u16>> {
    ensure!(text.bytes().all(|byte| matches!(byte, b' '..=b'~')), "{text:?} has characters that the meter lacks");
    ensure!(text.len() <= 2 * words, "{text:?} is too long");
    let byte = |index| text.as_bytes().get(index).copied().unwrap_or(0);
    Ok((0..words).map(|word| u16::from_be_bytes([byte(2 * word), byte(2 * word + 1)])).collect())
}

fn clock_words(typed: &str, host_time: DateTime) -> anyhow::Result<Vec<u16>> {
    let time = if matches!(&*squash(typed), "now" | "host") {
        ensure!(
            host_time.year() >= FIRST_PLAUSIBLE_YEAR,
            "this computer's clock says {}, so it has not been set: set it first",
            host_time.date()
        );
        host_time
    } else {
        // The parser would drop an offset from UTC, and take a date alone for midnight.
        let is_plain = typed.get(11..).is_some_and(|time| time.chars().all(|c| c.is_ascii_digit() || c == ':'));
        typed.parse().ok().filter(|_| is_plain).with_context(|| format!("{typed:?} is not a local date and time"))?
    };
    let [first, last] = CLOCK_YEARS;
    ensure!((first..=last).contains(&time.year()), "the year must be from {first} to {last}");
    let small = [time.month(), time.day(), time.hour(), time.minute(), time.second()];
    Ok([time.year() as u16].into_iter().chain(small.map(|part| part as u16)).collect())
}
