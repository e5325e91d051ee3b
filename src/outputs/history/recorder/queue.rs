//! Entries that wait for the disk, in bounded memory.

use jiff::tz::TimeZone;

use crate::outputs::history::{Entry, QUARTER, local};
use crate::store::RunStart;

/// About 5 MB, or five days of 32 meters.
pub const MOST_WAITING: usize = 100_000;
const AFTER_THINNING: usize = MOST_WAITING * 3 / 4;

#[derive(Default)]
pub struct WriteQueue {
    entries: Vec<Entry>,
    pub dropped: u64,
}

impl WriteQueue {
    pub fn readings(&self) -> usize {
        self.entries.iter().filter(|entry| matches!(entry, Entry::Reading(_))).count()
    }

    pub fn add(&mut self, entries: Vec<Entry>) {
        self.entries.extend(entries);
        if self.entries.len() > MOST_WAITING {
            self.thin(&TimeZone::system());
        }
    }

    pub fn take(&mut self) -> Vec<Entry> {
        std::mem::take(&mut self.entries)
    }

    /// For entries that could not be written.
    pub fn put_back(&mut self, older: Vec<Entry>) {
        let newer = std::mem::replace(&mut self.entries, older);
        self.add(newer);
    }

    /// The oldest quarter hours go first. Midnights, outages and resets stay, so days and months are still exact.
    pub fn thin(&mut self, zone: &TimeZone) {
        let (before, mut excess) = (self.entries.len(), self.entries.len().saturating_sub(AFTER_THINNING));
        self.entries.retain(|entry| {
            let Entry::Reading(reading) = entry else { return true };
            let is_midnight = || {
                let time = local(reading.time + QUARTER / 2, zone);
                time.hour() == 0 && time.minute() < 15
            };
            let is_plain = reading.on_quarter && reading.run_start.is_none() && !reading.is_unusual;
            let goes = excess > 0 && is_plain && !is_midnight();
            excess -= usize::from(goes);
            !goes
        });
        if excess > 0 {
            let renames = self.entries.drain(..excess).filter(|entry| matches!(entry, Entry::Rename(_)));
            let renames = Vec::from_iter(renames);
            self.entries.splice(..0, renames);
            // The start of a run may have gone, so each reading has to be compared with the file's last.
            for entry in &mut self.entries {
                if let Entry::Reading(reading) = entry {
                    reading.run_start.get_or_insert(RunStart::First);
                }
            }
        }
        self.dropped += (before - self.entries.len()) as u64;
    }
}
