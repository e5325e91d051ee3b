//! What a meter's poller tells the store and the log.

use std::sync::Arc;

use crate::bus::{Read, Reason};
use crate::profile::{Decoded, Group, MeterInfo, Point, Setup};

/// Points are given by their index in the last [`Event::LaidOut`].
pub enum Event {
    /// A request went out.
    Asked {
        error: Option<Reason>,
    },
    /// A frame came that no request of ours accounts for.
    Spare,
    /// The meter answered, if only with an exception.
    Heard,
    /// Nothing usable came back.
    Unheard,
    /// A survey has found this meter at the address.
    Identified(Arc<MeterInfo>),
    /// A survey has found something that must not be polled.
    Rejected,
    /// The meter has new points. `values_hold` says that the last values stay valid: no ratio or the like has changed.
    LaidOut {
        setup: Arc<Setup>,
        values_hold: bool,
    },
    Samples(Vec<(usize, Decoded)>),
    /// These points could not be read.
    Missed(Vec<usize>, Gap),
    /// Part of its setup is unknown, so some channels may have no points yet. Holds until the next `Identified`.
    SetupMissed(Gap),
    /// Our own write has reset or set these points.
    Written(Vec<Point>),
    Up,
    Down {
        outage: Outage,
        problem: Arc<str>,
    },
    Notice(Notice),
}

/// Why a value that a meter should have is not exported.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Gap {
    /// The meter refuses it, or a ratio that it needs.
    Refused,
    Failed(Reason),
    Overdue,
    /// A counter that has had no reading that can be believed.
    Doubted,
    /// It has not had its turn yet.
    Unread,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Outage {
    Silent,
    /// Its port cannot be opened.
    Unreachable,
    /// It answers, but cannot be polled.
    Unusable,
}

/// Something about the meter that polling works around, and that its owner should know.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
pub enum Notice {
    #[error("wide reads are refused or do not get through: falling back to {words} words a read")]
    Narrowed { words: u16 },
    #[error("the meter refuses {read} ({}): what it refuses is left out, and tried again rarely", group.name())]
    Refuses { read: Read, group: Group },
    #[error("values such as {0} are longer than `max_words`, and are read whole")]
    LongValue(Read),
    #[error(
        "unknown model code {code}: polling it as {model}, as the config says. If it is not one, its numbers are wrong"
    )]
    UnknownCode { code: u16, model: String },
}
