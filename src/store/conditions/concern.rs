//! What is amiss with the values of a meter that is up. The log and the status page say it in the same words.

use std::fmt;

use crate::poll::Gap;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Concern {
    /// With how many values.
    Missing(Gap, usize),
    OutOfRange,
    Frozen,
}

impl fmt::Display for Concern {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (gap, count) = match *self {
            Self::Missing(gap, count) => (gap, count),
            Self::OutOfRange => return f.write_str("some values are beyond the meter's range, and are left out"),
            Self::Frozen => {
                return f.write_str("its readings have stopped changing: a gateway's cache may be answering for it");
            }
        };
        write!(f, "{count} {} missing: ", if count == 1 { "value is" } else { "values are" })?;
        match gap {
            Gap::Refused => f.write_str("the meter refuses a register"),
            Gap::Failed(reason) => write!(f, "a read keeps failing ({})", reason.in_words()),
            Gap::Overdue => f.write_str("long overdue, because a command or failing requests hold up the bus"),
            Gap::Doubted => f.write_str("a counter's reading is in doubt; a 0 is believed only after ten minutes"),
            Gap::Unread => f.write_str("not read yet"),
        }
    }
}
