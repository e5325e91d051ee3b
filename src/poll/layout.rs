//! An identified meter's points: the read for the next of them, and the values in its reply.

use std::ops::Range;
use std::sync::Arc;
use std::time::Duration;

use tokio::time::Instant;

use super::due_list::{DueList, LastTry};
use super::event::{Event, Gap, Notice};
use super::limits::Limits;
use super::load::Load;
use super::pace::Pressure;
use super::plan::{Planner, ValueSpan};
use super::request::{Purpose, Request, Task};
use super::survey::{LastSurvey, SurveyResult};
use super::timing::{MeterContext, reply_delay};
use crate::bus::{Read, Wire};
use crate::config::MeterConfig;
use crate::profile::{Counter, Group, Identity, Image, MeterInfo, Point, Setup};

/// Planning looks this many maximum-length reads to each side of a value. Values further off hardly matter.
const PLANNING_REACH: u16 = 2;

pub struct Layout {
    pub identity: Identity,
    pub due_list: DueList,
    pub load: Load,
    setup: Arc<Setup>,
    image: Image,
    /// The config and line settings that it was planned for.
    config: Arc<MeterConfig>,
    wire: Wire,
    /// The cheapest reads for all values at "0s", which are the same for every sweep.
    sweep: Vec<Read>,
}

impl Layout {
    /// Keeps the `last` layout, and so the age of each value, if the survey has found nothing new.
    pub fn renew(last: Option<Self>, found: SurveyResult, context: &MeterContext, now: Instant) -> (Self, Vec<Event>) {
        let last = last.filter(|last| last.has_setup_of(&found));
        let SurveyResult { identity, mut setup, image } = found;
        let mut events = vec![Event::Identified(Arc::new(MeterInfo::new(&identity, &setup)))];
        let values_hold = last.is_some();
        let is_unchanged =
            |last: &Self| last.setup.facts == setup.facts && last.config == context.config && last.wire == context.wire;

        let layout = if let Some(last) = last.filter(is_unchanged) {
            Self { image, config: context.config.clone(), ..last }
        } else {
            setup.keep_points(|point| context.config.polling.reads(point.value.group));
            let load = Load::of_meter(context, &identity, &setup.points, reply_delay(&identity, &setup));
            let due_list = DueList::new(&setup.points, &context.config, now);
            let (config, wire) = (context.config.clone(), context.wire);
            let layout =
                Self { identity, due_list, load, setup: Arc::new(setup), image, config, wire, sweep: Vec::new() };
            events.push(Event::LaidOut { setup: layout.setup.clone(), values_hold });
            events.extend(layout.notices(context).map(Event::Notice));
            layout
        };
        events.extend(layout.setup_samples());
        (layout, events)
    }

    fn notices(&self, context: &MeterContext) -> impl Iterator<Item = Notice> + use<> {
        let max_words = context.max_words(&self.identity);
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

    pub fn as_earlier(&self, may_be_starting: bool) -> LastSurvey<'_> {
        LastSurvey { setup: &self.setup, image: &self.image, may_be_starting }
    }

    pub fn has_setup_of(&self, found: &SurveyResult) -> bool {
        self.setup.essentials == found.setup.essentials
    }

    pub fn reply_delay(&self) -> Duration {
        reply_delay(&self.identity, &self.setup)
    }

    pub fn planner<'a>(&'a self, context: &MeterContext, limits: &'a Limits) -> Planner<'a> {
        context.planner(&self.identity, self.reply_delay(), limits)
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
        context: &MeterContext,
        limits: &Limits,
        pressure: Pressure,
        now: Instant,
    ) -> Option<Request> {
        let planner = context.planner(&self.identity, self.reply_delay(), limits);
        let (points, protocol) = (&self.setup.points, planner.protocol);
        let wanted = |among: Range<usize>| {
            let riders = among.filter(|index| *index == head || self.due_list.rides_along(*index, task, pressure, now));
            riders.map(|index| ValueSpan::from(&points[index]))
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

    /// Decodes every value in the reply, including those that the read only crossed.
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
        self.due_list.note(samples.iter().map(|(index, _)| *index), LastTry::Read(request.made));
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
        self.wanted_by(request).into_iter().all(|point| self.due_list.was_read_since(point, since))
    }

    /// Records `last` for the values that the request was for, and returns their points.
    pub fn skip(&mut self, request: &Request, last: LastTry) -> Vec<usize> {
        let points = self.wanted_by(request);
        self.due_list.note(points.iter().copied(), last);
        points
    }

    pub fn expedite_counters(&mut self) {
        let is_recorded = |point: &Point| point.value.metric.as_deref().is_some_and(Counter::is_recorded);
        self.due_list.expedite((0..self.setup.points.len()).filter(|index| is_recorded(&self.setup.points[*index])));
    }

    pub fn group_of(&self, point: usize) -> Group {
        self.setup.points[point].value.group
    }
}
