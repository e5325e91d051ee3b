//! What the line learns of hardware that needs more time than its manual says.

use std::time::Duration;

use tokio::time::Instant;

use super::target::Target;

const FIRST_WIDER_GAP: Duration = Duration::from_millis(50);
const WIDEST_GAP: Duration = Duration::from_millis(200);
/// Retries in a row that must succeed to widen a gap: one that has never worked, and one that has.
const CONFIRMATIONS: [u32; 2] = [4, 12];
const LONGEST_GATEWAY_WAIT: Duration = Duration::from_secs(10);

/// Finds the gap of a meter that ignores a request too soon after a reply. A back-to-back request that times out is
/// tried again after the widest gap. If only such retries are answered, the gap widens.
#[derive(Default)]
pub struct LearnedGap {
    learned: Duration,
    /// The shortest gap after which it has answered a back-to-back request.
    known_good: Option<Duration>,
    /// Back-to-back requests in a row that timed out.
    misses: u32,
    is_on_trial: bool,
    confirmations: u32,
}

impl LearnedGap {
    /// A write is never repeated, so any doubt is enough for the widest gap.
    pub fn before(&self, is_write: bool) -> Duration {
        if self.is_on_trial || is_write && self.confirmations > 0 { WIDEST_GAP } else { self.learned }
    }

    /// Notes how a read went. `back_to_back` says that only the gap lay between it and the meter's last reply.
    pub fn note(&mut self, target: &Target, back_to_back: bool, is_fence: bool, was_answered: bool) {
        let known_good = self.known_good.is_some_and(|gap| gap <= target.gap);
        match (self.is_on_trial, was_answered) {
            // An answered fence proves nothing: the meter may ignore the read that follows it at any gap.
            (true, true) if is_fence => {}
            (true, true) => (self.is_on_trial, self.confirmations) = (false, self.confirmations + 1),
            (true, false) => (self.is_on_trial, self.misses, self.confirmations) = (false, 0, 0),
            (false, _) if !back_to_back || self.learned >= WIDEST_GAP => {}
            // A wider gap, as for a meter that is not identified yet, says nothing about the one that fails.
            (false, true) if self.known_good.is_some_and(|gap| gap < target.gap) => {}
            (false, true) => (self.known_good, self.misses, self.confirmations) = (Some(target.gap), 0, 0),
            (false, false) => {
                self.misses += 1;
                self.is_on_trial = self.misses > u32::from(known_good);
            }
        }
        if self.confirmations >= CONFIRMATIONS[usize::from(known_good)] {
            if self.learned.is_zero() {
                let address = target.address;
                tracing::warn!(address, "the meter ignores a request that comes soon after a reply: widening its gap");
            }
            *self = Self { learned: (self.learned * 2).clamp(FIRST_WIDER_GAP, WIDEST_GAP), ..Self::default() };
        }
    }
}

/// Finds how long a Modbus TCP gateway waits for a dead meter, while the requests to the others queue.
#[derive(Default)]
pub struct GatewayQueue {
    /// No request is given up sooner.
    pub wait: Duration,
    /// The requests in a row that got nothing: when the first was sent, to whom, and how many there are.
    unanswered: Option<(Instant, u8, u32)>,
    has_waited_in_vain: bool,
}

impl GatewayQueue {
    /// How much longer a request may take because of those before it. A gateway gets one chance to show that it queues.
    pub fn allowance(&self, address: u8) -> Duration {
        let is_behind_another = self.unanswered.is_some_and(|(_, first, _)| first != address);
        if is_behind_another && !self.has_waited_in_vain { LONGEST_GATEWAY_WAIT } else { Duration::ZERO }
    }

    pub fn unanswered(&mut self, address: u8, sent: Instant) {
        self.has_waited_in_vain |= !self.allowance(address).is_zero();
        self.unanswered.get_or_insert((sent, address, 0)).2 += 1;
    }

    /// The gateway has reported that it gave up on a request, after we had.
    pub fn gave_up_late(&mut self) {
        if let Some((sent, ..)) = self.unanswered.take() {
            self.learn(sent.elapsed());
        }
    }

    /// `is_late` says that the reply came only within the allowance.
    pub fn answered(&mut self, is_late: bool) {
        if let Some((sent, _, count)) = self.unanswered.take().filter(|_| is_late) {
            self.learn(sent.elapsed() / count);
        }
    }

    fn learn(&mut self, wait: Duration) {
        self.wait = self.wait.max(wait.mul_f64(1.1)).min(LONGEST_GATEWAY_WAIT);
    }
}
