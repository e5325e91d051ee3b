//! What a meter is given a turn for, and the read that comes of it.

use tokio::time::Instant;

use crate::bus::Read;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Task {
    /// Go on with the survey.
    Survey,
    /// Read the oldest value of one of the due list's queues, with those nearby that may ride along.
    Due { queue: usize },
    /// Read the oldest value of the groups at "0s".
    FlatOut,
    /// Read a counter for the history, ahead of its time.
    Expedited,
    /// Read a value that has not been read yet, for a single reading of everything.
    Unread,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Purpose {
    Identification { is_first_question: bool },
    Setup,
    Values,
}

pub struct Request {
    pub read: Read,
    pub(super) purpose: Purpose,
    /// The values that it is for, by address. The read may also cross others.
    pub(super) wanted: Vec<Read>,
    pub(super) made: Instant,
}

impl Request {
    pub fn is_identification(&self) -> bool {
        matches!(self.purpose, Purpose::Identification { .. })
    }
}
