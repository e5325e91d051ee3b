//! What reads for the Modbus TCP server's clients need to know of a meter. None of it changes the meter.

use std::ops::Range;

use tokio::time::Instant;

use super::Meter;
use crate::bus::Read;
use crate::poll::pace::Pressure;
use crate::poll::plan::ValueSpan;
use crate::poll::presence::Liveness;
use crate::poll::request::Task;
use crate::profile::Identity;

impl Meter {
    pub fn is_down(&self) -> bool {
        matches!(self.presence.status(), Liveness::Down(_))
    }

    /// None unless it is up, and its model and setup are not in doubt.
    pub fn polled_as(&self) -> Option<&Identity> {
        self.state.layout().filter(|_| self.is_up() && self.state.is_polling()).map(|layout| &layout.identity)
    }

    /// The cheapest reads that cover these, within what the meter is known to allow.
    pub fn merge(&self, reads: Vec<Read>, most_words: u16) -> Vec<Read> {
        let Some(layout) = self.state.layout() else { return reads };
        let mut planner = layout.planner(&self.context, &self.limits);
        planner.max_words = planner.max_words.min(most_words);
        planner.plan(reads.into_iter().map(|read| ValueSpan { read, alone: false }))
    }

    /// If the meter must be surveyed first, as a WM14 Basic on a full line always must, the task advances that survey.
    pub(in crate::poll) fn next_alarm(&self, pressure: Pressure, now: Instant) -> Option<(Task, Range<Instant>)> {
        let is_paused = !self.state.is_polling() && self.presence.pause_end().is_some_and(|end| end > now);
        self.state.layout().filter(|_| self.is_up() && !is_paused)?.due_list.next_alarm(pressure)
    }
}
