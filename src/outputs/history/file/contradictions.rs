//! Finds the readings that contradict their neighbours. Within a segment a counter never falls.

use super::index::TimeSpan;
use super::rows::StoredReading;

/// Where the readings of one segment must be passed over, so that the rest never fall.
pub fn find_contradictions(readings: &[StoredReading]) -> Vec<TimeSpan> {
    let (mut spans, mut sound, mut next) = (Vec::<TimeSpan>::new(), Vec::<StoredReading>::new(), 0);
    while let Some(&low) = readings.get(next) {
        let Some(&high) = sound.last().filter(|last| low.value < last.value) else {
            sound.push(low);
            next += 1;
            continue;
        };
        // Either the readings before the fall are too high, or those after it are too low.
        let first_high = sound.partition_point(|reading| reading.value <= low.value);
        let end_of_low = next + readings[next..].iter().take_while(|reading| reading.value < high.value).count();
        // Wrong ones have a jump like the fall at their other end. Where that does not tell, the fewer are wrong.
        let has_jump = |all: &[StoredReading], at: usize| {
            let pair = all.get(at.wrapping_sub(1)).zip(all.get(at));
            pair.is_some_and(|(before, after)| 2 * (after.value - before.value) >= high.value - low.value)
        };
        let if_high = (!has_jump(&sound, first_high), sound.len() - first_high);
        let if_low = (!has_jump(readings, end_of_low), end_of_low - next);
        if if_high <= if_low {
            sound.truncate(first_high);
        } else {
            next = end_of_low;
        }
        let after = sound.last().map_or(readings[0].stands_for() - 1, |it| it.stands_for());
        let before = readings.get(next).map_or(readings[next - 1].stands_for() + 1, |it| it.stands_for());
        spans.retain(|earlier| earlier.after < after);
        spans.push(TimeSpan { after, before });
    }
    spans
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The values that are passed over.
    fn wrong(values: &[i64]) -> Vec<i64> {
        let reading = |(time, value): (i64, &i64)| StoredReading { time: 10 * time, value: *value, on_quarter: false };
        let readings = Vec::from_iter((1..).zip(values).map(reading));
        let spans = find_contradictions(&readings);
        readings.iter().filter(|it| spans.iter().any(|span| span.contains(it.time))).map(|it| it.value).collect()
    }

    #[test]
    fn the_readings_that_stand_apart_are_the_wrong_ones() {
        assert_eq!(wrong(&[10, 11, 11, 12]), [0; 0]);
        assert_eq!(wrong(&[10, 11, 900, 13, 14]), [900]);
        assert_eq!(wrong(&[10, 11, 2, 13, 14]), [2]);
        assert_eq!(wrong(&[900, 11, 12]), [900]);
        assert_eq!(wrong(&[10, 11, 2]), [2]);
        assert_eq!(wrong(&[100, 101, 127, 128, 130, 131, 106, 107]), [127, 128, 130, 131], "also if they are more");
    }
}
