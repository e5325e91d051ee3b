//! Works out a meter's facts, texts and points from its setup registers.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::decode::{Context, Decoded};
use super::facts::Facts;
use super::format::Info;
use super::identify::Identity;
use super::layout::{Options, Point};
use crate::bus::Read;
use crate::util::shared::Pool;

/// A meter's points are many small blocks. Made anew for each meter at each reload, they would fragment the heap.
static POINTS: Pool<Vec<Point>> = Pool::new();

/// The words of each setup point that has been read. None is a refusal.
pub type Image = BTreeMap<Read, Option<Vec<u16>>>;

#[derive(Default)]
pub struct Setup {
    pub facts: Facts,
    /// The facts and texts that values depend on, which leaves out which channels and loads are in use.
    pub essentials: Vec<Decoded>,
    pub serial: String,
    pub firmware: String,
    pub points: Arc<Vec<Point>>,
}

impl Setup {
    pub fn new(identity: &Identity, options: &Options, image: &Image) -> Self {
        let profile = identity.profile();
        let mut setup = Self { facts: identity.traits(), ..Self::default() };
        for value in profile.values.iter().filter(|value| value.is_setup()) {
            for point in profile.points(value, &setup.facts, options) {
                let decoded = match image.get(&point.read()) {
                    Some(Some(words)) => point.decode(words, &setup.context(options)),
                    Some(None) => value.if_refused.map_or(Decoded::Absent, Decoded::Number),
                    None => continue,
                };
                match (&decoded, &value.fact, value.info) {
                    (Decoded::Number(number), Some(fact), _) => setup.facts.set(fact.clone(), point.item, *number),
                    (_, Some(fact), _) if value.is_discovery() => setup.facts.set(fact.clone(), point.item, 0.0),
                    (Decoded::Text(text), _, Some(Info::Serial)) => setup.serial.clone_from(text),
                    (Decoded::Text(text), _, Some(Info::Firmware)) => setup.firmware.clone_from(text),
                    (Decoded::Text(text), _, Some(Info::Revision)) if !setup.firmware.is_empty() => {
                        setup.firmware += &format!(".{text}");
                    }
                    _ => {}
                }
                if !value.is_discovery() {
                    setup.essentials.push(decoded);
                }
            }
        }
        let mut points = profile.layout(&setup.facts, options);
        for point in points.iter_mut().filter(|point| point.value.encoding.is_text()) {
            if let Decoded::Text(text) = setup.decode(point, options, image) {
                point.labels = point.labels.with(&[("value".into(), text.into())]);
            }
        }
        Self { points: points.into(), ..setup }
    }

    /// Keeps only these points, in one copy for all like meters.
    pub fn keep_points(&mut self, is_kept: impl Fn(&Point) -> bool) {
        let mut points = Arc::unwrap_or_clone(std::mem::take(&mut self.points));
        points.retain(is_kept);
        self.points = POINTS.share(points);
    }

    /// Whether any value is multiplied by a ratio.
    pub fn scales_values(&self) -> bool {
        self.points.iter().any(|point| !point.value.encoding.times.is_empty())
    }

    /// Whether a ratio that values are multiplied by reads 0.
    pub fn has_zero_ratio(&self, image: &Image) -> bool {
        let is_ratio =
            |fact: &str| self.points.iter().any(|point| point.value.encoding.times.iter().any(|ratio| ratio == fact));
        let is_useless_ratio = |fact: &str| is_ratio(fact) && self.facts.get(fact, None).is_none_or(|it| it <= 0.0);
        let is_zero = |point: &&Point| {
            let words = image.get(&point.read()).and_then(Option::as_ref);
            words.is_some_and(|words| words.iter().all(|word| *word == 0))
        };
        self.points.iter().filter(is_zero).any(|point| point.value.fact.as_deref().is_some_and(is_useless_ratio))
    }

    pub fn decode(&self, point: &Point, options: &Options, image: &Image) -> Decoded {
        let words = image.get(&point.read()).and_then(Option::as_ref);
        words.map_or(Decoded::Absent, |words| point.decode(words, &self.context(options)))
    }

    /// A guess for planning: every condition met, and only the channels and loads that the config lists.
    pub fn assumed(identity: &Identity, options: &Options) -> Self {
        let mut facts = identity.traits();
        for value in &identity.profile().values {
            if let Some(fact) = &value.fact {
                facts.set(fact.clone(), None, f64::from(!value.is_discovery()));
            }
        }
        Self { points: identity.profile().layout(&facts, options).into(), facts, ..Self::default() }
    }

    pub fn context(&self, options: &Options) -> Context<'_> {
        Context {
            facts: &self.facts,
            word_order: options.word_order,
            local_time: &|| jiff::ZonedDateTime::now().datetime(),
        }
    }
}
