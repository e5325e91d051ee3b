//! Puts a plan's writes on the line, each once, and stops at the first that is not confirmed.

use std::time::Duration;

use tokio::time::{Instant, sleep, timeout};

use super::plan::Plan;
use super::session::Session;
use crate::bus::{Line, Outcome};
use crate::control::write::Write;

/// No further write is begun after this long, so that the bus is not held for ever.
const LONGEST_SEQUENCE: Duration = Duration::from_secs(25);
/// The time that the second of two timed writes may need to reach the meter.
const WINDOW_MARGIN: Duration = Duration::from_millis(50);
const RESUME_TRIES: u32 = 3;
const RESUME_CHECK: Duration = Duration::from_secs(3);

pub enum StopReason {
    Refused(u8),
    /// It may or may not have been carried out.
    Unanswered,
    /// Exception 04, where the manual does not define it as a refusal. It may have been carried out.
    Faulted,
    /// It was not sent.
    TooLate,
}

#[derive(Default)]
pub struct Sent {
    pub is_broadcast: bool,
    pub confirmed: usize,
    pub stop: Option<StopReason>,
    /// Set-point control may still be off.
    pub left_suspended: bool,
}

impl Sent {
    pub fn may_have_acted(&self) -> bool {
        self.confirmed > 0 || self.is_in_doubt()
    }

    /// Whether the write at which it stopped may have been carried out.
    pub fn is_in_doubt(&self) -> bool {
        matches!(self.stop, Some(StopReason::Unanswered | StopReason::Faulted))
    }
}

/// The plans all have the same steps, and there are several only for a broadcast. No meter may owe an answer.
pub async fn send(line: &mut Line, plans: &[Plan], broadcast: bool) -> Sent {
    let (start, mut sent) = (Instant::now(), Sent { is_broadcast: broadcast, ..Sent::default() });
    let Some(Plan { session, steps, .. }) = plans.first() else { return sent };
    let widest_gap = plans.iter().map(|plan| plan.session.target.gap).max().unwrap_or_default();
    for write in &steps.writes {
        let since_last = line.round_trip() + session.target.gap + WINDOW_MARGIN;
        if sent.confirmed > 0 && steps.within.is_some_and(|it| since_last > it) || start.elapsed() > LONGEST_SEQUENCE {
            sent.stop = Some(StopReason::TooLate);
            break;
        }
        sent.stop = match broadcast {
            true => line.broadcast(write, widest_gap).await.err().map(|_| StopReason::Unanswered),
            false => why_stop(session, line.write(&session.target, write).await),
        };
        if write.words.len() > 1 {
            sleep(steps.quiet).await;
        }
        if sent.stop.is_some() {
            break;
        }
        sent.confirmed += 1;
    }
    if let Some(write) = &steps.resume {
        sent.left_suspended = !resume(line, session, write).await;
    }
    sent
}

fn why_stop(session: &Session, outcome: Outcome) -> Option<StopReason> {
    match outcome {
        Outcome::Words(_) => None,
        Outcome::Busy { code: 4, .. } if !session.settings.table.refuses_in_menu => Some(StopReason::Faulted),
        Outcome::Refused(code) | Outcome::Busy { code: code @ (4 | 6), .. } => Some(StopReason::Refused(code)),
        _ => Some(StopReason::Unanswered),
    }
}

/// Switches set-point control on again, which is safe to repeat. It does not wait for an answer that is still owed:
/// a meter whose replies are lost may yet receive, and a daemon that is stopping has little time.
async fn resume(line: &mut Line, session: &Session, write: &Write) -> bool {
    for _ in 0..RESUME_TRIES {
        if matches!(line.write(&session.target, write).await, Outcome::Words(_)) {
            return true;
        }
        if matches!(timeout(RESUME_CHECK, session.read(line, write.at, 1)).await, Ok(Ok(now)) if now == write.words) {
            return true;
        }
    }
    false
}
