//! How much of a bus the configured intervals ask for.

use std::collections::HashMap;
use std::iter::Sum;
use std::sync::Arc;
use std::time::Duration;

use super::limits::Limits;
use super::pace::planner;
use super::plan::{Planner, Span};
use super::schedule::STATUS_WEIGHT;
use crate::config::{BusConfig, Intervals, MeterConfig};
use crate::profile::{Catalog, Group, Identity, Point, Setup};

const MOST_ROUNDS: usize = 10_000;

/// Shares of the bus's time; 1 fills it. Groups at "0s" take what is left, and are not counted.
#[derive(Clone, Copy, Debug, Default)]
pub struct Load {
    pub status: f64,
    pub total: f64,
}

impl Sum for Load {
    fn sum<I: Iterator<Item = Self>>(loads: I) -> Self {
        loads
            .fold(Self::default(), |sum, load| Self { status: sum.status + load.status, total: sum.total + load.total })
    }
}

impl Load {
    /// Groups that fall due together share reads, so this plays the schedule through for a while.
    pub(super) fn of_meter(planner: &Planner, points: &[Point], intervals: &Intervals) -> Self {
        let intervals = intervals.map(|interval| interval.filter(|interval| !interval.is_zero()));
        let mut known = HashMap::new();
        let mut cost = |due: [bool; Group::COUNT]| {
            *known.entry(due).or_insert_with(|| {
                let spans = points.iter().filter(|point| due[point.value.group as usize]).map(Span::from);
                planner.plan(spans).into_iter().map(|read| planner.cost.of(read)).sum::<Duration>()
            })
        };
        let Some(longest) = intervals.into_iter().flatten().max() else { return Self::default() };
        let mut next = intervals.map(|interval| interval.map(|_| Duration::ZERO));
        let (mut now, mut busy) = (Duration::ZERO, Duration::ZERO);
        for _ in 0..MOST_ROUNDS {
            busy += cost(next.map(|at| at == Some(now)));
            next = std::array::from_fn(|group| Some(next[group]? + intervals[group]? * u32::from(next[group]? == now)));
            now = next.into_iter().flatten().min().unwrap_or(longest);
            if now >= longest {
                break;
            }
        }
        let total = busy.div_duration_f64(now);
        let status = intervals[Group::Status as usize]
            .map_or(0.0, |interval| cost(Group::ALL.map(|group| group == Group::Status)).div_duration_f64(interval));
        Self { status: status.min(total), total }
    }

    /// Without asking any meter. One that is not pinned counts as an EM540.
    pub fn estimate(bus: &BusConfig, catalog: &Catalog) -> Self {
        let typical = catalog.find("em540").ok().map(|(model, _)| model);
        let of_meter = |meter: &MeterConfig| {
            let identity = Identity { model: meter.pinned.clone().or(typical.clone())?, code: None };
            let limits = Limits::default();
            let planner = planner(meter, &identity, bus.port.wire, Duration::ZERO, &limits);
            Some(Self::of_meter(&planner, &Setup::assumed(&identity, &meter.options).points, &meter.polling.intervals))
        };
        let alike = |a: &Arc<MeterConfig>, b: &Arc<MeterConfig>| {
            (&a.pinned, a.polling, &a.options) == (&b.pinned, b.polling, &b.options)
        };
        bus.meters.chunk_by(alike).filter_map(|run| Some(of_meter(&run[0])?.scaled(run.len() as f64))).sum()
    }

    pub fn scaled(self, factor: f64) -> Self {
        Self { status: self.status * factor, total: self.total * factor }
    }

    /// How many times longer than configured the intervals turn out, for the groups that slow most.
    pub fn slowdown(self) -> f64 {
        let left_by_status = (1.0 - self.status).max(1.0 / f64::from(STATUS_WEIGHT + 1));
        ((self.total - self.status) / left_by_status).max(self.total).max(1.0)
    }

    pub fn overload_message(self) -> String {
        format!(
            "the intervals ask for {:.0} % of what the bus can carry, so readings come {:.1} times less often than \
             configured: lengthen the intervals, raise the baud rate or split the bus",
            self.total * 100.0,
            self.slowdown()
        )
    }
}
