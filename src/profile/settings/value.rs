//! Between a setting's words and the value that people read and type.

use anyhow::{Context as _, anyhow, bail, ensure};
use jiff::civil::DateTime;

use super::setting::{Form, Setting};
use super::typed::{quantity, ratio};
use crate::profile::codec::{self, clock};
use crate::profile::{Context, Decoded, Encoding, Facts, Kind, tidy};
use crate::util::text::squash;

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

impl Setting {
    /// The encoding of a number, and its lowest bit.
    fn encoding(&self) -> (Encoding, u8) {
        let kind = if let Form::Number(kind) = self.form { kind } else { Kind::Text };
        let bits = self.bits.map(|[low, high]| (low, high - low + 1));
        let (words, word_order, scale) = (self.words(), self.word_order, self.step());
        (Encoding { kind, words, word_order, bits, scale, ..Encoding::default() }, bits.unwrap_or_default().0)
    }

    /// The least by which a number can change.
    pub fn step(&self) -> f64 {
        1.0 / 10f64.powi(self.decimals.into())
    }

    /// For a choice, the number that stands for it.
    pub fn number(&self, words: &[u16]) -> f64 {
        let (encoding, shift) = self.encoding();
        let context = Context { facts: &Facts::default(), word_order: None, local_time: &DateTime::default };
        if let Decoded::Number(number) = encoding.decode(words, shift, &context) { number } else { f64::NAN }
    }

    fn with_unit(&self, text: impl ToString) -> String {
        let text = text.to_string();
        if self.unit.is_empty() || text.parse::<f64>().is_err() { text } else { format!("{text} {}", self.unit) }
    }

    fn choice(&self, words: &[u16]) -> Option<&String> {
        let held = self.number(words);
        let chosen = self.choices.iter().find(|(_, number)| f64::from(*number) == held);
        chosen.map(|(name, _)| name).or(self.otherwise.as_ref())
    }

    /// The value without its unit.
    pub fn bare(&self, words: &[u16]) -> String {
        match self.form {
            Form::Text => codec::text(words, 2 * words.len()),
            Form::Clock => clock(words).map_or("not set".to_owned(), |time| format!("{} {}", time.date(), time.time())),
            _ if self.choices.is_empty() => self.number(words).to_string(),
            _ => self.choice(words).cloned().unwrap_or_else(|| format!("unknown ({})", self.number(words))),
        }
    }

    pub fn show(&self, words: &[u16]) -> String {
        if self.form == Form::Text { format!("{:?}", self.bare(words)) } else { self.with_unit(self.bare(words)) }
    }

    pub fn allowed(&self) -> String {
        match (self.form, self.range) {
            (Form::Text, _) => "up to 16 ASCII characters".to_owned(),
            (Form::Clock, _) => "now, or YYYY-MM-DD HH:MM:SS".to_owned(),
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
            _ if self.form == Form::Clock => {
                clock(words).is_some_and(|time| (CLOCK_YEARS[0]..=CLOCK_YEARS[1]).contains(&time.year()))
            }
            Some([low, high]) => (low..=high).contains(&self.number(words)),
            None => self.choices.is_empty() || self.choice(words).is_some(),
        }
    }

    /// The words for a typed value. Bits of `old` that belong to other settings stay.
    pub fn encode(&self, typed: &str, old: &[u16], host_time: DateTime) -> anyhow::Result<Vec<u16>> {
        let words = match self.form {
            Form::Text => parse_text(typed, self.words()),
            Form::Clock => parse_clock(typed.trim(), host_time).map(codec::clock_words),
            Form::Number(_) => self.encode_number(typed, old),
        };
        words.map_err(|error| anyhow!("{error}. {} takes: {}", self.name, self.allowed()))
    }

    fn encode_number(&self, typed: &str, old: &[u16]) -> anyhow::Result<Vec<u16>> {
        let number = if self.choices.is_empty() { self.parse_number(typed)? } else { self.parse_choice(typed)?.into() };
        let (encoding, shift) = self.encoding();
        encoding.encode(number, shift, &Facts::default(), old).context("its type cannot be written")
    }

    fn parse_number(&self, typed: &str) -> anyhow::Result<f64> {
        let number = if self.ratio { ratio(typed) } else { quantity(typed, &self.unit) }?;
        let [low, high] = self.range.context("its range is not known: set its variable first")?;
        ensure!((low..=high).contains(&number), "{} is out of range", self.with_unit(number));
        let fits = self.encoding().0.kind.is_float() || tidy(number / self.step()).fract() == 0.0;
        ensure!(fits, "{} is finer than the meter's steps of {}", self.with_unit(number), self.with_unit(self.step()));
        Ok(number)
    }

    fn parse_choice(&self, typed: &str) -> anyhow::Result<u16> {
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
            (Some((_, chosen)), _) => Ok(*chosen),
            (None, Err(error)) if typed.contains(',') => bail!("{error}"),
            (None, _) => bail!("{typed:?} is not one of its values"),
        }
    }
}

fn parse_text(text: &str, words: u16) -> anyhow::Result<Vec<u16>> {
    ensure!(text.bytes().all(|byte| matches!(byte, b' '..=b'~')), "{text:?} has characters that the meter lacks");
    ensure!(text.len() <= 2 * usize::from(words), "{text:?} is too long");
    Ok(codec::text_words(text, words))
}

fn parse_clock(typed: &str, host_time: DateTime) -> anyhow::Result<DateTime> {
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
    Ok(time)
}
