//! Which counters and sums a report has.

use super::query::ReportError;
use crate::config::{Member, Sum};
use crate::outputs::history::configured::Configured;
use crate::outputs::history::file::{KnownCounter, KnownMeter};
use crate::profile::{Counter, Labels};
use crate::util::text::suggest;

/// One counter of a meter or sum. It has a row for each period.
pub struct Subject<'a> {
    pub name: String,
    /// With the meter's labels beside its own.
    pub counter: Counter,
    pub parts: Parts<'a>,
}

/// None stands for a counter that the file does not have.
pub enum Parts<'a> {
    One(Option<&'a KnownCounter>),
    Sum(Vec<(i64, Option<&'a KnownCounter>)>),
}

impl Parts<'_> {
    /// Whether any reading has ever been other than 0.
    pub fn has_counted(&self) -> bool {
        let has_counted = |known: &KnownCounter| known.segments.iter().any(|segment| segment.last_value > 0);
        match self {
            Self::One(known) => known.is_some_and(has_counted),
            Self::Sum(terms) => terms.iter().any(|(_, known)| known.is_some_and(has_counted)),
        }
    }
}

pub struct ReportScope<'a> {
    pub index: &'a [KnownMeter],
    pub configured: &'a Configured,
    pub start: i64,
    pub end: i64,
}

impl<'a> ReportScope<'a> {
    /// The config's meters, those that have left it but have readings of the time, and the sums.
    pub fn everything(&self) -> Vec<Subject<'a>> {
        let former = self.index.iter().filter(|meter| !self.configured.has(&meter.name));
        let former = former.filter(|meter| meter.counters.iter().any(|known| self.is_recorded(known)));
        let names = self.configured.meters.iter().map(|(name, _)| name).chain(former.map(|meter| &meter.name));
        let meters = names.flat_map(|name| self.of_meter(&Member { meter: name.clone(), part: None }));
        meters.chain(self.configured.sums.iter().flat_map(|sum| self.of_sum(sum))).collect()
    }

    pub fn named(&self, name: &str) -> Result<Vec<Subject<'a>>, ReportError> {
        if let Some(sum) = self.configured.sums.iter().find(|sum| sum.name == name) {
            return Ok(self.of_sum(sum));
        }
        let member = Member::parse(name, |meter| self.configured.has(meter) || self.meter(meter).is_some());
        member.map(|member| self.of_meter(&member)).filter(|lines| !lines.is_empty()).ok_or_else(|| {
            let mut known = Vec::from_iter(self.configured.meters.iter().map(|(name, _)| &**name));
            known.extend(self.configured.sums.iter().map(|sum| &*sum.name));
            known.extend(self.index.iter().map(|meter| &*meter.name).filter(|name| !self.configured.has(name)));
            ReportError::Unknown(format!("there is no meter, channel, load or sum {name:?}: {}", suggest(name, &known)))
        })
    }

    fn meter(&self, name: &str) -> Option<&'a KnownMeter> {
        let had_the_name = |meter: &&KnownMeter| meter.former_names.iter().any(|former| former == name);
        let renamed = || self.index.iter().find(had_the_name).filter(|_| !self.configured.has(name));
        self.index.iter().find(|meter| meter.name == name).or_else(renamed)
    }

    fn is_recorded(&self, known: &KnownCounter) -> bool {
        known.segments.iter().any(|segment| segment.first_time < self.end && segment.last_time >= self.start)
    }

    /// Those that have readings of the time, or else all, so that a meter with no readings still has its rows.
    fn counters(&self, member: &Member) -> Vec<&'a KnownCounter> {
        let all = self.meter(&member.meter).into_iter().flat_map(|meter| &meter.counters);
        let item = member.part.map(|(kind, number)| format!("{kind}={number}"));
        let mut counters = Vec::from_iter(all.filter(|known| item.as_ref().is_none_or(|it| known.counter.item == *it)));
        if counters.iter().any(|known| self.is_recorded(known)) {
            counters.retain(|known| self.is_recorded(known));
        }
        counters
    }

    fn of_meter(&self, member: &Member) -> Vec<Subject<'a>> {
        let stored_labels = self.meter(&member.meter).map(|meter| &meter.labels);
        let labels = self.configured.labels_of(&member.meter).or(stored_labels).cloned().unwrap_or_default();
        let line = |counter: &Counter, known| Subject {
            name: member.meter.clone(),
            counter: Counter { labels: counter.labels.with(&labels), ..counter.clone() },
            parts: Parts::One(known),
        };
        match self.counters(member) {
            none if none.is_empty() && member.part.is_none() => vec![line(&Counter::main(), None)],
            counters => counters.into_iter().map(|known| line(&known.counter, Some(known))).collect(),
        }
    }

    /// A sum has the main counter, and each other that all of its members have.
    fn of_sum(&self, sum: &Sum) -> Vec<Subject<'a>> {
        let members = Vec::from_iter(sum.terms.iter().map(|(sign, member)| (*sign, self.as_totals(member))));
        let main = Counter::main();
        let of_first = members.first().into_iter().flat_map(|(_, counters)| counters).map(|(counter, _)| counter);
        let mut lines = Vec::new();
        for counter in [&main].into_iter().chain(of_first.filter(|counter| !counter.is_same(&main))) {
            let find = |own: &[(Counter, &'a KnownCounter)]| Some(own.iter().find(|it| it.0.is_same(counter))?.1);
            let terms = Vec::from_iter(members.iter().map(|(sign, counters)| (*sign, find(counters))));
            if counter.is_same(&main) || terms.iter().all(|(_, known)| known.is_some()) {
                lines.push(Subject { name: sum.name.clone(), counter: counter.clone(), parts: Parts::Sum(terms) });
            }
        }
        lines
    }

    /// A member's counters, each with what it counts as in a sum: a channel's energy is that member's whole.
    fn as_totals(&self, member: &Member) -> Vec<(Counter, &'a KnownCounter)> {
        let as_total = |known: &'a KnownCounter| match member.part {
            None => (!known.counter.is_of_part()).then(|| (known.counter.clone(), known)),
            Some((kind, _)) => {
                let name = known.counter.name.strip_prefix(kind)?.strip_prefix('_')?.to_owned();
                Some((Counter { name, item: String::new(), labels: Labels::default(), ..known.counter }, known))
            }
        };
        self.counters(member).into_iter().filter_map(as_total).collect()
    }
}
