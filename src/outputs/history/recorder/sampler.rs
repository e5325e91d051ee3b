//! Turns samples of the store into entries for the history. No I/O: time is a parameter.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::Duration;

use tokio::time::Instant;

use super::clock::{Clock, HostTime};
use super::track::Track;
use crate::outputs::history::{Entry, QUARTER, Reading, RecordedMeter};
use crate::store::{MeterEnergy, Rename, RunStart, Store};

/// One meter, as the store has it.
struct MeterSample {
    source: RecordedMeter,
    energy: MeterEnergy,
    /// By how many seconds a reading on its bus may miss a quarter hour and still stand for it.
    near: i64,
}

/// The store at one moment. An empty one closes every track, as at a stop.
#[derive(Default)]
pub struct SiteSample {
    meters: Vec<MeterSample>,
    renames: Vec<Rename>,
}

impl SiteSample {
    /// `near` gives, for a bus, by how many seconds a reading may miss a quarter hour and still stand for it.
    pub fn of(store: &Store, near: impl Fn(&str) -> i64) -> Self {
        let mut meters = Vec::new();
        for bus in store.buses().iter() {
            for meter in &bus.meters {
                let Some(energy) = meter.energy() else { continue };
                let source = RecordedMeter::new(&bus.config.name, &meter.config, &energy.info);
                meters.push(MeterSample { source, energy, near: near(&bus.config.name) });
            }
        }
        // Last, so that no reading under a new name comes before its rename.
        Self { meters, renames: store.take_renames() }
    }
}

#[derive(Default)]
pub struct Sampled {
    pub entries: Vec<Entry>,
    pub is_write_due: bool,
}

struct MeterTracks {
    source: Arc<RecordedMeter>,
    /// By the counter's key.
    tracks: BTreeMap<String, Track>,
}

pub struct Sampler {
    pub clock: Clock,
    /// By name. Those of a meter that has vanished stay, since its runs may go on.
    meters: BTreeMap<String, MeterTracks>,
    next_quarter: i64,
    started_at: Instant,
    sampled_at: Instant,
}

fn quarter_after(time: f64) -> i64 {
    (time as i64 / QUARTER + 1) * QUARTER
}

impl Sampler {
    pub fn new(clock: Clock, now: Instant) -> Self {
        let next_quarter = quarter_after(clock.now());
        Self { clock, meters: BTreeMap::new(), next_quarter, started_at: now, sampled_at: now }
    }

    pub fn end_of_quarter(&self) -> Instant {
        self.sampled_at + Duration::try_from_secs_f64(self.next_quarter as f64 - self.clock.now()).unwrap_or_default()
    }

    pub fn take(&mut self, site: SiteSample, host: HostTime, now: Instant) -> Sampled {
        let (mut sampled, mut kept) = (Sampled::default(), Vec::new());
        let change = self.clock.follow(host);
        if change.is_step {
            self.close_where(|_| true, &mut kept);
            self.enter(&mut kept, &mut sampled);
            // A small step ahead must not skip the end of a quarter hour.
            self.next_quarter =
                quarter_after(self.clock.now()).min(self.next_quarter).max(quarter_after(self.clock.now() - 15.0));
            sampled.is_write_due = true;
        }
        sampled.entries.extend(change.entry);
        sampled.entries.extend(change.is_step.then(|| Entry::ClockSet(self.clock.now() as i64)));

        let is_renamed = |name: &str| site.renames.iter().any(|rename| rename.from == name);
        let present = BTreeSet::from_iter(site.meters.iter().map(|sample| &*sample.source.name));
        self.close_where(|name| is_renamed(name) || !present.contains(name), &mut kept);
        self.enter(&mut kept, &mut sampled);
        for rename in site.renames {
            let tracks = self.meters.remove(&rename.from);
            self.meters.extend(tracks.map(|tracks| (rename.to.clone(), tracks)));
            sampled.entries.push(Entry::Rename(rename));
            // At once, so that its past does not seem lost.
            sampled.is_write_due = true;
        }

        let has_ended = self.clock.now() as i64 >= self.next_quarter;
        let is_true_length = has_ended && self.clock.end_quarter();
        for sample in site.meters {
            self.follow(sample, is_true_length.then_some(self.next_quarter), now, &mut kept);
        }
        if has_ended && !is_true_length {
            // No reading stands for its end, or all that was used meanwhile would pass for a peak.
            self.close_where(|_| true, &mut kept);
        }
        // At once, or after a power cut the judge would find the same jump again, with less to go by.
        let is_event = |it: &Reading| !matches!(it.run_start, None | Some(RunStart::First | RunStart::Resumed));
        sampled.is_write_due |= has_ended || kept.iter().any(is_event);
        self.enter(&mut kept, &mut sampled);

        if has_ended {
            self.next_quarter = quarter_after(self.clock.now());
        }
        self.sampled_at = now;
        sampled
    }

    /// `ended` is the end of a quarter hour, if one has just ended.
    fn follow(&mut self, sample: MeterSample, ended: Option<i64>, now: Instant, kept: &mut Vec<Reading>) {
        let MeterSample { source, energy, near } = sample;
        let meter = self.meters.entry(source.name.clone());
        let meter = meter.or_insert_with(|| MeterTracks { source: Arc::new(source.clone()), tracks: BTreeMap::new() });
        if *meter.source != source {
            meter.source = Arc::new(source);
        }
        let mut unread = std::mem::take(&mut meter.tracks);
        for judged in &energy.readings {
            let reading = Reading {
                source: meter.source.clone(),
                counter: judged.counter.clone(),
                time: (self.clock.now() - (now - judged.read_at).as_secs_f64()) as i64,
                value: judged.value.round() as i64,
                on_quarter: false,
                run_start: None,
                is_unusual: false,
                is_provisional: false,
            };
            let key = judged.counter.key();
            let mut track =
                unread.remove(&key).unwrap_or_else(|| Track::start(judged, &reading, self.started_at, kept));
            track.follow(judged, reading, near, kept);
            ended.into_iter().for_each(|quarter| track.end_quarter(quarter, near, kept));
            meter.tracks.insert(key, track);
        }
        unread.values_mut().for_each(|track| track.close(kept));
        meter.tracks.append(&mut unread);
    }

    fn close_where(&mut self, is_to_close: impl Fn(&str) -> bool, kept: &mut Vec<Reading>) {
        let meters = self.meters.iter_mut().filter(|(name, _)| is_to_close(name));
        meters.flat_map(|(_, meter)| meter.tracks.values_mut()).for_each(|track| track.close(kept));
    }

    fn enter(&self, kept: &mut Vec<Reading>, sampled: &mut Sampled) {
        let is_provisional = self.clock.is_unsure();
        sampled.entries.extend(kept.drain(..).map(|reading| Entry::Reading(Reading { is_provisional, ..reading })));
    }
}
