//! One meter's deadline, gap, read limit and cost, from its profile and the config.

use std::sync::Arc;
use std::time::Duration;

use super::limits::Limits;
use super::plan::{Cost, Planner};
use crate::bus::{Target, Wire};
use crate::config::MeterConfig;
use crate::profile::{Catalog, Identity, Profile, Setup};

/// A request of 8 bytes and a reply of 5 around its data.
const FRAME_BYTES: usize = 13;

/// All that the config says about one meter and its line.
pub struct MeterContext {
    pub config: Arc<MeterConfig>,
    pub catalog: Catalog,
    pub wire: Wire,
}

impl MeterContext {
    pub(super) fn max_words(&self, identity: &Identity) -> u16 {
        let of_model = identity.max_words(self.config.address, self.wire.baud);
        of_model.min(self.config.polling.max_words.unwrap_or(u16::MAX))
    }

    pub(super) fn planner<'a>(&self, identity: &'a Identity, reply_delay: Duration, limits: &'a Limits) -> Planner<'a> {
        let protocol = &identity.profile().protocol;
        let gap = self.wire.gap().max(protocol.gap).max(self.config.polling.gap);
        let wait = protocol.typical_answer + reply_delay + gap;
        let cost = Cost { wait, request: wait + self.wire.time(FRAME_BYTES), word: self.wire.time(2) };
        Planner { protocol, max_words: self.max_words(identity), cost, limits }
    }
}

/// The delay before each reply that is set on the meter, if it is known.
pub fn reply_delay(identity: &Identity, setup: &Setup) -> Duration {
    setup.facts.reply_delay().min(identity.profile().protocol.max_reply_delay)
}

/// How to talk to a meter of this family, or of any if it is not known. `reply_delay` is the delay set on the
/// meter; None allows for the longest that can be set.
pub fn target(
    config: &MeterConfig,
    catalog: &Catalog,
    known: Option<&Profile>,
    reply_delay: Option<Duration>,
) -> Target {
    let known = known.or(config.pinned.as_ref().map(|model| &*model.profile));
    let detectable = catalog
        .profiles
        .iter()
        .map(|profile| &**profile)
        .filter(|profile| known.is_none() && profile.identify.is_some());
    let protocols = known.into_iter().chain(detectable).map(|profile| &profile.protocol);
    let max_answer =
        protocols.clone().map(|protocol| protocol.max_answer + reply_delay.unwrap_or(protocol.max_reply_delay));
    Target {
        address: config.address,
        max_answer: config.polling.timeout.or(max_answer.max()).unwrap_or_default(),
        gap: protocols.clone().map(|protocol| protocol.gap).fold(config.polling.gap, Duration::max),
        fences: protocols.map(|protocol| protocol.fences.clone()).next().unwrap_or_default(),
        one_table: false,
        is_for_client: false,
    }
}
