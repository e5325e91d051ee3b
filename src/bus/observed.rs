//! What the line has seen of one meter.

use std::time::Duration;

use tokio::time::Instant;

use super::audit::Window;
use super::learned_timing::LearnedGap;

/// How much longer than an exchange a rival to an answer may take.
const RIVAL_MARGIN: Duration = Duration::from_millis(60);
/// A slower answer was held up by something other than the meter.
const LONGEST_ANSWER: Duration = Duration::from_millis(1500);

#[derive(Default)]
pub struct ObservedMeter {
    pub gap: LearnedGap,
    /// From the end of its last request to the start of the reply.
    answer_time: Duration,
    /// Whether it has given words for function 03, and for 04.
    serves: [bool; 2],
}

impl ObservedMeter {
    pub fn serves(&self, function: u8) -> bool {
        self.serves[usize::from(function == 4)]
    }

    pub fn refused(&mut self, function: u8) {
        self.serves[usize::from(function == 4)] = false;
    }

    /// Notes a reply that has just come, and tells for how long a rival may follow it.
    pub fn answered(&mut self, function: u8, wire_time: Duration, round_trip: Duration) -> Window {
        if matches!(function, 3 | 4) {
            self.serves[usize::from(function == 4)] = true;
        }
        // Uses the previous reply's answer time, because this reply may be to another master's request.
        let (now, answer_time) = (Instant::now(), self.answer_time);
        self.answer_time = round_trip.saturating_sub(wire_time).min(LONGEST_ANSWER);
        Window {
            until: now + wire_time + answer_time + RIVAL_MARGIN,
            if_overtaken: now + answer_time.max(RIVAL_MARGIN),
        }
    }
}
