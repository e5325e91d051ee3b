//! Expands a profile into the points that one meter has.

use std::collections::{BTreeMap, HashSet};
use std::sync::Arc;

use super::codec::Endian;
use super::decode::{Context, Decode, Decoded};
use super::facts::Facts;
use super::family::{Profile, Value};
use super::format::Repeat;
use super::vocabulary::Labels;
use crate::bus::Read;

/// What the user says of the items of one repeat, numbered from 1.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Selection {
    pub only: Option<Vec<u16>>,
    pub names: BTreeMap<u16, Arc<str>>,
    pub variables: BTreeMap<u16, String>,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Options {
    /// By the name of the repeat.
    pub selections: BTreeMap<String, Selection>,
    pub word_order: Option<Endian>,
}

impl Options {
    /// What the user says that this point's channel, load or slot measures.
    pub fn variable_of(&self, point: &Point) -> Option<&String> {
        let (repeat, _) = point.value.each.first()?;
        self.selections.get(&*repeat.name)?.variables.get(&point.item?)
    }
}

impl Value {
    /// Whether the register holds this value, given the variable that the user says it is set to.
    pub fn fits(&self, named: Option<&String>) -> bool {
        self.variable.as_ref().is_none_or(|needed| named.is_some_and(|named| named == needed || needed == "any"))
    }
}

/// One value at one address.
#[derive(Clone, Debug)]
pub struct Point {
    pub value: Arc<Value>,
    pub at: u16,
    /// The lowest bit, or the harmonic order.
    pub shift: u8,
    /// Its number in its first repeat.
    pub item: Option<u16>,
    pub labels: Labels,
}

impl PartialEq for Point {
    fn eq(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.value, &other.value)
            && (self.at, self.shift, self.item, &self.labels) == (other.at, other.shift, other.item, &other.labels)
    }
}

impl Point {
    /// The read of this point alone.
    pub fn read(&self) -> Read {
        Read { function: self.value.function, at: self.at, count: self.value.encoding.words }
    }

    pub fn decode(&self, words: &[u16], context: &Context) -> Decoded {
        self.value.encoding.decode(words, self.shift, context)
    }
}

/// A point that is partly expanded through its value's repeats.
#[derive(Clone)]
struct Branch {
    offset: u32,
    item: Option<u16>,
    last: u16,
    labels: Labels,
}

impl Profile {
    /// The points of a meter with these facts, by function and address.
    pub fn layout(&self, facts: &Facts, options: &Options) -> Vec<Point> {
        let mut points: Vec<_> = self.values.iter().flat_map(|value| self.points(value, facts, options)).collect();
        // Of the rows that name one series, the first that applies is used.
        let mut series = HashSet::new();
        let is_first = points
            .iter()
            .map(|point| point.value.metric.as_ref().is_none_or(|metric| series.insert((&metric.name, &point.labels))));
        let mut is_first = Vec::from_iter(is_first).into_iter();
        points.retain(|_| is_first.next() == Some(true));
        points.sort_by_key(Point::read);
        points.shrink_to_fit();
        points
    }

    pub(super) fn points(&self, value: &Arc<Value>, facts: &Facts, options: &Options) -> Vec<Point> {
        let mut points = self.expand(value, |repeat, item| include(value, repeat, item, facts, options));
        points.retain(|point| value.when.iter().all(|condition| condition.holds(facts, point.item)));
        points
    }

    /// Every point that `value` can have, whatever the meter's facts.
    pub fn all_points(&self, value: &Arc<Value>) -> Vec<Point> {
        self.expand(value, |_, _| Some(Labels::default()))
    }

    /// Every point that starts in one of these ranges.
    pub fn points_in(&self, ranges: &[[u16; 2]]) -> Vec<Point> {
        let points = self.values.iter().flat_map(|value| self.all_points(value));
        points.filter(|point| is_within(ranges, point.at)).collect()
    }

    /// `include` gives the further labels of each item to keep.
    fn expand(&self, value: &Arc<Value>, include: impl Fn(&Repeat, u16) -> Option<Labels>) -> Vec<Point> {
        let mut branches = vec![Branch { offset: 0, item: None, last: 0, labels: value.labels.clone() }];
        for (repeat, step) in &value.each {
            let items = (1..).zip(&repeat.values).filter_map(|(item, text)| Some((item, text, include(repeat, item)?)));
            let extend = |(item, text, further): (u16, &Arc<str>, Labels)| {
                let added = further.with(&[(repeat.label.clone(), text.clone())]);
                branches.iter().map(move |branch| Branch {
                    offset: branch.offset + u32::from(item - 1) * u32::from(*step),
                    item: branch.item.or(Some(item)),
                    last: item,
                    labels: branch.labels.with(&added),
                })
            };
            branches = items.flat_map(extend).collect();
        }
        branches.into_iter().filter_map(|branch| self.place(value, branch)).collect()
    }

    fn place(&self, value: &Arc<Value>, branch: Branch) -> Option<Point> {
        let per_word = u32::from(self.protocol.addresses_per_word);
        let encoding = &value.encoding;
        let (offset, shift) = match encoding.bits {
            Some((first, 1)) => {
                let (bit, width) = (u32::from(first) + branch.offset, encoding.kind.bits());
                (bit / width * u32::from(encoding.words) * per_word, (bit % width) as u8)
            }
            Some((first, _)) => (branch.offset, first),
            // The items of the last repeat are the orders from 2.
            None if encoding.decode == Some(Decode::HarmonicShare) => {
                (branch.offset, u8::try_from(branch.last + 1).ok()?)
            }
            None => (branch.offset, 0),
        };
        let at = u32::from(value.at) + offset;
        u16::try_from(at + u32::from(encoding.words) * per_word - 1).ok()?;
        Some(Point { value: value.clone(), at: at as u16, shift, item: branch.item, labels: branch.labels })
    }
}

/// Each range is a first and a last address.
pub fn is_within(ranges: &[[u16; 2]], at: u16) -> bool {
    ranges.iter().any(|[first, last]| (*first..=*last).contains(&at))
}

fn include(value: &Value, repeat: &Repeat, item: u16, facts: &Facts, options: &Options) -> Option<Labels> {
    let selection = options.selections.get(&*repeat.name);
    let listed = selection.and_then(|selection| Some(selection.only.as_ref()?.contains(&item)));
    if repeat.in_use.is_some() && repeat.in_use.as_deref() == value.fact.as_deref() {
        // Where the user lists the items, the fact is needed only for its label.
        return listed.is_none_or(|listed| listed && repeat.in_use_label.is_some()).then(Labels::default);
    }
    let usage = repeat.in_use.as_ref().map(|fact| facts.get(fact, Some(item)));
    if usage == Some(None) && (listed.is_none() || repeat.in_use_label.is_some()) {
        return None;
    }
    let usage = usage.flatten();
    let condition = repeat.when.get(&*repeat.values[usize::from(item - 1)]);
    let variable = selection.and_then(|selection| selection.variables.get(&item));
    let wanted = listed.unwrap_or(usage != Some(0.0))
        && condition.is_none_or(|condition| condition.holds(facts, None))
        && value.fits(variable);
    let chosen = usage.and_then(|usage| repeat.in_use_values.get((usage as usize).checked_sub(1)?));
    let name = selection.and_then(|selection| Some(("name".into(), selection.names.get(&item)?.clone())));
    wanted.then(|| repeat.in_use_label.clone().zip(chosen.cloned()).into_iter().chain(name).collect())
}
