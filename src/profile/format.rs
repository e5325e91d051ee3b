//! A profile as its file spells it. `docs/profiles.md` describes each key.

use std::collections::BTreeMap;
use std::ops::RangeInclusive;
use std::sync::Arc;
use std::time::Duration;

use serde::de::{DeserializeOwned, Error};
use serde::{Deserialize, Deserializer};
use smart_default::SmartDefault;
use toml::Spanned;

use super::codec::{Endian, Kind};
use super::decode::Decode;
use super::facts::Condition;
use super::group::Group;
use crate::bus::{Parity, Read};
use crate::util::text::{Problem, Source, parse_duration};

pub const FORMAT: i64 = 1;

/// Read first, so that a newer file is refused for its version and not for its keys.
#[derive(Deserialize)]
pub struct Version {
    pub format: Option<Spanned<i64>>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct File {
    #[serde(rename = "format")]
    _format: i64,
    pub family: Spanned<String>,
    pub protocol: Option<Spanned<Protocol>>,
    pub identify: Option<Spanned<Identify>>,
    #[serde(default)]
    pub model: Vec<Spanned<Model>>,
    #[serde(default)]
    pub repeat: BTreeMap<String, Spanned<Repeat>>,
    pub table: Vec<Spanned<Row>>,
}

#[derive(Debug, Deserialize, SmartDefault)]
#[serde(deny_unknown_fields, default)]
pub struct Protocol {
    #[default(3)]
    pub function: u8,
    pub word_order: Endian,
    pub byte_order: Endian,
    /// Overrides `byte_order` on meters where it is a setting.
    pub low_byte_first_when: Option<Condition>,
    /// 2 where addresses count bytes.
    #[default(1)]
    pub addresses_per_word: u16,
    #[default(125)]
    pub max_words: u16,
    /// For a meter that refuses wide reads.
    #[default(20)]
    pub fallback_words: u16,
    #[serde(deserialize_with = "duration")]
    #[default(Duration::from_secs(1))]
    pub max_answer: Duration,
    #[serde(deserialize_with = "duration")]
    #[default(Duration::from_millis(40))]
    pub typical_answer: Duration,
    /// The most that the fact `reply_delay` can add to `max_answer`.
    #[serde(deserialize_with = "duration")]
    pub max_reply_delay: Duration,
    #[serde(deserialize_with = "duration")]
    pub gap: Duration,
    /// For a meter that is silent in its menu: its setup is read again after any silence, or this long a pause.
    #[serde(deserialize_with = "duration")]
    pub menu_time: Duration,
    #[default(247)]
    pub max_address: u8,
    pub bauds: Vec<u32>,
    pub parities: Vec<Parity>,
    /// Function 08.
    pub loopback: bool,
    /// Addresses that a read may cross.
    #[serde(deserialize_with = "ranges")]
    pub listed: Vec<RangeInclusive<u16>>,
    pub fences: Arc<[Read]>,
    /// None if the profile does not say. Any register that it does not name may then be a password.
    pub passwords: Option<Vec<Password>>,
    /// It refuses no address, so one that the profile does not name may mirror a password.
    pub answers_anything: bool,
}

/// Registers that the Modbus TCP server passes on to nobody.
#[derive(Clone, Copy, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Password {
    pub at: u16,
    pub count: u16,
    /// None for both 03 and 04.
    pub function: Option<u8>,
}

impl Protocol {
    /// The address after the last one of `read`.
    pub fn end(&self, read: Read) -> u32 {
        u32::from(read.at) + u32::from(read.count) * u32::from(self.addresses_per_word)
    }

    /// The address of each word, from `first` on.
    pub fn addresses(&self, first: u16) -> impl Iterator<Item = u16> + use<> {
        (first..=u16::MAX).step_by(self.addresses_per_word.into())
    }
}

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Identify {
    pub at: u16,
    pub function: Option<u8>,
    /// Built-in families are asked in rising rank.
    pub rank: Option<u16>,
    /// This family is skipped if the device gave a code in this range to an earlier family's identification.
    pub unless_earlier_code: Option<[u16; 2]>,
}

#[derive(Debug, Default, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Model {
    pub name: String,
    #[serde(default)]
    pub traits: Vec<String>,
    #[serde(default)]
    pub variants: Vec<Variant>,
    pub service_port: Option<ServicePort>,
}

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Variant {
    pub code: u16,
    pub name: String,
    #[serde(default)]
    pub traits: Vec<String>,
}

/// A second port with a fixed address and speed, and its own limit.
#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct ServicePort {
    pub address: u8,
    pub baud: u32,
    pub max_words: u16,
}

#[derive(Debug, Default, Deserialize)]
#[serde(deny_unknown_fields, default)]
pub struct Repeat {
    #[serde(skip)]
    pub name: Arc<str>,
    pub label: Arc<str>,
    pub values: Vec<Arc<str>>,
    pub range: Option<[u16; 2]>,
    /// Conditions of single items, by label value.
    pub when: BTreeMap<String, Condition>,
    /// A fact that is not zero for the items to export, unless the config lists them.
    pub in_use: Option<String>,
    /// A further label, whose value the `in_use` fact chooses.
    pub in_use_label: Option<Arc<str>>,
    pub in_use_values: Vec<Arc<str>>,
}

#[derive(Clone, Copy, Debug, PartialEq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Info {
    Serial,
    Firmware,
    /// Follows the firmware, after a dot.
    Revision,
}

#[derive(Clone, Deserialize)]
#[serde(untagged, expecting = "expected the name of a repeat, or steps such as { channel = 14 }")]
pub enum Each {
    Adjacent(String),
    Steps(toml::Table),
}

#[derive(Clone, Deserialize)]
#[serde(untagged, expecting = "expected a fact such as \"neutral\" or \"!mid\", or a list of them")]
pub enum When {
    One(Condition),
    All(Vec<Condition>),
}

/// Declares the keys that a row may set, or take from its table.
macro_rules! row {
    ($($(#[$attribute:meta])* $key:ident: $kind:ty,)*) => {
        /// A value, or a table that gives defaults to its `values`.
        #[derive(Clone, Deserialize)]
        #[serde(deny_unknown_fields)]
        pub struct Row {
            $($(#[$attribute])* pub $key: Option<$kind>,)*
            pub labels: Option<BTreeMap<Arc<str>, Arc<str>>>,
            pub when: Option<When>,
            #[serde(default)]
            pub values: Vec<Spanned<Row>>,
        }

        impl Row {
            pub fn within(mut self, table: &Row) -> Self {
                $(self.$key = self.$key.or_else(|| table.$key.clone());)*
                self.labels = Some(table.labels.clone().into_iter().chain(self.labels).flatten().collect());
                self
            }
        }
    };
}

row! {
    at: u16,
    function: u8,
    group: Group,
    metric: String,
    help: String,
    fact: Arc<str>,
    info: Info,
    #[serde(rename = "type")]
    kind: Kind,
    word_order: Endian,
    byte_order: Endian,
    byte: u8,
    length: u8,
    bit: u8,
    bits: [u8; 2],
    none: Vec<i64>,
    overflow: u16,
    decode: Decode,
    map: BTreeMap<String, f64>,
    is: Vec<i64>,
    is_not: Vec<i64>,
    scale: f64,
    offset: f64,
    times: Vec<String>,
    each: Each,
    pages: BTreeMap<String, u16>,
    variable: String,
    alone: bool,
    once_nonzero: bool,
    sticky: bool,
    if_refused: f64,
}

impl Row {
    pub fn conditions(&self) -> &[Condition] {
        match &self.when {
            Some(When::One(condition)) => std::slice::from_ref(condition),
            Some(When::All(conditions)) => conditions,
            None => &[],
        }
    }
}

/// Explains the slips that come from copying a manual's numbers.
pub fn parse<T: DeserializeOwned>(source: &Source) -> Result<T, Problem> {
    toml::from_str(&source.text).map_err(|error| {
        let (span, message) = (error.span().unwrap_or(0..0), error.message());
        let written =
            source.text.get(span.start..).unwrap_or("").split([' ', ',', '}', ']', '\n']).next().unwrap_or("");
        let hex = written.strip_suffix(['h', 'H']).filter(|hex| u16::from_str_radix(hex, 16).is_ok());
        let wants_number = ["u8", "u16", "u32", "i64", "f64"].iter().any(|kind| message.ends_with(kind));
        let cure = match hex {
            Some(hex) => format!("write {written} as 0x{hex}"),
            None if wants_number && written.starts_with(['"', '\'']) => "write the number without quotes".into(),
            None if message.ends_with("expected u16") => {
                format!("{written} is not a whole number from 0 to 65535; a manual's address 300001 or 400001 is 0")
            }
            None => return source.toml_problem(&error),
        };
        source.problem(&span, cure)
    })
}

fn duration<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Duration, D::Error> {
    match parse_duration(&String::deserialize(deserializer)?).map_err(D::Error::custom)? {
        duration if duration > Duration::from_secs(60) => Err(D::Error::custom("the limit is a minute")),
        duration => Ok(duration),
    }
}

fn ranges<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Vec<RangeInclusive<u16>>, D::Error> {
    let pairs = Vec::<[u16; 2]>::deserialize(deserializer)?;
    if pairs.iter().any(|[first, last]| first > last) {
        return Err(D::Error::custom("write each range as [first, last]"));
    }
    Ok(pairs.into_iter().map(|[first, last]| first..=last).collect())
}
