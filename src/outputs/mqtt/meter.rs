//! What the broker has been told of one meter on this connection, and what it must be told next.

use std::sync::Arc;
use std::time::Duration;

use tokio::time::Instant;

use super::announced::AnnouncedMeters;
use super::home_assistant::{self, Counters};
use super::message::Message;
use super::settings::Settings;
use super::state;
use crate::profile::{Group, Importance, MeterInfo};
use crate::store::{MeterEntry, MeterSnapshot, Series, Table};

/// Time for Home Assistant to set up or remove the entities of an announcement.
const SETTLING: Duration = Duration::from_secs(5);

pub struct MeterFeed {
    pub entry: MeterEntry,
    /// Whether it has been read since its last state.
    pub has_news: bool,
    table: Arc<Table>,
    keys: Arc<Vec<String>>,
    told_up: Option<bool>,
    told_signals: Vec<Option<f64>>,
    told_value_count: usize,
    told_at: Instant,
    announced_as: Option<Arc<MeterInfo>>,
    /// When the last announcement will have taken effect, and the state is sent again.
    settled_at: Option<Instant>,
}

impl MeterFeed {
    pub fn new(entry: MeterEntry) -> Self {
        Self {
            entry,
            has_news: false,
            table: Arc::default(),
            keys: Arc::default(),
            told_up: None,
            told_signals: Vec::new(),
            told_value_count: 0,
            told_at: Instant::now(),
            announced_as: None,
            settled_at: None,
        }
    }

    pub fn announce_again(&mut self) {
        (self.announced_as, self.has_news) = (None, true);
    }

    pub fn tell_status(&mut self, settings: &Settings, out: &mut Vec<Message>) {
        self.status(&self.entry.snapshot(), settings, out);
    }

    /// Only what cannot wait for the next round: an alarm, or that the meter is up or down.
    pub fn tell_urgent(&mut self, settings: &Settings, announced: &mut AnnouncedMeters, out: &mut Vec<Message>) {
        let snapshot = self.entry.snapshot();
        self.status(&snapshot, settings, out);
        if signals(&snapshot) != self.told_signals {
            self.state(&snapshot, settings, announced, out);
        }
    }

    pub fn tell_all(&mut self, settings: &Settings, announced: &mut AnnouncedMeters, out: &mut Vec<Message>) {
        let snapshot = self.entry.snapshot();
        self.status(&snapshot, settings, out);
        let has_settled = self.settled_at.take_if(|at| *at <= Instant::now()).is_some();
        // Time alone withdraws a value, so the store sends no word of it.
        let has_other_values = snapshot.samples().count() != self.told_value_count;
        let is_due_again = snapshot.health.up && self.told_at.elapsed() >= state::REPEAT_AFTER;
        if self.has_news || has_settled || has_other_values || is_due_again {
            self.state(&snapshot, settings, announced, out);
        }
    }

    fn status(&mut self, snapshot: &MeterSnapshot, settings: &Settings, out: &mut Vec<Message>) {
        let is_up = snapshot.health.up;
        if self.told_up.replace(is_up) != Some(is_up) {
            out.push(Message::status(settings.topics.status_of(&snapshot.config.name), is_up));
        }
    }

    fn state(
        &mut self,
        snapshot: &MeterSnapshot,
        settings: &Settings,
        announced: &mut AnnouncedMeters,
        out: &mut Vec<Message>,
    ) {
        if !Arc::ptr_eq(&self.table, snapshot.table()) {
            self.table = snapshot.table().clone();
            (self.keys, self.announced_as) = (state::keys(&self.table.series), None);
        }
        let value_count = snapshot.samples().count();
        self.has_news = false;
        // A meter that has never had a value has none to withdraw.
        if self.keys.is_empty() && self.told_value_count == 0 {
            return;
        }
        (self.told_signals, self.told_value_count, self.told_at) = (signals(snapshot), value_count, Instant::now());

        let counters = self.announce(snapshot, settings, announced, out);
        // The entities of the former counters would take the new count for energy used.
        let has_former = |key: &str| counters.is_some_and(|counters| counters.marks(key).former().next().is_some());
        let is_hidden =
            |series: &Series, key: &str| self.settled_at.is_some() && series.metric.is_counter() && has_former(key);
        let payload = state::payload(snapshot, &self.keys, is_hidden);
        out.push(Message { topic: settings.topics.state_of(&snapshot.config.name), payload, is_retained: false });
    }

    /// Tells Home Assistant of the meter, if it has not been told or the meter has changed.
    fn announce<'a>(
        &mut self,
        snapshot: &MeterSnapshot,
        settings: &Settings,
        announced: &'a mut AnnouncedMeters,
        out: &mut Vec<Message>,
    ) -> Option<&'a Counters> {
        let info = snapshot.health.info.as_ref().filter(|_| settings.config.home_assistant)?;
        let counters = announced.meters.get_mut(&snapshot.config.name)?.get_or_insert_with(|| Counters::new(info));
        let are_new = counters.follow(info, snapshot.jumps.iter().map(|(index, at)| (&self.keys[*index], *at)));
        if are_new || self.announced_as.as_ref() != Some(info) {
            out.push(home_assistant::announcement(snapshot, info, &self.keys, counters, &settings.topics));
            (self.announced_as, self.settled_at) = (Some(info.clone()), Some(Instant::now() + SETTLING));
            announced.has_changed = true;
        }
        Some(counters)
    }
}

/// The values whose every change is published at once.
fn signals(snapshot: &MeterSnapshot) -> Vec<Option<f64>> {
    let is_signal =
        |series: &Series| series.group == Group::Status || Importance::of(&series.metric) == Importance::Alarm;
    snapshot.all_series().filter(|(series, _)| is_signal(series)).map(|(_, value)| value).collect()
}
