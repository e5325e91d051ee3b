//! Decides what the broker is told on one connection. It does no I/O: the messages collect in `out`.

use std::collections::BTreeMap;
use std::mem::take;

use super::announced::AnnouncedMeters;
use super::message::Message;
use super::meter::MeterFeed;
use super::settings::Settings;
use crate::store::{Change, Store};

pub struct Feed<'a> {
    pub out: Vec<Message>,
    pub announced: &'a mut AnnouncedMeters,
    pub settings: &'a Settings,
    meters: BTreeMap<String, MeterFeed>,
    /// The meters that have not had their turn in this round, the next one last.
    round: Vec<String>,
}

impl<'a> Feed<'a> {
    pub fn new(settings: &'a Settings, announced: &'a mut AnnouncedMeters) -> Self {
        Self { out: Vec::new(), announced, settings, meters: BTreeMap::new(), round: Vec::new() }
    }

    /// Takes up the meters of the config in force, and clears away what is left of any others.
    pub fn follow_config(&mut self, store: &Store) {
        let mut old = take(&mut self.meters);
        for entry in store.buses().iter().flat_map(|bus| &bus.meters) {
            let name = &entry.config.name;
            let mut meter = old.remove(name).unwrap_or_else(|| MeterFeed::new(entry.clone()));
            (meter.entry, meter.has_news) = (entry.clone(), true);
            self.announced.meters.entry(name.clone()).or_default();
            self.meters.insert(name.clone(), meter);
        }
        self.clear_leftovers();
        // After the clearing and before anything new, so that the broker's list covers all that it holds.
        self.tell_announced();
        self.meters.values_mut().for_each(|meter| meter.tell_status(self.settings, &mut self.out));
    }

    fn clear_leftovers(&mut self) {
        let topics = &self.settings.topics;
        self.announced.meters.retain(|name, counters| {
            let is_configured = self.meters.contains_key(name);
            let keeps_entities = is_configured && self.settings.config.home_assistant;
            if !keeps_entities && counters.take().is_some() {
                self.out.push(Message::clearing(topics.discovery_of(name)));
            }
            if !is_configured {
                self.out.push(Message::clearing(topics.status_of(name)));
            }
            is_configured
        });
    }

    fn tell_announced(&mut self) {
        self.announced.has_changed = false;
        self.out.push(Message::retained(self.settings.topics.announced.clone(), self.announced.payload()));
    }

    pub fn tell_online(&mut self) {
        self.out.push(Message::status(self.settings.topics.status.clone(), true));
    }

    pub fn note(&mut self, change: &Change) {
        let (Change::Samples(config) | Change::UpOrDown(config)) = change;
        if let Some(meter) = self.meters.get_mut(&config.name) {
            meter.has_news |= matches!(change, Change::Samples(_));
            meter.tell_urgent(self.settings, self.announced, &mut self.out);
        }
    }

    pub fn note_missed_changes(&mut self) {
        self.meters.values_mut().for_each(|meter| meter.has_news = true);
    }

    pub fn announce_again(&mut self) {
        self.meters.values_mut().for_each(MeterFeed::announce_again);
    }

    pub fn is_in_round(&self) -> bool {
        !self.round.is_empty()
    }

    pub fn start_round(&mut self) {
        self.round = self.meters.keys().rev().cloned().collect();
    }

    /// One meter at a time, so that no more than its messages are in memory, and an alarm can come in between.
    pub fn continue_round(&mut self) {
        if let Some(meter) = self.round.pop().and_then(|name| self.meters.get_mut(&name)) {
            meter.tell_all(self.settings, self.announced, &mut self.out);
        }
        if self.round.is_empty() && self.announced.has_changed {
            self.tell_announced();
        }
    }

    pub fn tell_offline(&mut self) {
        if self.announced.has_changed {
            self.tell_announced();
        }
        let topics = &self.settings.topics;
        self.out.extend(self.meters.keys().map(|name| Message::status(topics.status_of(name), false)));
        self.out.push(Message::status(topics.status.clone(), false));
    }

    /// For a move to another `topic`.
    pub fn clear_everything(&mut self) {
        self.meters.clear();
        self.clear_leftovers();
        self.out.push(Message::clearing(self.settings.topics.announced.clone()));
        self.announced.has_changed = false;
    }
}
