//! Whether a reading goes on from the last one stored, so that their difference is energy used.

use super::index::{Segment, SegmentCause};
use crate::outputs::history::entry::{Continuity, DAY, Reading};

/// A meter that loses power may step back to the value that it last saved: by this much, or by this share of it.
const STEP_BACK: i64 = 200;
const STEP_BACK_SHARE: i64 = 1000;
/// A clock that is set back by no more than these seconds starts no segment.
const SMALL_CORRECTION: i64 = 30;

/// A rise is a jump if it passes `Continuity::STEADY_RISE` by more than a load could use that is this many times the
/// largest known.
const HEADROOM: f64 = 10.0;
/// The load that is assumed at least. It is higher where a serial number shows that the meter is the same.
const LEAST_WATTS: f64 = 5e3;
const LEAST_WATTS_OF_SAME_METER: f64 = 50e3;
/// For how long the host is taken to have been off, where its clock cannot tell.
const UNKNOWN_DOWNTIME: i64 = 7 * DAY;

pub(super) enum Verdict {
    GoesOn,
    /// It is the last one again.
    Repeats,
    StepsBack,
    Starts(SegmentCause),
}

pub(super) fn judge(last: &Segment, reading: &Reading) -> Verdict {
    let source = &reading.source;
    let has_serial = !last.serial.is_empty() && !source.serial.is_empty();
    let is_same = if has_serial { last.serial == source.serial } else { last.address == source.address };
    let (rise, elapsed) = (reading.value - last.last_value, reading.time - last.last_time);
    let is_step_back = reading.value > 0 && -rise <= STEP_BACK.max(last.last_value / STEP_BACK_SHARE);
    match rise {
        _ if !is_same || last.model != source.model => Verdict::Starts(SegmentCause::Replaced),
        _ if reading.continuity == Continuity::Restarted => Verdict::Starts(SegmentCause::Reset),
        ..0 if is_step_back => Verdict::StepsBack,
        ..0 => Verdict::Starts(SegmentCause::Reset),
        _ if is_jump(last, reading, has_serial) => {
            Verdict::Starts(if has_serial { SegmentCause::Reset } else { SegmentCause::Replaced })
        }
        _ if elapsed < -SMALL_CORRECTION => Verdict::Starts(SegmentCause::Clock),
        0 if elapsed <= 0 => Verdict::Repeats,
        _ => Verdict::GoesOn,
    }
}

fn is_jump(last: &Segment, reading: &Reading, has_serial: bool) -> bool {
    let elapsed = reading.time - last.last_time;
    let is_elapsed_known = reading.continuity != Continuity::AfterBoot && elapsed >= -SMALL_CORRECTION;
    if reading.continuity == Continuity::Watched || (has_serial && !is_elapsed_known) {
        return false;
    }
    let hours = elapsed.max(if is_elapsed_known { 0 } else { UNKNOWN_DOWNTIME }) as f64 / 3600.0;
    let hours_so_far = (last.last_time - last.first_time).max(3600) as f64 / 3600.0;
    let mean_watts = (last.last_value - last.first_value) as f64 / hours_so_far;
    let least_watts = if has_serial { LEAST_WATTS_OF_SAME_METER } else { LEAST_WATTS };
    let watts = least_watts.max(mean_watts).max(reading.top_watts.into());
    (reading.value - last.last_value - Continuity::STEADY_RISE) as f64 > HEADROOM * watts * hours
}
