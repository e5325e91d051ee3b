//! Identifies a meter, then reads what its values depend on, then which channels and loads it has in use.

use std::collections::BTreeSet;
use std::time::Duration;

use smart_default::SmartDefault;
use tokio::time::Instant;

use super::limits::Limits;
use super::plan::ValueSpan;
use super::request::{Purpose, Request};
use super::timing::MeterContext;
use crate::bus::Read;
use crate::profile::{Decoded, Identification, Identity, Image, Options, Point, Setup};

/// Ends the confirming of a setup, since a profile may take a fact from a register that never stands still.
const MOST_ROUNDS: usize = 3;

#[derive(SmartDefault)]
pub enum Survey {
    /// The answers so far. None is a refusal.
    #[default]
    Identifying(Vec<(Read, Option<u16>)>),
    Reading(SetupReader),
}

pub struct SetupReader {
    identity: Identity,
    image: Image,
    /// Setup values still to be read.
    missing: Vec<ValueSpan>,
    asked: BTreeSet<Read>,
    /// What each round of reading the setup has found, if it had to be confirmed.
    rounds: Vec<Vec<Decoded>>,
}

pub struct SurveyResult {
    pub identity: Identity,
    pub setup: Setup,
    pub image: Image,
}

pub enum SurveyStep {
    Ask(Request),
    Identified(Identity),
    Rejected(String),
    /// The setup is read once more before it is believed.
    Doubtful,
    /// No meter can have such a setup.
    Impossible,
    /// Enough is known to poll. A fuller result follows if the survey has more to read.
    Found(Box<SurveyResult>),
}

/// What the survey before this one found.
pub struct LastSurvey<'a> {
    pub setup: &'a Setup,
    pub image: &'a Image,
    /// False once zeros have lasted longer than a meter takes to start.
    pub may_be_starting: bool,
}

impl Survey {
    pub fn identity(&self) -> Option<&Identity> {
        match self {
            Self::Identifying(_) => None,
            Self::Reading(reader) => Some(&reader.identity),
        }
    }

    pub fn has_more(&self) -> bool {
        matches!(self, Self::Reading(reader) if !reader.missing.is_empty())
    }

    pub fn advance(
        &mut self,
        meter: &MeterContext,
        last: Option<LastSurvey>,
        limits: &Limits,
        now: Instant,
    ) -> SurveyStep {
        let answers = match self {
            Self::Identifying(answers) => answers,
            Self::Reading(reader) => return reader.advance(meter, last, limits, now),
        };
        match meter.catalog.identify(meter.config.pinned.as_ref(), answers) {
            Identification::Ask(read) => {
                let purpose = Purpose::Identification { is_first_question: answers.is_empty() };
                SurveyStep::Ask(Request { read, purpose, wanted: Vec::new(), made: now })
            }
            Identification::Rejected(problem) => SurveyStep::Rejected(problem),
            Identification::Found(identity) => {
                let (image, missing, asked, rounds) = Default::default();
                *self = Self::Reading(SetupReader { identity: identity.clone(), image, missing, asked, rounds });
                SurveyStep::Identified(identity)
            }
        }
    }

    /// Takes the reply to `read`. None is a refusal of everything in it.
    pub fn record(&mut self, read: Read, words: Option<&[u16]>) {
        match self {
            Self::Identifying(answers) => answers.push((read, words.and_then(|words| words.first().copied()))),
            Self::Reading(reader) => reader.record(read, words),
        }
    }
}

impl SetupReader {
    fn advance(&mut self, meter: &MeterContext, last: Option<LastSurvey>, limits: &Limits, now: Instant) -> SurveyStep {
        let options = &meter.config.options;
        loop {
            while let Some(banned) = self.missing.iter().find(|span| limits.banned_until(span.read) > Some(now)) {
                self.record(banned.read, None);
            }
            let planner = meter.planner(&self.identity, Duration::ZERO, limits);
            if let Some(&read) = planner.plan(self.missing.iter().copied()).first() {
                let wanted = planner.protocol.within(read, self.missing.iter().map(|span| span.read));
                return SurveyStep::Ask(Request { read, purpose: Purpose::Setup, wanted, made: now });
            }
            // What has been read may call for more: a module that is fitted has settings of its own.
            let setup = Setup::new(&self.identity, options, &self.image);
            self.missing = self.unasked(&setup, |point| !point.value.is_discovery());
            if self.missing.is_empty() {
                return self.end_round(setup, options, last);
            }
        }
    }

    /// A setup is read until two rounds agree if it has changed, or if it is the first and scales the values.
    fn end_round(&mut self, setup: Setup, options: &Options, last: Option<LastSurvey>) -> SurveyStep {
        let is_impossible = setup.has_zero_ratio(&self.image) || last.as_ref().is_some_and(|it| self.has_zeros(it));
        let is_news = last.as_ref().map_or(setup.scales_values(), |it| it.setup.essentials != setup.essentials);
        let is_confirmed = self.rounds.last() == Some(&setup.essentials) || self.rounds.len() >= MOST_ROUNDS;
        if (is_news || is_impossible) && !is_confirmed {
            self.rounds.push(setup.essentials);
            (self.image, self.asked) = Default::default();
            return SurveyStep::Doubtful;
        }
        if is_impossible {
            return SurveyStep::Impossible;
        }
        SurveyStep::Found(Box::new(self.conclude(setup, options, last)))
    }

    /// Whether the setup has turned to zeros: all of it, or, while the meter may be starting, part of one that scales.
    fn has_zeros(&self, last: &LastSurvey) -> bool {
        let is_zero = |words: &Option<Vec<u16>>| words.as_ref().map(|words| words.iter().all(|word| *word == 0));
        let is_blank = self.image.values().all(|words| is_zero(words) == Some(true));
        let was_set = |read| last.image.get(read).and_then(is_zero) == Some(false);
        let has_new_zero = self.image.iter().any(|(read, words)| is_zero(words) == Some(true) && was_set(read));
        let had_serial = !last.setup.serial.is_empty();
        (is_blank && had_serial) || (has_new_zero && last.may_be_starting && last.setup.scales_values())
    }

    /// The same meter keeps its channels and loads until they have been read again.
    fn conclude(&mut self, mut setup: Setup, options: &Options, last: Option<LastSurvey>) -> SurveyResult {
        if let Some(last) = last.filter(|last| last.setup.serial == setup.serial) {
            let known = self.image.len();
            for point in last.setup.points.iter().filter(|point| point.value.is_discovery()) {
                if let Some(words) = last.image.get(&point.read()) {
                    self.image.entry(point.read()).or_insert_with(|| words.clone());
                }
            }
            if self.image.len() > known {
                setup = Setup::new(&self.identity, options, &self.image);
            }
        }
        self.missing = self.unasked(&setup, |point| point.value.is_discovery() && !has_stuck(point, &setup));
        SurveyResult { identity: self.identity.clone(), setup, image: self.image.clone() }
    }

    fn unasked(&self, setup: &Setup, is_wanted: impl Fn(&Point) -> bool) -> Vec<ValueSpan> {
        let wanted = setup.points.iter().filter(|point| point.value.is_setup() && is_wanted(point));
        wanted.filter(|point| !self.asked.contains(&point.read())).map(ValueSpan::from).collect()
    }

    fn record(&mut self, read: Read, words: Option<&[u16]>) {
        let protocol = &self.identity.profile().protocol;
        for value in protocol.within(read, self.missing.iter().map(|span| span.read)) {
            let own_words = words.and_then(|words| protocol.words_of(read, words, value));
            self.image.insert(value, own_words.map(Vec::from));
            self.asked.insert(value);
        }
        self.missing.retain(|span| !protocol.covers(read, span.read));
    }
}

/// A `sticky` fact is not read again once it has been other than zero.
fn has_stuck(point: &Point, setup: &Setup) -> bool {
    let fact = point.value.fact.as_ref().and_then(|fact| setup.facts.get(fact, point.item));
    point.value.sticky && fact.is_some_and(|fact| fact != 0.0)
}
