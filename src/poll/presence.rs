//! Whether a meter is up, and when to try it again if it is not.

use std::time::Duration;

use tokio::time::Instant;

use super::event::{Event, Outage};

const FIRST_PAUSE: Duration = Duration::from_secs(1);
const LONGEST_PAUSE: Duration = Duration::from_secs(30);

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum Liveness {
    #[default]
    Unknown,
    Up,
    Down(Outage),
}

#[derive(Default)]
pub struct Presence {
    status: Liveness,
    /// The end and the length of the last pause, while pauses are growing.
    pause: Option<(Instant, Duration)>,
}

impl Presence {
    pub fn status(&self) -> Liveness {
        self.status
    }

    /// The meter is not surveyed or probed before this.
    pub fn pause_end(&self) -> Option<Instant> {
        self.pause.map(|(end, _)| end)
    }

    pub fn pause(&mut self, now: Instant) {
        let length = self.pause.map_or(FIRST_PAUSE, |(_, last)| (last * 2).min(LONGEST_PAUSE));
        self.pause = Some((now + length, length));
    }

    pub fn end_pauses(&mut self) {
        self.pause = None;
    }

    pub fn set_up(&mut self) -> Option<Event> {
        let was = std::mem::replace(&mut self.status, Liveness::Up);
        (was != Liveness::Up).then_some(Event::Up)
    }

    pub fn set_down(&mut self, outage: Outage, problem: &str, now: Instant) -> Event {
        self.status = Liveness::Down(outage);
        self.pause(now);
        Event::Down { outage, problem: problem.into() }
    }
}
