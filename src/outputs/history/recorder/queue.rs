//! Entries that wait for the disk, in bounded memory.

use jiff::tz::TimeZone;

use crate::outputs::history::{Continuity, Entry, QUARTER, local};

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
            let goes = excess > 0 && reading.on_quarter && reading.continuity == Continuity::Watched && !is_midnight();
            excess -= usize::from(goes);
            !goes
        });
        if excess > 0 {
            self.entries.drain(..excess);
            // What told of a jump may have gone, so the file has to look for it.
            for entry in &mut self.entries {
                if let Entry::Reading(reading) = entry {
                    reading.continuity = if reading.continuity == Continuity::Watched {
                        Continuity::Unwatched
                    } else {
                        reading.continuity
                    };
                }
            }
        }
        self.dropped += (before - self.entries.len()) as u64;
    }
}
