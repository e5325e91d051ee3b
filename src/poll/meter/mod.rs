//! One meter as a state machine: it `claims` a turn, gives the `step` for it, takes the `outcome`, and returns events.
//! This file has its accessors, and the changes that come from outside between two turns.

mod claims;
mod clients;
mod outcome;
mod step;

use std::time::Duration;

pub use step::Step;
use tokio::time::Instant;

use super::due_list::LastTry;
use super::event::{Event, Outage};
use super::layout::Layout;
use super::limits::Limits;
use super::load::Load;
use super::menu::Menu;
use super::presence::{Liveness, Presence};
use super::state::PollState;
use super::survey::Survey;
use super::timing::{MeterContext, target};
use super::tries::{Attempt, Tries};
use crate::bus::{Read, Reason, Target};
use crate::config::MeterConfig;
use crate::profile::{Group, Identity, Point};

/// A meter may answer wrongly for this long after power-up, so a setup that may date from then is read again.
const START_UP: Duration = Duration::from_secs(30);

pub struct Meter {
    context: MeterContext,
    state: PollState,
    presence: Presence,
    tries: Tries,
    limits: Limits,
    last_heard: Option<Instant>,
    /// When the last survey began or, once it has a result, ended.
    surveyed: Instant,
    /// When to read the setup out of turn.
    recheck_at: Option<Instant>,
    /// Since when its surveys have met zeros that cannot be believed.
    zeros_since: Option<Instant>,
    /// When it last refused values that it used to give, or else when polling began.
    new_refusal_at: Instant,
}

impl Meter {
    pub fn new(context: MeterContext, now: Instant) -> Self {
        let (state, presence, tries, limits) = Default::default();
        Self {
            context,
            state,
            presence,
            tries,
            limits,
            last_heard: None,
            surveyed: now,
            recheck_at: None,
            zeros_since: None,
            new_refusal_at: now,
        }
    }

    pub fn config(&self) -> &MeterConfig {
        &self.context.config
    }

    pub fn identity(&self) -> Option<&Identity> {
        self.state.survey().and_then(Survey::identity).or(self.state.layout().map(|layout| &layout.identity))
    }

    pub fn is_surveying(&self) -> bool {
        self.state.survey().is_some()
    }

    pub fn is_up(&self) -> bool {
        self.presence.status() == Liveness::Up
    }

    pub fn is_silent(&self) -> bool {
        self.presence.status() == Liveness::Down(Outage::Silent)
    }

    /// Whether it is not yet known to be either there or missing.
    pub fn is_untried(&self) -> bool {
        self.presence.status() == Liveness::Unknown && !self.tries.is_failing()
    }

    /// For a meter that is failing, so that its next request is a probe: since when that probe has been due.
    pub(super) fn probe_since(&self) -> Option<Instant> {
        (!self.is_up() && self.tries.is_failing()).then(|| self.presence.pause_end().unwrap_or(self.surveyed))
    }

    pub(super) fn load(&self) -> Option<&Load> {
        self.state.layout().filter(|_| self.is_up()).map(|layout| &layout.load)
    }

    /// The group of each value that has neither been read nor refused.
    pub fn unread_groups(&self) -> impl Iterator<Item = Group> {
        self.state.layout().into_iter().flat_map(|layout| layout.due_list.unread().map(|point| layout.group_of(point)))
    }

    /// What the read should take on the wire.
    pub fn cost(&self, read: Read) -> Option<Duration> {
        Some(self.state.layout()?.planner(&self.context, &self.limits).cost.of(read))
    }

    pub fn target(&self) -> Target {
        let MeterContext { config, catalog, .. } = &self.context;
        // An unknown reply delay is taken to be the longest. For a dead meter only every third try waits that long.
        let is_patient = match self.tries.unanswered_in_a_row() {
            0 => !self.state.is_polling() && self.last_heard.is_some(),
            unanswered => !self.is_up() && unanswered % 3 == 2,
        };
        let reply_delay = (!is_patient).then(|| self.state.layout().map_or(Duration::ZERO, Layout::reply_delay));
        let mut known = target(config, catalog, self.identity().map(|identity| &**identity.profile()), reply_delay);
        known.one_table = self.identity().is_some_and(|identity| identity.profile().built_in.is_some());
        // A meter that has failed may have been replaced by a model that needs a longer gap.
        let is_in_doubt = !self.is_up() && (!self.is_untried() || self.tries.has_failed());
        if is_in_doubt && matches!(self.state.survey(), Some(Survey::Identifying(_))) {
            known.gap = known.gap.max(target(config, catalog, None, None).gap);
        }
        known
    }

    fn menu(&self) -> Option<Menu> {
        Menu::of(&self.identity()?.profile().protocol, self.context.config.address)
    }

    /// How long it has gone unheard, in which time its setup may have been changed at the keypad.
    fn unheard_for(&self, now: Instant) -> Duration {
        now - self.last_heard.unwrap_or(self.surveyed).max(self.surveyed)
    }

    fn go_down(&mut self, outage: Outage, problem: &str, now: Instant) -> Event {
        self.start_over(now);
        self.presence.set_down(outage, problem, now)
    }

    /// Starts over, because the audit found that its last answers or refusals may have been another device's.
    pub fn dispute(&mut self, now: Instant) {
        self.limits = Limits::default();
        self.state.parts_mut().1.into_iter().for_each(Layout::replan);
        self.start_over(now);
    }

    fn start_over(&mut self, now: Instant) {
        self.doubt(now);
        self.read_everything_again(now);
    }

    fn read_everything_again(&mut self, now: Instant) {
        if let (_, Some(layout)) = self.state.parts_mut() {
            layout.due_list.restart(now);
        }
    }

    /// Reads no more values until the meter has been identified and its setup read.
    pub fn doubt(&mut self, now: Instant) {
        self.state.doubt();
        self.surveyed = now;
    }

    /// Reads these points again ahead of their time.
    pub fn read_again(&mut self, points: Vec<usize>) {
        if let (_, Some(layout)) = self.state.parts_mut() {
            let end = layout.due_list.survey_entry();
            layout.due_list.note(points.into_iter().filter(|point| *point < end), LastTry::Unread);
        }
    }

    /// Reads the counters that go into the history once, as soon as alarms and power allow.
    pub fn expedite_counters(&mut self) {
        if self.is_up() {
            self.state.parts_mut().1.into_iter().for_each(Layout::expedite_counters);
        }
    }

    pub fn is_expediting(&self) -> bool {
        self.is_up() && self.state.layout().is_some_and(|layout| layout.due_list.is_expediting())
    }

    /// What is at the address must not be polled. It is surveyed again after a pause.
    pub fn reject(&mut self, problem: &str, now: Instant) -> Vec<Event> {
        (self.state, self.surveyed) = (PollState::default(), now);
        vec![Event::Rejected, self.presence.set_down(Outage::Unusable, problem, now)]
    }

    /// Counts as a failed try.
    pub fn port_failed(&mut self, now: Instant) -> Vec<Event> {
        self.doubt(now);
        match self.tries.unanswered(Reason::Io, self.context.config.polling.tries) {
            Attempt::MeterFails(reason) => {
                vec![Event::Unheard, self.go_down(Outage::Unreachable, reason.advice(), now)]
            }
            _ => vec![Event::Unheard],
        }
    }

    /// Tries it at once, as at the start.
    pub fn port_returned(&mut self) {
        self.tries = Tries::default();
        self.presence.end_pauses();
    }

    pub fn after_write(&mut self, cleared: Vec<Point>, now: Instant) -> Vec<Event> {
        self.start_over(now);
        self.presence.end_pauses();
        vec![Event::Written(cleared)]
    }

    /// Takes a reloaded config. The meter goes on undisturbed unless something that concerns it has changed.
    pub fn reconfigure(&mut self, new: MeterContext, now: Instant) {
        let keeps_profile = self.identity().is_some_and(|identity| new.catalog.profiles.contains(identity.profile()));
        let is_same_line = self.context.config == new.config && self.context.wire == new.wire;
        if !is_same_line || !(keeps_profile || self.context.catalog == new.catalog) {
            self.limits = Limits::default();
            self.doubt(now);
            self.presence.end_pauses();
        }
        self.context = new;
    }
}
