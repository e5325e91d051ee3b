//! What a meter does with its turn.

use std::time::Duration;

use tokio::time::Instant;

use super::{Meter, START_UP};
use crate::poll::due_list::LastTry;
use crate::poll::event::{Event, Gap, Outage};
use crate::poll::layout::Layout;
use crate::poll::limits::Limits;
use crate::poll::pace::Pressure;
use crate::poll::request::{Request, Task};
use crate::poll::survey::{SurveyResult, SurveyStep};

/// A survey that needs no request takes no time, so without a rest it could run in a busy loop.
const REST_AFTER_EMPTY_SURVEY: Duration = Duration::from_secs(1);
const ZERO_SETUP: &str = "it gives zeros for its setup: it may be starting up, or be faulty";

pub enum Step {
    Ask(Request),
    /// It made progress without a request.
    Tell(Vec<Event>),
}

impl Meter {
    /// None if the task has nothing left to do.
    pub fn step(&mut self, task: Task, pressure: Pressure, now: Instant) -> Option<Step> {
        if self.state.is_polling() && self.menu().is_some_and(|menu| self.unheard_for(now) > menu.time) {
            self.doubt(now);
        }
        if self.recheck_at.take_if(|at| *at <= now).is_some() {
            self.state.parts_mut().1.into_iter().for_each(|layout| layout.due_list.retry_failed());
            self.recheck(now);
        }
        if task == Task::Survey || !self.state.is_polling() {
            return self.advance_survey(now);
        }
        let layout = self.state.parts_mut().1?;
        if self.limits.forget(now) {
            layout.replan();
        }
        let head = layout.due_list.head(task)?;
        if head != layout.due_list.survey_entry() {
            return layout.request(head, task, &self.context, &self.limits, pressure, now).map(Step::Ask);
        }
        layout.due_list.note([head], LastTry::Read(now));
        self.recheck(now);
        Some(Step::Tell(Vec::new()))
    }

    fn recheck(&mut self, now: Instant) {
        if !self.is_surveying() {
            self.surveyed = now;
            self.state.recheck();
        }
    }

    fn advance_survey(&mut self, now: Instant) -> Option<Step> {
        let (survey, layout) = self.state.parts_mut();
        let layout = layout.as_deref();
        let may_be_starting = self.zeros_since.is_none_or(|since| now < since + START_UP);
        let earlier = layout.map(|layout| layout.as_earlier(may_be_starting));
        let events = match survey?.advance(&self.context, earlier, &self.limits, now) {
            SurveyStep::Ask(request) => return Some(Step::Ask(request)),
            SurveyStep::Identified(identity) => {
                if layout.is_some_and(|layout| layout.identity != identity) {
                    self.state.forget_layout();
                    self.limits = Limits::default();
                }
                Vec::new()
            }
            SurveyStep::Rejected(problem) => self.reject(&problem, now),
            SurveyStep::Impossible => {
                self.zeros_since.get_or_insert(now);
                vec![self.go_down(Outage::Unusable, ZERO_SETUP, now)]
            }
            SurveyStep::Doubtful => {
                self.state.suspend();
                Vec::new()
            }
            SurveyStep::Found(found) => self.adopt(*found, now),
        };
        Some(Step::Tell(events))
    }

    /// Polls the meter as the survey has found it.
    fn adopt(&mut self, found: SurveyResult, now: Instant) -> Vec<Event> {
        // A profile without an identification or facts has not asked the meter anything.
        let was_heard = self.last_heard > Some(self.surveyed) && !self.tries.is_failing();
        let done = if was_heard { LastTry::Read(now) } else { LastTry::Deferred(now + REST_AFTER_EMPTY_SURVEY) };
        self.zeros_since = None;
        let last = self.state.layout();
        let is_new = last.is_none_or(|last| !last.has_setup_of(&found));
        let may_be_starting = is_new && (last.is_some() || found.setup.serial.is_empty());
        self.recheck_at = self.recheck_at.or((was_heard && may_be_starting).then(|| now + START_UP));
        let mut events = Vec::new();
        self.state.adopt(|last| {
            let mut layout;
            (layout, events) = Layout::renew(last, found, &self.context, now);
            layout.due_list.note([layout.due_list.survey_entry()], done);
            layout.replan();
            layout
        });
        self.surveyed = now;
        events.extend((is_new && self.is_surveying()).then_some(Event::SetupMissed(Gap::Unread)));
        if was_heard {
            events.extend(self.presence.set_up());
        }
        events
    }
}
