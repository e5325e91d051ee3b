use super::*;

/// What is published after each of these readings, taken `seconds` apart, on a counter with steps of 100.
fn from_the_start(seconds: u64, readings: &[f64]) -> Vec<f64> {
    let (mut guard, start) = (Guard::default(), Instant::now());
    let offer = |(index, reading): (u64, &f64)| {
        guard.offer(*reading, 100.0, true, start + Duration::from_secs(index * seconds));
        guard.value().unwrap_or(-1.0)
    };
    (0..).zip(readings).map(offer).collect()
}

/// The same, where the first reading has been confirmed.
fn published(seconds: u64, readings: &[f64]) -> Vec<f64> {
    from_the_start(seconds, &[&readings[..1], readings].concat()).split_off(1)
}

fn standing_at(value: f64, now: Instant) -> Guard {
    Guard { accepted: Some(Count { value, step: 1.0, at: now }), ..Guard::default() }
}

#[test]
fn a_passing_zero_is_never_published() {
    assert_eq!(published(15, &[9000.0, 0.0, 0.0, 9100.0, 0.0]), [9000.0, 9000.0, 9000.0, 9100.0, 9100.0]);
    assert_eq!(from_the_start(15, &[0.0, 0.0, 9000.0, 9000.0]), [-1.0, -1.0, -1.0, 9000.0], "nor at the start");
}

#[test]
fn a_zero_is_believed_when_it_starts_to_rise_or_after_ten_minutes() {
    assert_eq!(published(100, &[9000.0, 0.0, 0.0, 0.0, 0.0, 100.0]), [9000.0, 9000.0, 9000.0, 9000.0, 9000.0, 100.0]);
    assert_eq!(published(200, &[9000.0, 0.0, 0.0, 0.0, 0.0]), [9000.0, 9000.0, 9000.0, 9000.0, 0.0]);
    assert_eq!(from_the_start(300, &[0.0, 0.0, 0.0]), [-1.0, -1.0, 0.0]);
}

#[test]
fn a_small_step_back_is_held_however_long_it_lasts() {
    assert_eq!(
        published(15, &[900.0, 700.0, 700.0, 700.0, 800.0, 1000.0]),
        [900.0, 900.0, 900.0, 900.0, 900.0, 1000.0]
    );
    assert_eq!(published(15, &[1e6, 999_000.0, 999_000.0, 999_000.0]), [1e6; 4]);
}

#[test]
fn a_change_of_resolution_is_no_reset() {
    for [(before, step_before), (after, step)] in [[(1299.0, 1.0), (1200.0, 100.0)], [(1300.0, 100.0), (1250.0, 1.0)]] {
        let (mut guard, start) = (Guard::default(), Instant::now());
        guard.offer(before, step_before, false, start);
        for minutes in 1..5 {
            guard.offer(after, step, true, start + Duration::from_secs(60 * minutes));
            assert_eq!(guard.value(), Some(before));
        }
    }
}

#[test]
fn a_reset_needs_three_reads_and_ten_seconds() {
    assert_eq!(published(15, &[9000.0, 0.0, 0.0, 100.0]), [9000.0, 9000.0, 9000.0, 100.0]);
    assert_eq!(published(4, &[9000.0, 100.0, 100.0, 100.0, 100.0]), [9000.0, 9000.0, 9000.0, 9000.0, 100.0]);
}

#[test]
fn a_spike_is_never_published_wherever_it_falls() {
    let sound = [35_548_800.0, 35_548_800.0, 35_548_900.0, 35_549_900.0, 35_550_300.0, 35_550_300.0, 35_550_400.0];
    for wrong in [355_549_200.0, 35_549_200.0 + 65_536.0 * 100.0, 35_555_000.0, 28_995_600.0] {
        for position in 0..sound.len() - 2 {
            let mut readings = sound.to_vec();
            readings.insert(position, wrong);
            let published = from_the_start(15, &readings);
            assert!(!published.contains(&wrong) && published.last() == sound.last(), "{readings:?} {published:?}");
        }
    }
}

#[test]
fn a_load_that_starts_is_believed_at_the_next_reading_and_a_leap_after_ten_seconds() {
    assert_eq!(published(1, &[900.0, 900.0, 5000.0, 5100.0, 9000.0]), [900.0, 900.0, 900.0, 5100.0, 9000.0]);
    assert_eq!(published(6, &[900.0, 900.0, 8e6, 8e6, 8e6]), [900.0, 900.0, 900.0, 900.0, 8e6]);
}

#[test]
fn an_outage_ends_the_wait_for_our_own_reset() {
    let now = Instant::now();
    let mut guard = standing_at(9000.0, now);
    guard.expect_reset(now);
    guard.interrupt();
    assert_eq!((guard.offer(0.0, 1.0, true, now) == Ruling::Reset, guard.value()), (false, Some(9000.0)));
}

#[test]
fn our_own_reset_is_believed_at_once_and_only_once() {
    let now = Instant::now();
    let mut guard = standing_at(9000.0, now);
    guard.expect_reset(now);
    assert_eq!(guard.offer(50.0, 1.0, true, now + Duration::from_secs(60)), Ruling::Reset);
    guard.offer(0.0, 1.0, true, now + Duration::from_secs(61));
    assert_eq!(guard.value(), Some(50.0));
}

#[test]
fn a_zero_half_a_minute_after_our_write_is_not_taken_for_its_effect() {
    let now = Instant::now();
    let mut guard = standing_at(9000.0, now);
    guard.expect_reset(now);
    guard.offer(9001.0, 1.0, true, now + Duration::from_secs(1));
    guard.offer(0.0, 1.0, true, now + Duration::from_secs(30));
    assert_eq!(guard.value(), Some(9001.0));
}

/// What is published after each reading, 6 s apart on a full line, where the history ends at 5 MWh.
fn after_a_restart(readings: &[f64]) -> Vec<Option<f64>> {
    let (mut guard, start) = (Guard::after(Some(5e6)), Instant::now());
    let offer = |(index, reading): (u64, &f64)| {
        guard.offer(*reading, 100.0, false, start + Duration::from_secs(index * 6));
        guard.value()
    };
    (0..).zip(readings).map(offer).collect()
}

#[test]
fn a_first_reading_is_checked_against_the_stored_one() {
    assert_eq!(after_a_restart(&[5_000_300.0]), [Some(5_000_300.0)], "one that agrees is believed at once");
    assert_eq!(after_a_restart(&[5.2e6, 5.2e6]), [None, Some(5.2e6)], "after a long stop");
    assert_eq!(after_a_restart(&[5e7, 5e7, 5_000_100.0]), [None, None, Some(5_000_100.0)], "a spike that repeats");
    assert_eq!(after_a_restart(&[0.0, 3e6, 3e6, 5e6]), [None, None, None, Some(5e6)], "a meter that is starting");
    assert_eq!(after_a_restart(&[4_999_000.0, 5_000_100.0]), [Some(5e6), Some(5_000_100.0)], "a step back");
    assert_eq!(after_a_restart(&[700.0, 700.0, 800.0]), [None, None, Some(800.0)], "a reset");
}

#[test]
fn a_value_that_we_have_set_is_a_restart_and_a_load_that_starts_is_none() {
    let (start, second) = (Instant::now(), Duration::from_secs(1));
    for is_set in [true, false] {
        let mut guard = standing_at(9000.0, start);
        if is_set {
            guard.expect_reset(start);
        }
        guard.offer(59_000.0, 1.0, true, start + second);
        guard.offer(59_000.0, 1.0, true, start + 20 * second);
        assert_eq!((guard.value(), guard.restarted_at()), (Some(59_000.0), is_set.then_some(start + second)));
    }
}
