//! An identified meter's points: the read for the next of them, and the values in its reply.

use std::ops::Range;
use std::sync::Arc;
use std::time::Duration;

use tokio::time::Instant;

use super::agenda::{Agenda, Last};
use super::event::{Event, Gap, Notice};
use super::limits::Limits;
use super::load::Load;
use super::pace::Pressure;
use super::plan::{Planner, Span};
use super::request::{Purpose, Request, Task};
use super::survey::{Earlier, Findings};
use super::timing::{Surroundings, reply_delay};
use crate::bus::{Read, Wire};
use crate::config::MeterConfig;
use crate::profile::{Counter, Group, Identity, Image, MeterInfo, Point, Setup};

/// A read is planned among the values within this many of the longest reads. Those further off hardly bear on it.
const PLANNING_REACH: u16 = 2;

pub struct Layout {
    pub identity: Identity,
    pub agenda: Agenda,
    pub load: Load,
    setup: Arc<Setup>,
    image: Image,
    /// What it was made for.
    config: Arc<MeterConfig>,
    wire: Wire,
    /// The cheapest reads for all values at "0s", which are the same for every sweep.
    sweep: Vec<Read>,
}

impl Layout {
    /// Keeps the `last` layout, and so the age of each value, if the survey has found nothing new.
    pub fn renew(last: Option<Self>, found: Findings, around: &Surroundings, now: Instant) -> (Self, Vec<Event>) {
        let last = last.filter(|last| last.has_setup_of(&found));
        let Findings { identity, mut setup, image } = found;
        let mut events = vec![Event::Identified(Arc::new(MeterInfo::new(&identity, &setup)))];
        let values_hold = last.is_some();
        let is_unchanged =
            |last: &Self| last.setup.facts == setup.facts && last.config == around.config && last.wire == around.wire;

        let layout = if let Some(last) = last.filter(is_unchanged) {
            Self { image, config: around.config.clone(), ..last }
        } else {
            setup.keep_points(|point| around.config.polling.reads(point.value.group));
            let load = Load::of_meter(around, &identity, &setup.points, reply_delay(&identity, &setup));
            let agenda = Agenda::new(&setup.points, &around.config, now);
            let (config, wire) = (around.config.clone(), around.wire);
            let layout =
                Self { identity, agenda, load, setup: Arc::new(setup), image, config, wire, sweep: Vec::new() };
            events.push(Event::LaidOut { setup: layout.setup.clone(), values_hold });
            events.extend(layout.notices(around).map(Event::Notice));
            layout
        };
        events.extend(layout.setup_samples());
        (layout, events)
    }

    fn notices(&self, around: &Surroundings) -> impl Iterator<Item = Notice> + use<> {
        let max_words = around.max_words(&self.identity);
        let long = self.setup.points.iter().map(Point::read).find(|read| read.count > max_words);
        let unknown = self.identity.code.filter(|_| self.identity.variant().is_none());
        let unknown = unknown.map(|code| Notice::UnknownCode { code, model: self.identity.model.name().to_owned() });
        long.map(Notice::LongValue).into_iter().chain(unknown)
    }

    /// The values that the survey has read.
    fn setup_samples(&self) -> Vec<Event> {
        let (mut samples, mut refused, mut lacks_channels) = (Vec::new(), Vec::new(), false);
        for (index, point) in self.setup.points.iter().enumerate().filter(|(_, point)| point.value.is_setup()) {
            if self.image.get(&point.read()) == Some(&None) && point.value.if_refused.is_none() {
                lacks_channels |= point.value.is_discovery();
                refused.push(index);
            } else if point.value.metric.is_some() {
                samples.push((index, self.setup.decode(point, &self.config.options, &self.image)));
            }
        }
        let mut events = vec![Event::Samples(samples), Event::Missed(refused, Gap::Refused)];
        events.extend(lacks_channels.then_some(Event::SetupMissed(Gap::Refused)));
        events
    }

    pub fn as_earlier(&self, may_be_starting: bool) -> Earlier<'_> {
        Earlier { setup: &self.setup, image: &self.image, may_be_starting }
    }

    pub fn has_setup_of(&self, findings: &Findings) -> bool {
        self.setup.essentials == findings.setup.essentials
    }

    pub fn reply_delay(&self) -> Duration {
        reply_delay(&self.identity, &self.setup)
    }

    pub fn planner<'a>(&'a self, around: &Surroundings, limits: &'a Limits) -> Planner<'a> {
        around.planner(&self.identity, self.reply_delay(), limits)
    }

    /// Call this when the meter's limits have changed.
    pub fn replan(&mut self) {
        self.sweep.clear();
    }

    /// The cheapest read for the point `head`, planned together with the values that may ride along.
    pub fn request(
        &mut self,
        head: usize,
        task: Task,
        around: &Surroundings,
        limits: &Limits,
        pressure: Pressure,
        now: Instant,
    ) -> Option<Request> {
        let planner = around.planner(&self.identity, self.reply_delay(), limits);
        let (points, protocol) = (&self.setup.points, planner.protocol);
        let wanted = |among: Range<usize>| {
            let riders = among.filter(|index| *index == head || self.agenda.rides_along(*index, task, pressure, now));
            riders.map(|index| Span::from(&points[index]))
        };
        let first = points.get(head)?.read();
        let covering = |plan: &[Read]| plan.iter().copied().find(|read| protocol.covers(*read, first));
        let read = if task == Task::FlatOut {
            if covering(&self.sweep).is_none() {
                self.sweep = planner.plan(wanted(0..points.len()));
            }
            covering(&self.sweep)?
        } else {
            let reach = PLANNING_REACH * planner.max_words * protocol.addresses_per_word;
            let near = self.starting_in(
                first.function,
                first.at.saturating_sub(reach),
                u32::from(first.at) + u32::from(reach),
            );
            covering(&planner.plan(wanted(near)))?
        };
        let inside = wanted(self.starting_in(read.function, read.at, protocol.end(read)));
        let wanted = protocol.within(read, inside.map(|span| span.read));
        Some(Request { read, purpose: Purpose::Values, wanted, made: now })
    }

    /// The points that start at `from` or later, and before `end`.
    fn starting_in(&self, function: u8, from: u16, end: u32) -> Range<usize> {
        let before = |at: u32| {
            self.setup.points.partition_point(|point| (point.value.function, point.at.into()) < (function, at))
        };
        before(from.into())..before(end)
    }

    fn polled_within(&self, read: Read) -> impl Iterator<Item = (usize, &Point)> {
        let protocol = &self.identity.profile().protocol;
        self.starting_in(read.function, read.at, protocol.end(read))
            .map(|index| (index, &self.setup.points[index]))
            .filter(move |(_, point)| protocol.covers(read, point.read()) && !point.value.is_setup())
    }

    /// Every value in the reply, also those that it only passed over.
    pub fn answered(&mut self, request: &Request, words: &[u16]) -> Vec<Event> {
        let (context, protocol) = (self.setup.context(&self.config.options), &self.identity.profile().protocol);
        let mut samples = Vec::new();
        for (index, point) in self.polled_within(request.read) {
            let means_something_else_here = point.value.alone && point.read() != request.read;
            if let (Some(words), false) =
                (protocol.words_of(request.read, words, point.read()), means_something_else_here)
            {
                samples.push((index, point.decode(words, &context)));
            }
        }
        self.agenda.note(samples.iter().map(|(index, _)| *index), Last::Read(request.made));
        let lacks_ratio = |index: usize| self.setup.points[index].value.encoding.factor(&self.setup.facts).is_none();
        let unscaled = Vec::from_iter(samples.iter().map(|(index, _)| *index).filter(|index| lacks_ratio(*index)));
        let missed = (!unscaled.is_empty()).then_some(Event::Missed(unscaled, Gap::Refused));
        [Event::Samples(samples)].into_iter().chain(missed).collect()
    }

    /// The points that the request is for.
    fn wanted_by(&self, request: &Request) -> Vec<usize> {
        let wanted = self.polled_within(request.read).filter(|(_, point)| request.wanted.contains(&point.read()));
        wanted.map(|(index, _)| index).collect()
    }

    /// Whether the meter has given every value that the request is for since that time.
    pub fn has_given(&self, request: &Request, since: Instant) -> bool {
        self.wanted_by(request).into_iter().all(|point| self.agenda.was_read_since(point, since))
    }

    /// Leaves the values that the request was for, and gives their points.
    pub fn leave(&mut self, request: &Request, last: Last) -> Vec<usize> {
        let points = self.wanted_by(request);
        self.agenda.note(points.iter().copied(), last);
        points
    }

    pub fn hurry_counters(&mut self) {
        let is_recorded = |point: &Point| point.value.metric.as_deref().is_some_and(Counter::is_recorded);
        self.agenda.hurry((0..self.setup.points.len()).filter(|index| is_recorded(&self.setup.points[*index])));
    }

    pub fn group_of(&self, point: usize) -> Group {
        self.setup.points[point].value.group
    }
}
