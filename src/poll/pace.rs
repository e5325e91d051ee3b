//! One meter's deadline, gap, read limit and cost, from its profile and the config.

use std::time::Duration;

use super::limits::Limits;
use super::plan::{Cost, Planner};
use crate::bus::{Target, Wire};
use crate::config::MeterConfig;
use crate::profile::{Catalog, Identity, Profile};

/// A request of 8 bytes and a reply of 5 around its data.
const FRAME_BYTES: usize = 13;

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
    }
}

pub fn planner<'a>(
    config: &MeterConfig,
    identity: &'a Identity,
    wire: Wire,
    reply_delay: Duration,
    limits: &'a Limits,
) -> Planner<'a> {
    let protocol = &identity.profile().protocol;
    let gap = wire.gap().max(protocol.gap).max(config.polling.gap);
    Planner {
        protocol,
        max_words: identity.max_words(config.address, wire.baud).min(config.polling.max_words.unwrap_or(u16::MAX)),
        cost: Cost {
            request: wire.time(FRAME_BYTES) + protocol.typical_answer + reply_delay + gap,
            word: wire.time(2),
        },
        limits,
    }
}
