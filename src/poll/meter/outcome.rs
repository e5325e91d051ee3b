//! What the outcome of a request means.

use tokio::time::Instant;

use super::{Meter, START_UP};
use crate::bus::{Outcome, Reason};
use crate::poll::due_list::LastTry;
use crate::poll::event::{Event, Gap, Notice, Outage};
use crate::poll::limits::{Learned, Limits};
use crate::poll::request::{Purpose, Request};
use crate::poll::state::PollState;
use crate::poll::tries::{Attempt, Failing, is_sign_of_life};
use crate::profile::Group;

const NO_SETUP: &str = "it answers, but not with its model and setup: it may be busy or faulty, or the line noisy";

impl Meter {
    pub fn finish(&mut self, request: &Request, outcome: &Outcome, now: Instant) -> Vec<Event> {
        let is_expected = matches!(outcome, Outcome::Refused(_)) && self.is_optional(request);
        let mut events = vec![Event::Asked { error: outcome.error().filter(|_| !is_expected) }];
        if is_sign_of_life(outcome) {
            self.last_heard = Some(now);
            events.push(Event::Heard);
        } else if outcome.error().is_some() {
            events.push(Event::Unheard);
        }
        match self.tries.count(request.read, outcome, self.context.config.polling.tries) {
            Attempt::Answered(words) => events.extend(self.answered(request, words)),
            Attempt::Refused(_) if self.used_to_answer(request) => {
                // Another model may have taken its place, so survey it. If not, the next refusal is accepted.
                self.new_refusal_at = now;
                self.doubt(now);
            }
            Attempt::Refused(code) => events.extend(self.refused(request, Some(code), now)),
            Attempt::Again => {}
            Attempt::ReadFails(failing) => events.extend(self.read_fails(request, failing, now)),
            Attempt::OnlyExceptions(code) => {
                let problem = format!(
                    "every request gets exception {code:02X}: the meter is faulty or busy, or a gateway cannot reach it"
                );
                events.push(self.go_down(Outage::Unusable, &problem, now));
            }
            Attempt::MeterFails(reason) => events.push(self.go_down(Outage::Silent, reason.advice(), now)),
        }
        if let Outcome::Failed { reason, cause, .. } = *outcome {
            if let (Some(cause), Some(Event::Down { problem, .. })) = (cause, events.last_mut()) {
                *problem = cause.to_string().into();
            }
            let may_have_changed = reason == Reason::Io || (reason.is_silence() && self.menu().is_some());
            if may_have_changed && self.state.is_polling() {
                self.doubt(now);
            }
        }
        events
    }

    /// Whether it asks for something that only some meters of the model have.
    fn is_optional(&self, request: &Request) -> bool {
        request.purpose == Purpose::Setup && self.identity().is_some_and(|it| it.profile().is_optional(request.read))
    }

    fn used_to_answer(&self, request: &Request) -> bool {
        let layout = self.state.layout().filter(|_| request.purpose == Purpose::Values);
        layout.is_some_and(|layout| layout.has_given(request, self.new_refusal_at))
    }

    fn answered(&mut self, request: &Request, words: &[u16]) -> Vec<Event> {
        self.limits.answered(request.read);
        match (request.purpose, self.state.parts_mut()) {
            (Purpose::Values, (survey, Some(layout))) => {
                if survey.is_none() {
                    self.presence.end_pauses();
                }
                return layout.answered(request, words).into_iter().chain(self.presence.set_up()).collect();
            }
            (_, (Some(survey), _)) => survey.record(request.read, Some(words)),
            _ => {}
        }
        Vec::new()
    }

    /// `code` is None for a refusal by silence.
    fn refused(&mut self, request: &Request, code: Option<u8>, now: Instant) -> Vec<Event> {
        self.tries.clear_failures(request.read);
        let profile = self.identity().filter(|_| !request.is_identification()).map(|it| it.profile().clone());
        let change = profile.map(|profile| self.limits.refused(&profile.protocol, request, code, now));
        let (survey, mut layout) = self.state.parts_mut();
        layout.iter_mut().for_each(|layout| layout.replan());
        let refuses = |group| Event::Notice(Notice::Refuses { read: request.read, group });
        match (change, layout) {
            (Some(Learned::Split), _) => Vec::new(),
            (Some(Learned::Narrowed { words }), _) => vec![Event::Notice(Notice::Narrowed { words })],
            (Some(Learned::Banned { until }), Some(layout)) if request.purpose == Purpose::Values => {
                let points = layout.skip(request, LastTry::Deferred(until));
                let notice = points.first().map(|point| refuses(layout.group_of(*point)));
                notice.into_iter().chain([Event::Missed(points, Gap::Refused)]).collect()
            }
            (change, _) => {
                survey.into_iter().for_each(|survey| survey.record(request.read, None));
                change.filter(|_| !self.is_optional(request)).map(|_| refuses(Group::Setup)).into_iter().collect()
            }
        }
    }

    /// A read has used up its tries. Either the meter ignores it on purpose, or it is left for now.
    fn read_fails(&mut self, request: &Request, failing: Failing, now: Instant) -> Vec<Event> {
        let protocol = self.identity().map(|identity| &identity.profile().protocol);
        let can_split = protocol.is_some_and(|protocol| Limits::split(protocol, &request.wanted).is_some());
        let is_wide = protocol.is_some_and(|protocol| request.read.count > protocol.fallback_words);
        if !self.limits.takes_for_refusal(request, failing, can_split) {
            return vec![self.give_up(request, failing, now)];
        }
        let mut events = self.refused(request, None, now);
        // Each step in the search for a silent register costs timeouts, so make one a round and let other reads go on.
        if can_split && !is_wide && failing.reason != Reason::Truncated && request.purpose == Purpose::Values {
            events.push(self.give_up(request, failing, now));
        }
        events
    }

    fn give_up(&mut self, request: &Request, failing: Failing, now: Instant) -> Event {
        match &mut self.state {
            PollState::Surveying { .. } => {
                self.read_everything_again(now);
                self.presence.set_down(Outage::Unusable, NO_SETUP, now)
            }
            PollState::Polling(layout) | PollState::Rechecking { layout, .. } => {
                if request.purpose != Purpose::Values {
                    self.presence.pause(now);
                    return Event::SetupMissed(Gap::Failed(failing.reason));
                }
                let points = layout.skip(request, LastTry::Failed(now));
                // Setup values would otherwise not be tried again for ten minutes.
                if points.iter().any(|point| layout.group_of(*point) == Group::Setup) {
                    self.recheck_at.get_or_insert(now + START_UP);
                }
                Event::Missed(points, Gap::Failed(failing.reason))
            }
        }
    }
}
