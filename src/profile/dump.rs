//! A meter's raw registers as a file: `read --dump` writes it, and `simulate` replays it.
//!
//! The file says all that a replay needs, so it outlives the profile that it was made with.

use std::collections::BTreeSet;
use std::path::Path;

use serde::{Deserialize, Serialize};

use crate::bus::{Outcome, Read};
use crate::profile::{MeterInfo, Profile};
use crate::util::text::{Source, printable};

const FORMAT: u64 = 1;

#[derive(Debug, Serialize, Deserialize)]
pub struct Dump {
    format: u64,
    /// For the reader of a bug report, as are `model`, `variant` and `firmware`.
    exporter: String,
    model: String,
    variant: String,
    firmware: String,
    pub addresses_per_word: u16,
    /// Functions 03 and 04 read the same registers.
    pub one_table: bool,
    pub loopback: bool,
    /// Addresses that were not read and hold no value, but that a read may cross.
    pub spare: Vec<Spare>,
    /// Oldest first.
    pub reads: Vec<Record>,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct Spare {
    pub function: u8,
    pub first: Hex,
    pub last: Hex,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct Record {
    function: u8,
    at: Hex,
    count: u16,
    /// The words answer exactly this read, and may differ inside another.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub alone: bool,
    #[serde(flatten)]
    pub answer: Answer,
}

#[derive(Debug, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Answer {
    Words(#[serde(with = "words")] Vec<u16>),
    Exception(u8),
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub struct Hex(pub u16);

impl From<Hex> for String {
    fn from(hex: Hex) -> Self {
        format!("{:04X}", hex.0)
    }
}

impl TryFrom<String> for Hex {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        u16::from_str_radix(&text, 16).map(Self).map_err(|_| format!("{text:.20?} is not a word in hexadecimal"))
    }
}

mod words {
    use serde::de::Error;
    use serde::{Deserialize, Deserializer, Serializer};

    use super::Hex;

    pub fn serialize<S: Serializer>(words: &[u16], serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(&Vec::from_iter(words.iter().map(|word| String::from(Hex(*word)))).join(" "))
    }

    pub fn deserialize<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Vec<u16>, D::Error> {
        let word = |text: &str| Hex::try_from(text.to_owned()).map(|hex| hex.0).map_err(D::Error::custom);
        String::deserialize(deserializer)?.split_whitespace().map(word).collect()
    }
}

impl Record {
    /// None unless the outcome is final: the meter's words, or its refusal.
    pub fn new(read: Read, outcome: &Outcome, alone: bool) -> Option<Self> {
        let answer = match outcome {
            Outcome::Words(words) => Answer::Words(words.clone()),
            Outcome::Refused(code) => Answer::Exception(*code),
            _ => return None,
        };
        Some(Self { function: read.function, at: Hex(read.at), count: read.count, alone, answer })
    }

    pub fn read(&self) -> Read {
        Read { function: self.function, at: self.at.0, count: self.count }
    }
}

/// The address of each word of a read.
pub fn addresses(read: Read, per_word: u16) -> impl Iterator<Item = u16> {
    (read.at..=u16::MAX).step_by(per_word.max(1).into()).take(read.count.into())
}

impl Dump {
    pub fn new(profile: &Profile, info: &MeterInfo, mut reads: Vec<Record>) -> Self {
        let (protocol, per_word) = (&profile.protocol, profile.protocol.addresses_per_word);
        let points = Vec::from_iter(profile.values.iter().flat_map(|value| profile.all_points(value)));
        for record in &mut reads {
            record.alone |= points.iter().any(|point| point.value.alone && point.read() == record.read());
        }
        let blocks = reads.iter().filter(|record| !record.alone).map(Record::read);
        let taken = points.iter().map(|point| point.read()).chain(blocks);
        let taken: BTreeSet<_> = taken
            .filter(|read| read.function == protocol.function)
            .flat_map(|read| addresses(read, per_word))
            .collect();
        let mut spare: Vec<Spare> = Vec::new();
        let listed = protocol.listed.iter().flat_map(|range| range.clone().step_by(per_word.into()));
        for at in listed.filter(|at| !taken.contains(at)) {
            match spare.last_mut() {
                Some(run) if run.last.0.checked_add(per_word) == Some(at) => run.last = Hex(at),
                _ => spare.push(Spare { function: protocol.function, first: Hex(at), last: Hex(at) }),
            }
        }
        Self {
            format: FORMAT,
            exporter: env!("CARGO_PKG_VERSION").to_owned(),
            model: info.model.clone(),
            variant: info.variant.clone(),
            firmware: info.firmware.clone(),
            addresses_per_word: per_word,
            one_table: profile.built_in.is_some(),
            loopback: protocol.loopback,
            spare,
            reads,
        }
    }

    pub fn load(path: &Path) -> Result<Self, String> {
        let source = Source::read(path).map_err(|problem| problem.to_string())?;
        Self::parse(&source.text).map_err(|problem| printable(&format!("{}: {problem}", path.display())))
    }

    fn parse(text: &str) -> Result<Self, String> {
        #[derive(Deserialize)]
        struct Version {
            format: u64,
        }
        let foreign = |error| format!("not a file from `read --dump`: {error}");
        let Version { format } = serde_json::from_str(text).map_err(foreign)?;
        if format != FORMAT {
            return Err(format!("it has format {format}, and this release reads format {FORMAT}: upgrade"));
        }
        let dump: Self = serde_json::from_str(text).map_err(foreign)?;
        for record in &dump.reads {
            if matches!(&record.answer, Answer::Words(words) if words.len() != usize::from(record.count)) {
                return Err(format!("the read of {} holds another number of words", record.read()));
            }
        }
        Ok(dump)
    }
}
