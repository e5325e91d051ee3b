//! Turns looks at the store into entries for the history. No I/O: time is a parameter.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use tokio::time::Instant;

use super::clock::{Clock, HostTime};
use super::track::{Track, has_restarted};
use crate::outputs::history::{Continuity, Entry, QUARTER, Reading, RecordedMeter};
use crate::profile::Counter;
use crate::store::MeterEnergy;

/// One meter, as the store has it.
pub struct MeterSample {
    pub source: RecordedMeter,
    pub energy: MeterEnergy,
    /// By how many seconds a reading on its bus may miss a quarter hour and still stand for it.
    pub near: i64,
}

#[derive(Default)]
pub struct Sampled {
    pub entries: Vec<Entry>,
    /// Whether a quarter hour has ended or the clock has been set, so that a write is due.
    pub is_write_due: bool,
    /// The meters whose first readings these are.
    pub newcomers: Vec<Arc<RecordedMeter>>,
}

struct MeterTracks {
    source: Arc<RecordedMeter>,
    tracks: BTreeMap<Arc<Counter>, Track>,
}

pub struct Sampler {
    pub clock: Clock,
    meters: BTreeMap<String, MeterTracks>,
    next_quarter: i64,
    sampled_at: Instant,
}

fn quarter_after(time: f64) -> i64 {
    (time as i64 / QUARTER + 1) * QUARTER
}

impl Sampler {
    pub fn new(clock: Clock, now: Instant) -> Self {
        Self { next_quarter: quarter_after(clock.now()), clock, meters: BTreeMap::new(), sampled_at: now }
    }

    pub fn end_of_quarter(&self) -> Instant {
        self.sampled_at + Duration::try_from_secs_f64(self.next_quarter as f64 - self.clock.now()).unwrap_or_default()
    }

    /// A meter or counter that is not among the `samples` has its last reading kept.
    pub fn look(&mut self, samples: Vec<MeterSample>, host: HostTime, now: Instant) -> Sampled {
        let (mut outcome, mut kept) = (Sampled::default(), Vec::new());
        let change = self.clock.follow(host);
        if change.is_step {
            close_all(&mut self.meters, &mut kept);
            self.enter(&mut kept, &mut outcome);
            // A small step ahead must not skip the end of a quarter hour.
            self.next_quarter =
                quarter_after(self.clock.now()).min(self.next_quarter).max(quarter_after(self.clock.now() - 15.0));
            outcome.is_write_due = true;
        }
        outcome.entries.extend(change.entry);

        let has_ended = self.clock.now() as i64 >= self.next_quarter;
        let is_true_length = has_ended && self.clock.end_quarter();
        let ended = is_true_length.then_some(self.next_quarter);
        let (mut before, mut of_vanished) = (std::mem::take(&mut self.meters), Vec::new());
        for sample in samples {
            let mut old = before.remove(&sample.source.name);
            let was_unread = old.as_ref().is_none_or(|old| old.tracks.is_empty());
            let new = self.follow(sample, old.as_mut(), ended, now, &mut kept);
            if was_unread && !new.tracks.is_empty() {
                outcome.newcomers.push(new.source.clone());
            }
            old.iter_mut().flat_map(|old| old.tracks.values_mut()).for_each(|track| track.close(&mut of_vanished));
            self.meters.insert(new.source.name.clone(), new);
        }
        close_all(&mut before, &mut of_vanished);
        if has_ended && !is_true_length {
            // No reading stands for its end, or all that was used meanwhile would pass for a peak.
            close_all(&mut self.meters, &mut kept);
        }
        // First, because a meter that has vanished may be back under another name.
        self.enter(&mut of_vanished, &mut outcome);
        self.enter(&mut kept, &mut outcome);

        if has_ended {
            (self.next_quarter, outcome.is_write_due) = (quarter_after(self.clock.now()), true);
        }
        self.sampled_at = now;
        outcome
    }

    /// Takes the tracks that go on out of `old`.
    fn follow(
        &self,
        MeterSample { source, energy, near }: MeterSample,
        mut old: Option<&mut MeterTracks>,
        ended: Option<i64>,
        now: Instant,
        kept: &mut Vec<Reading>,
    ) -> MeterTracks {
        let unchanged = old.as_ref().map(|old| old.source.clone()).filter(|old| **old == source);
        let mut new = MeterTracks { source: unchanged.unwrap_or_else(|| Arc::new(source)), tracks: BTreeMap::new() };
        for seen in &energy.readings {
            let reading = Reading {
                source: new.source.clone(),
                counter: seen.counter.clone(),
                time: (self.clock.now() - (now - seen.read_at).as_secs_f64()) as i64,
                value: seen.value.round() as i64,
                on_quarter: false,
                continuity: match has_restarted(seen, self.sampled_at) {
                    true => Continuity::Restarted,
                    false if self.clock.knows_downtime() => Continuity::Unwatched,
                    false => Continuity::AfterBoot,
                },
                is_provisional: false,
                top_watts: energy.top_watts as f32,
            };
            let mut track = match old.as_mut().and_then(|old| old.tracks.remove(&seen.counter)) {
                Some(track) => track,
                None => Track::start(reading.clone(), seen.read_at, kept),
            };
            track.follow(seen, reading, near, kept);
            ended.into_iter().for_each(|quarter| track.end_quarter(quarter, near, kept));
            new.tracks.insert(seen.counter.clone(), track);
        }
        new
    }

    fn enter(&self, kept: &mut Vec<Reading>, outcome: &mut Sampled) {
        let is_provisional = self.clock.is_unsure();
        outcome.entries.extend(kept.drain(..).map(|reading| Entry::Reading(Reading { is_provisional, ..reading })));
    }
}

fn close_all(meters: &mut BTreeMap<String, MeterTracks>, kept: &mut Vec<Reading>) {
    meters.values_mut().flat_map(|meter| meter.tracks.values_mut()).for_each(|track| track.close(kept));
}
