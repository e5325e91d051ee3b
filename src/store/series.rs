//! The series of a meter's layout, and which point feeds which.

use std::sync::Arc;

use crate::poll::PollClass;
use crate::profile::{Counter, Group, Labels, Metric, Point};
use crate::util::shared::Pool;

/// Like meters share one table, which saves memory and keeps a scrape within the processor's cache.
static TABLES: Pool<Table> = Pool::new();

#[derive(Debug, PartialEq)]
pub struct Series {
    pub metric: Arc<Metric>,
    pub labels: Labels,
    pub group: Group,
    /// What the history calls it, if it goes there.
    pub counter: Option<Arc<Counter>>,
    pub(super) class: PollClass,
    pub(super) origin: Origin,
    /// The labels as `/metrics` prints them, each after a comma.
    pub(super) label_text: Box<str>,
    /// What it is on the meter, whatever the user calls its channel or load.
    pub(super) key: Arc<str>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Origin {
    Gauge,
    /// A gauge that is left out until it has been other than zero.
    OnceNonzero,
    /// With the least by which it can change.
    Counter {
        step: f64,
    },
    /// Counted by the exporter: how often the point has come to be on, or off.
    Edges {
        to_on: bool,
    },
}

impl Series {
    fn new(metric: Arc<Metric>, point: &Point, origin: Origin) -> Self {
        let own_labels: Vec<_> = point.labels.iter().filter(|(label, _)| **label != *"name").cloned().collect();
        let counter = Counter::of(&metric, &point.labels).map(Arc::new);
        let key = counter.as_ref().map_or_else(|| format!("{}{}", metric.name, label_text(&own_labels)), |it| it.key());
        let label_text = label_text(&point.labels).into();
        let (group, class) = (point.value.group, PollClass::of(point));
        Self { metric, labels: point.labels.clone(), group, counter, class, origin, label_text, key: key.into() }
    }

    /// Whether it is the counter that every meter has.
    pub(super) fn is_main(&self) -> bool {
        &*self.key == Counter::MAIN_KEY
    }

    pub fn is_derived(&self) -> bool {
        matches!(self.origin, Origin::Edges { .. })
    }

    pub(super) fn is_of(&self, point: &Point) -> bool {
        point.value.metric.as_ref().is_some_and(|metric| metric.name == self.metric.name)
            && point.labels.iter().all(|(label, value)| self.labels.get(label) == Some(value))
    }
}

#[derive(Default, PartialEq)]
pub struct Table {
    /// In the order of their metric's name, and then of their address.
    pub series: Vec<Series>,
    /// Pairs of a point and a series that it feeds, sorted.
    feeds: Vec<(u32, u32)>,
    /// The point of the main counter, and its resolution.
    pub(super) main_point: Option<(usize, f64)>,
}

impl Table {
    pub fn new(points: &[Point]) -> Arc<Self> {
        let mut all = Vec::new();
        for (index, point) in (0..).zip(points) {
            let Some(metric) = &point.value.metric else { continue };
            let origin = match point.value.once_nonzero {
                _ if metric.is_counter() => Origin::Counter { step: point.value.encoding.step() },
                true => Origin::OnceNonzero,
                false => Origin::Gauge,
            };
            all.push((index, Series::new(metric.clone(), point, origin)));
            if let Some((counter, level)) = metric.edges() {
                all.push((index, Series::new(counter, point, Origin::Edges { to_on: level != 0.0 })));
            }
        }
        all.sort_by(|(_, a), (_, b)| a.metric.name.cmp(&b.metric.name));
        let mut feeds: Vec<_> = (0..).zip(&all).map(|(series, (point, _))| (*point, series)).collect();
        feeds.sort_unstable();
        let main = all.iter().find(|(_, series)| series.is_main()).map(|(point, _)| *point as usize);
        let main_point = main.map(|point| (point, points[point].value.encoding.step()));
        TABLES.share(Self { series: all.into_iter().map(|(_, series)| series).collect(), feeds, main_point })
    }

    /// The indexes of the series that this point feeds.
    pub fn fed_by(&self, point: usize) -> impl Iterator<Item = usize> {
        let first = self.feeds.partition_point(|(own, _)| (*own as usize) < point);
        self.feeds[first..]
            .iter()
            .take_while(move |(own, _)| *own as usize == point)
            .map(|(_, series)| *series as usize)
    }
}

/// Each label after a comma, with its value escaped.
pub fn label_text(labels: &[(impl AsRef<str>, impl AsRef<str>)]) -> String {
    let mut text = String::new();
    for (name, value) in labels {
        text.extend([",", name.as_ref(), "=\""]);
        for c in value.as_ref().chars() {
            match c {
                '\\' | '"' => text.extend(['\\', c]),
                '\n' => text.push_str("\\n"),
                c => text.push(c),
            }
        }
        text.push('"');
    }
    text
}
