//! Where the file left off, for the next start.

use std::cmp::Reverse;

use rusqlite::{OptionalExtension, Row};

use super::error::FileError;
use super::index::{KnownMeter, read_index};
use super::open::HistoryFile;
use super::rows::LAST_TIME;
use crate::outputs::history::entry::ClockState;
use crate::profile::MeterInfo;
use crate::store::StoredMeter;

#[derive(Default)]
pub struct LastKnown {
    pub clock: Option<ClockState>,
    pub meters: Vec<StoredMeter>,
}

impl HistoryFile {
    pub fn last_known(&mut self) -> Result<LastKnown, FileError> {
        let file = self.read()?;
        let clock = file.query_row("SELECT * FROM clock", [], clock_mark);
        let mut meters = read_index(&file)?;
        // A device that has been recorded under two names is known by the later readings.
        meters.sort_by_key(|meter| Reverse(meter.last_read()));
        Ok(LastKnown { clock: clock.optional()?, meters: meters.iter().filter_map(last_values).collect() })
    }
}

fn clock_mark(row: &Row) -> rusqlite::Result<ClockState> {
    let seconds = |column| row.get(column).map(|seconds: i64| seconds.clamp(0, LAST_TIME));
    Ok(ClockState {
        time: seconds("time")?,
        boot: row.get("boot")?,
        booted_at: row.get("booted_at")?,
        unsure_since: row.get("unsure_since")?,
        moved: row.get("moved")?,
        is_synced: row.get("is_synced")?,
        lead: seconds("lead")?,
        spans_downtime: row.get("spans_downtime")?,
    })
}

fn last_values(meter: &KnownMeter) -> Option<StoredMeter> {
    let device = meter.newest_segment()?;
    let counters = meter.counters.iter().filter_map(|known| {
        let last = known.segments.last().filter(|last| last.model == device.model && last.serial == device.serial)?;
        Some((known.counter.clone(), last.last_value as f64))
    });
    let info = MeterInfo { model: device.model.clone(), serial: device.serial.clone(), ..MeterInfo::default() };
    Some(StoredMeter { name: meter.name.clone(), info, counters: counters.collect() })
}
