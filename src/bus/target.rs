//! Whom a line is to ask, and what comes of it.

use std::sync::Arc;
use std::time::Duration;

use super::cause::{Cause, Reason};
use super::frame::Read;

/// What the line needs to know of one meter.
#[derive(Clone, Debug)]
pub struct Target {
    pub address: u8,
    /// From the end of a request to the start of its reply.
    pub max_answer: Duration,
    /// Applies where it is longer than the line's own gap.
    pub gap: Duration,
    /// Harmless reads of different lengths.
    pub fences: Arc<[Read]>,
    /// Functions 03 and 04 read the same registers, so they may take turns to keep replies from looking alike.
    pub one_table: bool,
    /// The read is another program's choice, so the line learns nothing from its being ignored or refused.
    pub is_for_client: bool,
}

/// How one exchange ended. Where `fence` is true, the request itself was not sent.
#[derive(Clone, Debug, PartialEq)]
pub enum Outcome {
    /// The words read; empty for a confirmed write or loopback test.
    Words(Vec<u16>),
    /// Exception 01, 02 or 03: asking again will not help.
    Refused(u8),
    /// Exception 04, 06 or the like: the meter is there, but cannot serve the request now.
    Busy {
        code: u8,
        fence: bool,
    },
    /// A fence went out instead of the request, and was answered. Ask again.
    Fenced {
        settled: bool,
    },
    /// The gateway had dropped a connection that worked before. Ask again.
    Dropped,
    Failed {
        reason: Reason,
        fence: bool,
        cause: Option<Cause>,
    },
}

impl Outcome {
    /// Whether the meter itself has answered.
    pub fn shows_life(&self) -> bool {
        matches!(self, Self::Words(_) | Self::Refused(_) | Self::Busy { .. } | Self::Fenced { settled: true })
    }

    /// What to tell the owner of a meter that fails for `reason`, when this was the last try.
    pub fn advice(&self, reason: Reason) -> String {
        match self {
            Self::Failed { cause: Some(cause), .. } => cause.to_string(),
            _ => reason.advice().to_owned(),
        }
    }

    pub fn error(&self) -> Option<Reason> {
        match self {
            Self::Refused(_) | Self::Busy { .. } => Some(Reason::Exception),
            Self::Failed { reason, .. } => Some(*reason),
            Self::Words(_) | Self::Fenced { .. } | Self::Dropped => None,
        }
    }
}
