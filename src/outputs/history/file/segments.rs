//! Keeps each run of a counter as a segment. The judge in `store::counters` says where a run begins.

use super::index::{Segment, SegmentCause};
use super::rows::StoredReading;
use crate::outputs::history::entry::Reading;
use crate::profile::MeterInfo;
use crate::store::{Movement, RunStart};

/// A clock that is set back by no more than these seconds starts no segment.
const SMALL_CORRECTION: i64 = 30;

/// Where a reading goes, after a counter's newest segment.
pub enum Placement {
    GoesOn {
        is_unusual: bool,
    },
    /// It is the last one again.
    Repeats,
    /// It is a little below the last one, and is left out.
    StepsBack,
    Starts(SegmentCause),
}

pub fn place(last: &Segment, device: &MeterInfo, reading: StoredReading, run_start: Option<RunStart>) -> Placement {
    let movement = match run_start {
        _ if !last.device().may_be(device) => return Placement::Starts(SegmentCause::Replaced),
        Some(RunStart::Replaced) => return Placement::Starts(SegmentCause::Replaced),
        Some(RunStart::Cleared | RunStart::Jumped) => return Placement::Starts(SegmentCause::Reset),
        None | Some(RunStart::Resumed | RunStart::Returned { .. }) if reading.value >= last.last_value => {
            Movement::Steady
        }
        // The judge has not gone on from this file's last reading, so it is asked now.
        _ => last.as_stored().movement_to(reading.value as f64, reading.time),
    };
    let elapsed = reading.time - last.last_time;
    match movement {
        Movement::StepBack => Placement::StepsBack,
        Movement::Leap | Movement::Drop | Movement::Zero => Placement::Starts(SegmentCause::Reset),
        _ if elapsed < -SMALL_CORRECTION => Placement::Starts(SegmentCause::Clock),
        _ if elapsed <= 0 && reading.value == last.last_value => Placement::Repeats,
        _ => Placement::GoesOn { is_unusual: movement == Movement::Unusual },
    }
}

impl Segment {
    pub(super) fn start(id: i64, cause: SegmentCause, first: &Reading) -> Self {
        Self {
            id,
            cause,
            model: first.source.model.clone(),
            serial: first.source.serial.clone(),
            address: first.source.address,
            first_time: first.time,
            first_value: first.value,
            last_time: first.time,
            last_value: first.value,
            provisional_from: first.is_provisional.then_some(first.time),
            ..Self::default()
        }
    }

    pub(super) fn extend(&mut self, reading: &Reading, is_unusual: bool) {
        if is_unusual {
            self.unusual.push((self.last_value, reading.value));
        }
        // Within a segment time only rises, also if the clock has been set back a little.
        (self.last_time, self.last_value) = (reading.time.max(self.last_time + 1), reading.value);
        if reading.is_provisional {
            self.provisional_from.get_or_insert(self.last_time);
        }
        self.address = reading.source.address;
        if self.serial.is_empty() {
            self.serial.clone_from(&reading.source.serial);
        }
    }
}
