//! What a meter wants of the bus, and how urgently.

use std::time::Duration;

use tokio::time::Instant;

use super::Meter;
use crate::poll::layout::Layout;
use crate::poll::pace::{Pressure, aging_time};
use crate::poll::request::Task;
use crate::poll::state::PollState;

/// Urgencies, on the scale of the age ratio: 1 is a value that has waited its period.
const FIRST_SURVEY: f64 = 1.6;
const RECHECK: f64 = 0.95;
const KEEP_ALIVE: f64 = 100.0;
/// For this long after a survey of a meter with a menu, its values are read early, so they need no second survey.
const AFTER_SURVEY: Duration = Duration::from_secs(3);
const EARLY_BY: f64 = 1.3;

#[derive(Default)]
pub struct Claims {
    /// Its most urgent task, and how urgent that is.
    pub due: Option<(Task, f64)>,
    /// Since when its oldest value at "0s" has waited.
    pub flat_out: Option<Instant>,
    /// When it next has something due.
    pub later: Option<Instant>,
}

impl Meter {
    pub fn claims(&self, pressure: Pressure, now: Instant) -> Claims {
        let pause_end = self.presence.pause_end().filter(|end| *end > now);
        let mut claims = Claims { later: pause_end, ..Claims::default() };
        if pause_end.is_some() && (!self.state.is_polling() || self.probe_since().is_some()) {
            return claims;
        }
        let of_values = self.state.layout().and_then(|layout| self.most_urgent_value(layout, pressure, now));
        let waited = (now - self.surveyed).as_secs_f64() / aging_time(pressure);
        let layout = match &self.state {
            PollState::Surveying { .. } => {
                // The values wait for the survey, so it is at least as urgent as they are.
                let urgency = of_values.map_or(0.0, |(_, urgency)| urgency).max(FIRST_SURVEY + waited);
                return Claims { due: Some((Task::Survey, urgency)), ..claims };
            }
            PollState::Polling(layout) | PollState::Rechecking { layout, .. } => layout,
        };
        claims.due = of_values;
        claims.flat_out = layout.due_list.flat_out_since(now);
        claims.later = pause_end.into_iter().chain(layout.due_list.next_due(now)).min();
        let may_recheck = self.is_surveying() && pause_end.is_none();
        if may_recheck && of_values.is_none_or(|(_, urgency)| urgency < RECHECK + waited) {
            claims.due = Some((Task::Survey, RECHECK + waited));
        }
        claims
    }

    fn most_urgent_value(&self, layout: &Layout, pressure: Pressure, now: Instant) -> Option<(Task, f64)> {
        let Some(menu) = self.menu() else { return layout.due_list.most_urgent(1.0, pressure, now) };
        let (queue, pace) = layout.due_list.most_frequent(pressure)?;
        match menu.keep_alive_after(pace, pressure) {
            Some(after) if (after..menu.time).contains(&self.unheard_for(now)) => {
                Some((Task::Due { queue }, KEEP_ALIVE))
            }
            None if now < self.surveyed + AFTER_SURVEY => layout.due_list.most_urgent(EARLY_BY, pressure, now),
            _ => layout.due_list.most_urgent(1.0, pressure, now),
        }
    }
}
