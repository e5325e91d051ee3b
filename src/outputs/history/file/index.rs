//! The meters, counters and segments in the file: all but the readings.

use std::collections::BTreeMap;

use rusqlite::{Connection, Row};

use super::error::FileError;
use super::rows::{LAST_TIME, MOST_VALUE};
use crate::profile::{Counter, CounterUnit, Labels, MeterInfo};
use crate::store::StoredCounter;

/// Why a segment begins.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum SegmentCause {
    Start,
    Reset,
    Replaced,
    /// The clock has gone back. The counter goes on.
    Clock,
}

impl SegmentCause {
    pub(super) fn word(self) -> &'static str {
        match self {
            Self::Start => "start",
            Self::Reset => "reset",
            Self::Replaced => "replaced",
            Self::Clock => "clock",
        }
    }

    fn of(word: &str) -> Self {
        [Self::Reset, Self::Replaced, Self::Clock].into_iter().find(|it| it.word() == word).unwrap_or(Self::Start)
    }
}

#[derive(Clone, Debug)]
pub struct Segment {
    pub id: i64,
    pub cause: SegmentCause,
    pub model: String,
    pub serial: String,
    pub address: u8,
    pub first_time: i64,
    pub first_value: i64,
    pub last_time: i64,
    pub last_value: i64,
    pub provisional_from: Option<i64>,
    /// The values at both ends of each unusual rise. Only `read_index` fills this in.
    pub unusual: Vec<(i64, i64)>,
}

impl Segment {
    /// From `SELECT * FROM segment`.
    pub(super) fn of(row: &Row) -> rusqlite::Result<Self> {
        let time = |column| row.get(column).map(|time: i64| time.clamp(0, LAST_TIME));
        let value = |column| row.get(column).map(|value: i64| value.clamp(0, MOST_VALUE));
        Ok(Self {
            id: row.get("id")?,
            cause: SegmentCause::of(&row.get::<_, String>("cause")?),
            model: row.get("model")?,
            serial: row.get("serial")?,
            address: row.get("address")?,
            first_time: time("first_time")?,
            first_value: value("first_value")?,
            last_time: time("last_time")?,
            last_value: value("last_value")?,
            provisional_from: row.get::<_, Option<i64>>("provisional_from")?.map(|time| time.clamp(0, LAST_TIME)),
            unusual: Vec::new(),
        })
    }

    /// Whether any of the rise between these two values is unusual.
    pub fn has_unusual(&self, from: i64, to: i64) -> bool {
        self.unusual.iter().any(|(start, end)| from < *end && to > *start)
    }

    pub(super) fn device(&self) -> MeterInfo {
        MeterInfo { model: self.model.clone(), serial: self.serial.clone(), ..MeterInfo::default() }
    }

    /// Its last reading, with its mean load for a habit.
    pub(super) fn as_stored(&self) -> StoredCounter {
        let mut stored = StoredCounter { value: self.last_value as f64, time: self.last_time, ..Default::default() };
        stored.habit.learn((self.last_value - self.first_value) as f64, (self.last_time - self.first_time) as f64);
        stored
    }
}

pub struct KnownCounter {
    pub counter: Counter,
    /// In the order in which they were recorded.
    pub segments: Vec<Segment>,
}

pub struct KnownMeter {
    pub name: String,
    pub former_names: Vec<String>,
    pub labels: Labels,
    pub bus: String,
    pub counters: Vec<KnownCounter>,
}

impl KnownMeter {
    /// It tells which device the meter last was, and where.
    pub(super) fn newest_segment(&self) -> Option<&Segment> {
        let newest = self.counters.iter().filter_map(|counter| counter.segments.last());
        newest.max_by_key(|segment| segment.id)
    }
}

pub fn read_index(file: &Connection) -> Result<Vec<KnownMeter>, FileError> {
    let labels = |row: &Row| row.get("labels").map(|text: String| serde_json::from_str(&text).unwrap_or_default());
    let mut unusual = BTreeMap::<i64, Vec<(i64, i64)>>::new();
    if file.table_exists(None, "unusual")? {
        each_row(file, "SELECT * FROM unusual", &mut |row| {
            unusual.entry(row.get("segment")?).or_default().push((row.get("from_value")?, row.get("to_value")?));
            Ok(())
        })?;
    }
    let mut segments = BTreeMap::<i64, Vec<Segment>>::new();
    each_row(file, "SELECT * FROM segment ORDER BY id", &mut |row| {
        let unusual = unusual.remove(&row.get("id")?).unwrap_or_default();
        segments.entry(row.get("counter")?).or_default().push(Segment { unusual, ..Segment::of(row)? });
        Ok(())
    })?;
    let mut counters = BTreeMap::<i64, Vec<KnownCounter>>::new();
    // By length first, so that channel 10 comes after channel 9.
    each_row(file, "SELECT * FROM counter ORDER BY length(item), item", &mut |row| {
        let symbol: String = row.get("unit")?;
        let unit = CounterUnit::ALL.into_iter().find(|unit| unit.symbol() == symbol).unwrap_or(CounterUnit::WattHours);
        let counter = Counter { name: row.get("name")?, item: row.get("item")?, labels: labels(row)?, unit };
        let segments = segments.remove(&row.get("id")?).unwrap_or_default();
        counters.entry(row.get("meter")?).or_default().push(KnownCounter { counter, segments });
        Ok(())
    })?;
    let mut former_names = BTreeMap::<i64, Vec<String>>::new();
    each_row(file, "SELECT * FROM former_name", &mut |row| {
        former_names.entry(row.get("meter")?).or_default().push(row.get("name")?);
        Ok(())
    })?;
    let mut meters = Vec::new();
    each_row(file, "SELECT * FROM meter ORDER BY id", &mut |row| {
        let id = row.get("id")?;
        let (former_names, mut counters) = (former_names.remove(&id), counters.remove(&id).unwrap_or_default());
        counters.sort_by_key(|known| known.counter.rank());
        let (name, labels, bus) = (row.get("name")?, labels(row)?, row.get("bus")?);
        meters.push(KnownMeter { name, former_names: former_names.unwrap_or_default(), labels, bus, counters });
        Ok(())
    })?;
    Ok(meters)
}

fn each_row(
    file: &Connection,
    query: &str,
    take: &mut dyn FnMut(&Row) -> rusqlite::Result<()>,
) -> rusqlite::Result<()> {
    let mut statement = file.prepare(query)?;
    let mut rows = statement.query([])?;
    while let Some(row) = rows.next()? {
        take(row)?;
    }
    Ok(())
}
