//! One meter's polling: what to ask it next, and what each outcome means.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use tokio::time::Instant;

use super::limits::{Lesson, Limits};
use super::load::Load;
use super::pace::{planner, target};
use super::presence::{Presence, Status};
use super::survey::Survey;
use super::sweep::Sweep;
use crate::bus::{Outcome, Read, Reason, Target, Wire};
use crate::config::MeterConfig;
use crate::profile::{Catalog, Group, Identity};
use crate::store::{MeterState, Series, Shared};

/// Silence can be bad luck, so a single value is taken to be refused only after this many rounds of tries.
const ROUNDS_TO_BAN: u32 = 3;

/// What a read is for.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Task {
    Survey,
    Poll { group: Group, hurry: bool },
}

pub struct Meter {
    pub config: Arc<MeterConfig>,
    pub state: Shared<MeterState>,
    pub(super) catalog: Catalog,
    pub(super) wire: Wire,
    pub(super) presence: Presence,
    pub(super) survey: Option<Survey>,
    pub(super) sweep: Option<Sweep>,
    /// Whether `sweep` still describes the meter, so that its values may be read.
    pub(super) trusted: bool,
    /// Everything is to be read now, whatever its interval.
    pub(super) restarted: bool,
    /// `sweep` was laid out for an earlier config.
    pub(super) reconfigured: bool,
    pub(super) adopted: Option<Instant>,
    pub(super) limits: Limits,
    pub(super) load: Load,
    /// Failed tries in a row of reads that the meter may be refusing.
    strikes: BTreeMap<Read, u32>,
    fence_failed: bool,
    /// Warnings that are logged once.
    logged: Vec<&'static str>,
}

impl Meter {
    pub fn new(config: Arc<MeterConfig>, state: Shared<MeterState>, catalog: Catalog, wire: Wire) -> Self {
        Self {
            config,
            state,
            catalog,
            wire,
            presence: Presence::default(),
            survey: Some(Survey::default()),
            sweep: None,
            trusted: false,
            restarted: false,
            reconfigured: false,
            adopted: None,
            limits: Limits::default(),
            load: Load::default(),
            strikes: BTreeMap::new(),
            fence_failed: false,
            logged: Vec::new(),
        }
    }

    /// Takes a reloaded config. It goes on undisturbed unless something that concerns it has changed.
    pub fn reconfigure(&mut self, new: Meter) {
        let same_profile = self.identity().is_some_and(|identity| new.catalog.profiles.contains(identity.profile()));
        if self.config != new.config || self.wire != new.wire || !(same_profile || self.catalog == new.catalog) {
            (self.reconfigured, self.limits) = (true, Limits::default());
            self.distrust();
            self.hasten();
        }
        (self.config, self.catalog, self.wire) = (new.config, new.catalog, new.wire);
    }

    pub fn identity(&self) -> Option<&Identity> {
        self.survey
            .as_ref()
            .and_then(|survey| survey.identity.as_ref())
            .or(self.sweep.as_ref().map(|sweep| &sweep.identity))
    }

    pub fn is_surveying(&self) -> bool {
        self.survey.is_some()
    }

    pub fn is_identifying(&self) -> bool {
        self.survey.as_ref().is_some_and(|survey| survey.identity.is_none())
    }

    pub fn is_up(&self) -> bool {
        self.presence.status == Status::Up
    }

    pub fn has_been_tried(&self) -> bool {
        self.presence.status != Status::Unknown || self.presence.failures > 0
    }

    pub fn is_silent(&self) -> bool {
        self.presence.status == Status::Silent
    }

    /// Whether its next request is likely to meet silence.
    pub(super) fn is_probe(&self) -> bool {
        !self.is_up() && self.presence.failures > 0
    }

    pub fn load(&self) -> Load {
        if self.is_up() { self.load } else { Load::default() }
    }

    pub fn is_due(&self, group: Group) -> bool {
        self.sweep.as_ref().is_some_and(|sweep| sweep.is_due(group))
    }

    pub fn release(&mut self, group: Group, now: Instant) {
        let Some(sweep) = &mut self.sweep else { return };
        if self.limits.forget(now) {
            self.strikes.clear();
            sweep.replan();
        }
        sweep.release(group, &self.limits, now);
    }

    /// Publishes nothing more until the meter has been identified and its setup read.
    pub fn distrust(&mut self) {
        (self.trusted, self.survey) = (false, Some(Survey::default()));
    }

    /// Tries it at once, as at the start.
    pub fn port_returned(&mut self) {
        self.presence.failures = 0;
        self.hasten();
    }

    pub(super) fn hasten(&mut self) {
        self.presence.hasten();
    }

    /// Reads everything again, and believes a drop of the counters that the write reset.
    pub fn after_write(&mut self, is_reset: impl Fn(&Series) -> bool, now: Instant) {
        self.state.lock().readings.expect_reset(is_reset, now);
        self.restarted = true;
        self.distrust();
        self.hasten();
    }

    pub fn target(&self) -> Target {
        let known_delay = self.sweep.as_ref().map_or(Duration::ZERO, Sweep::reply_delay);
        // A meter whose delay is not known yet gets the longest, but a dead one costs that only now and then.
        let patient = match self.presence.failures {
            0 => !self.trusted && self.presence.last_heard.is_some(),
            failures => !self.is_up() && failures % 3 == 2,
        };
        let profile = self.identity().map(|identity| &**identity.profile());
        let mut known = target(&self.config, &self.catalog, profile, Some(known_delay).filter(|_| !patient));
        // A meter that was down may have been replaced by one that needs a longer gap.
        if !self.is_up() && self.is_identifying() {
            known.gap = known.gap.max(target(&self.config, &self.catalog, None, None).gap);
        }
        known
    }

    /// None if the task needs no read after all.
    pub fn next_read(&mut self, task: Task, now: Instant) -> Option<Read> {
        let last_sure = self.presence.last_heard.max(self.adopted);
        if self.trusted && self.menu_time().zip(last_sure).is_some_and(|(menu_time, sure)| now > sure + menu_time) {
            self.distrust();
        }
        let Task::Poll { group, hurry } = task else { return self.next_survey_read(now) };
        let sweep = self.sweep.as_mut().filter(|_| self.trusted)?;
        let identity = sweep.identity.clone();
        sweep.next_read(group, hurry, &planner(&self.config, &identity, self.wire, sweep.reply_delay(), &self.limits))
    }

    /// What the read should take on the wire.
    pub fn cost(&self, read: Read) -> Option<Duration> {
        let sweep = self.sweep.as_ref()?;
        Some(planner(&self.config, &sweep.identity, self.wire, sweep.reply_delay(), &self.limits).cost.of(read))
    }

    fn menu_time(&self) -> Option<Duration> {
        Some(self.identity()?.profile().protocol.menu_time).filter(|time| !time.is_zero())
    }

    pub fn apply(&mut self, task: Task, read: Read, outcome: &Outcome, now: Instant) {
        let shared = self.state.clone();
        let state = &mut *shared.lock();
        state.health.requests += 1;
        let error = match *outcome {
            Outcome::Refused(_) | Outcome::Busy { .. } => Some(Reason::Exception),
            Outcome::Failed { reason, .. } => Some(reason),
            _ => None,
        };
        if let Some(reason) = error {
            tracing::debug!(meter = self.config.name, "reading {read}: {outcome:?}");
            state.health.errors[reason as usize] += 1;
            state.health.last_error = Some((reason, now));
        }
        if matches!(
            outcome,
            Outcome::Words(_) | Outcome::Refused(_) | Outcome::Busy { .. } | Outcome::Fenced { settled: true }
        ) {
            self.presence.heard(state, now);
        }
        match *outcome {
            Outcome::Words(ref words) => self.answered(task, read, words, state, now),
            Outcome::Refused(code) => self.refused(task, read, Some(code), state, now),
            Outcome::Busy { fence, .. } => self.strike(task, read, !fence, state, now),
            Outcome::Fenced { .. } => {}
            Outcome::Dropped => self.strike(task, read, false, state, now),
            Outcome::Failed { reason, fence } => {
                // Only where the meter has just answered something else can its silence be about this read.
                if !fence && self.presence.failures == 0 {
                    self.strike(task, read, matches!(reason, Reason::Timeout | Reason::Exception), state, now);
                }
                self.fence_failed |= fence;
                self.failed(reason, Status::Silent, state, now);
            }
        }
    }

    /// Counts as a failed try.
    pub fn port_failed(&mut self, now: Instant) {
        let shared = self.state.clone();
        self.failed(Reason::Io, Status::Unreachable, &mut shared.lock(), now);
    }

    fn failed(&mut self, reason: Reason, down: Status, state: &mut MeterState, now: Instant) {
        self.presence.failures = self.presence.failures.saturating_add(1);
        state.failing_since.get_or_insert(now);
        if self.presence.failures >= self.config.polling.tries {
            self.presence.set_down(&self.config.name, down, reason.advice(), state, now);
            self.restarted = true;
            self.distrust();
        } else if self.trusted
            && (reason == Reason::Io
                || self.menu_time().is_some() && matches!(reason, Reason::Timeout | Reason::Exception))
        {
            self.distrust();
        }
    }

    fn answered(&mut self, task: Task, read: Read, words: &[u16], state: &mut MeterState, now: Instant) {
        self.strikes.remove(&read);
        self.limits.answered(read);
        match (task, &mut self.survey, &mut self.sweep) {
            (Task::Survey, Some(survey), _) => survey.record(read, Some(words)),
            (Task::Poll { .. }, _, Some(sweep)) if self.trusted => {
                sweep.publish(read, words, &self.config.options, state, now);
                self.presence.set_up(&self.config.name, state, now);
            }
            _ => {}
        }
    }

    /// The wanted values within a read; none for an identification.
    fn values_in(&self, task: Task, read: Read) -> Vec<Read> {
        match (task, &self.survey, &self.sweep) {
            (Task::Survey, Some(Survey { identity: Some(identity), missing, .. }), _) => missing
                .iter()
                .map(|span| span.read)
                .filter(|value| identity.profile().protocol.covers(read, *value))
                .collect(),
            (Task::Poll { .. }, _, Some(sweep)) => sweep.due_within(read),
            _ => Vec::new(),
        }
    }

    /// Counts a failed try of a read. Where it `may_be_refusal`, enough of them are taken for one.
    fn strike(&mut self, task: Task, read: Read, may_be_refusal: bool, state: &mut MeterState, now: Instant) {
        let strikes = self.strikes.entry(read).or_default();
        *strikes += 1;
        let (strikes, tries) = (*strikes, self.config.polling.tries.max(2));
        if strikes % tries != 0 {
            return;
        }
        // Where fences fail too, the line may be at fault, so nothing is left out for it.
        let is_conclusive = !std::mem::take(&mut self.fence_failed);
        if !is_conclusive {
            self.strikes.remove(&read);
        }
        let values = self.values_in(task, read);
        let protocol = self.identity().map(|identity| &identity.profile().protocol);
        let is_wide = protocol.is_some_and(|protocol| read.count > protocol.fallback_words);
        let can_split = protocol.is_some_and(|protocol| Limits::split(protocol, &values).is_some());
        let is_later_question =
            task == Task::Survey && values.is_empty() && self.survey.as_ref().is_some_and(Survey::has_answers);
        let has_failed_before = strikes >= ROUNDS_TO_BAN * tries || self.limits.isolates(read);
        if may_be_refusal && (can_split || is_conclusive && (is_later_question || has_failed_before)) {
            self.refused(task, read, None, state, now);
            // The search for a silent register goes one step a round, or it would hold up every other meter.
            if is_wide || !can_split || task == Task::Survey {
                return;
            }
        }
        match (task, &mut self.sweep) {
            (Task::Poll { .. }, Some(sweep)) => sweep.give_up(read, false, state, now),
            _ if self.trusted => self.presence.postpone(now),
            _ => {
                let problem =
                    "it answers, but not with its model and setup: it may be busy or faulty, or the line noisy";
                self.presence.set_down(&self.config.name, Status::Rejected, problem, state, now);
                self.restarted = true;
            }
        }
    }

    fn refused(&mut self, task: Task, read: Read, code: Option<u8>, state: &mut MeterState, now: Instant) {
        self.strikes.remove(&read);
        let values = self.values_in(task, read);
        let profile = self.identity().filter(|_| !values.is_empty()).map(|identity| identity.profile().clone());
        let lesson = profile.as_ref().map(|profile| self.limits.refused(&profile.protocol, read, &values, code, now));
        match (task, &mut self.survey, &mut self.sweep, &lesson) {
            (Task::Survey, Some(survey), _, None | Some(Lesson::Banned)) => survey.record(read, None),
            (Task::Poll { .. }, _, Some(sweep), Some(Lesson::Banned)) => sweep.give_up(read, true, state, now),
            (_, _, Some(sweep), _) => sweep.replan(),
            _ => {}
        }
        match (lesson, profile) {
            (Some(Lesson::Narrowed), Some(profile)) => {
                let words = profile.protocol.fallback_words;
                self.warn_once("wide", format!("the meter refused wide reads: falling back to {words} words a read"));
            }
            (Some(Lesson::Banned), _) => {
                let group = if let Task::Poll { group, .. } = task { group } else { Group::Setup }.name();
                let message =
                    format!("the meter refuses {read} ({group}): what it refuses is left out, and tried again rarely");
                self.warn_once(group, message);
            }
            _ => {}
        }
    }

    pub(super) fn warn_once(&mut self, subject: &'static str, message: String) {
        if !self.logged.contains(&subject) {
            self.logged.push(subject);
            tracing::warn!(meter = self.config.name, "{message}");
        }
    }
}
