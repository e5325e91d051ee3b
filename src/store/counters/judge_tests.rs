use super::*;

fn at(start: Instant, seconds: u64, value: f64, step: f64) -> Count {
    Count { value, step, at: start + Duration::from_secs(seconds) }
}

/// A meter that draws 21 kW.
const WITNESS: Option<Witness> = Some(Witness { watts: Some(21_000.0), rated_watts: None });

/// What is published after each of these readings, taken `seconds` apart, on a counter with steps of 100.
fn from_the_start(seconds: u64, readings: &[f64]) -> Vec<f64> {
    let (mut judge, start) = (Judge::default(), Instant::now());
    let offer = |(index, reading): (u64, &f64)| {
        judge.offer(at(start, index * seconds, *reading, 100.0), WITNESS, true);
        judge.value().unwrap_or(-1.0)
    };
    (0..).zip(readings).map(offer).collect()
}

/// The same, where the first reading has been confirmed.
fn published(seconds: u64, readings: &[f64]) -> Vec<f64> {
    from_the_start(seconds, &[&readings[..1], readings].concat()).split_off(1)
}

fn standing_at(value: f64, now: Instant) -> Judge {
    let mut judge = Judge::default();
    judge.offer(at(now, 0, value, 1.0), WITNESS, false);
    judge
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
        let (mut judge, start) = (Judge::default(), Instant::now());
        judge.offer(at(start, 0, before, step_before), WITNESS, false);
        for minutes in 1..5 {
            judge.offer(at(start, 60 * minutes, after, step), WITNESS, true);
            assert_eq!(judge.value(), Some(before));
        }
    }
}

#[test]
fn a_reset_needs_three_reads_and_half_a_minute() {
    assert_eq!(published(15, &[9000.0, 0.0, 0.0, 100.0]), [9000.0, 9000.0, 9000.0, 100.0]);
    assert_eq!(published(12, &[9000.0, 100.0, 100.0, 100.0, 100.0]), [9000.0, 9000.0, 9000.0, 9000.0, 100.0]);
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
fn a_load_that_starts_is_believed_at_the_next_reading_and_a_leap_after_half_a_minute() {
    assert_eq!(published(15, &[900.0, 900.0, 3000.0, 3100.0, 5000.0]), [900.0, 900.0, 900.0, 3100.0, 5000.0]);
    assert_eq!(published(15, &[900.0, 900.0, 8e6, 8e6, 8e6]), [900.0, 900.0, 900.0, 900.0, 8e6]);
}

#[test]
fn an_outage_ends_the_wait_for_our_own_reset() {
    let now = Instant::now();
    let mut judge = standing_at(9000.0, now);
    judge.expect_jump(now);
    judge.interrupt();
    judge.offer(at(now, 0, 0.0, 1.0), WITNESS, true);
    assert_eq!(judge.value(), Some(9000.0));
}

#[test]
fn our_own_reset_is_believed_at_once_and_only_once() {
    let now = Instant::now();
    let mut judge = standing_at(9000.0, now);
    judge.expect_jump(now);
    assert_eq!(judge.offer(at(now, 60, 50.0, 1.0), WITNESS, true), Ruling::NewRun(RunStart::Cleared));
    judge.offer(at(now, 61, 0.0, 1.0), WITNESS, true);
    assert_eq!(judge.value(), Some(50.0));
}

#[test]
fn a_zero_half_a_minute_after_our_write_is_not_taken_for_its_effect() {
    let now = Instant::now();
    let mut judge = standing_at(9000.0, now);
    judge.expect_jump(now);
    judge.offer(at(now, 1, 9001.0, 1.0), WITNESS, true);
    judge.offer(at(now, 30, 0.0, 1.0), WITNESS, true);
    assert_eq!(judge.value(), Some(9001.0));
}

/// What is published after each reading, 10 s apart on a full line, where the history ended at 5 MWh ten hours ago.
fn after_a_restart(readings: &[f64]) -> Vec<Option<f64>> {
    let (stored, start) = (StoredCounter { value: 5e6, ..StoredCounter::default() }, Instant::now());
    let mut judge = Judge::resume(&stored, 36_000.0, start);
    let offer = |(index, reading): (u64, &f64)| {
        judge.offer(at(start, index * 10, *reading, 100.0), WITNESS, false);
        judge.value()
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
    assert_eq!(after_a_restart(&[700.0, 700.0, 700.0, 800.0]), [None, None, None, Some(800.0)], "a reset");
}

#[test]
fn a_value_that_we_have_set_starts_a_run_and_a_load_that_starts_does_not() {
    for (is_set, cause) in [(true, RunStart::Jumped), (false, RunStart::First)] {
        let start = Instant::now();
        let mut judge = standing_at(9000.0, start);
        if is_set {
            judge.expect_jump(start);
        }
        judge.offer(at(start, 1, 11_000.0, 1.0), WITNESS, true);
        judge.offer(at(start, 2, 11_000.0, 1.0), WITNESS, true);
        assert_eq!(judge.last_accepted().map(|(count, run)| (count.value, run.cause)), Some((11_000.0, cause)));
    }
}

#[test]
fn a_megawatt_keeps_its_run_where_power_is_not_read() {
    let (mut judge, start) = (Judge::default(), Instant::now());
    // It starts from standing still, and 1 MW is 5 kWh in 18 s.
    for read in 0..20_u64 {
        let value = 1e6 + read.saturating_sub(5) as f64 * 5000.0;
        judge.offer(at(start, 18 * read, value, 100.0), Some(Witness::default()), true);
    }
    let (count, run) = judge.last_accepted().unwrap();
    assert_eq!((count.value, run.cause, judge.unusual_at), (1_070_000.0, RunStart::First, None));
}

#[test]
fn time_for_which_the_host_has_slept_is_allowed_for() {
    for (slept, cause) in [(7200.0, RunStart::First), (0.0, RunStart::Jumped)] {
        let start = Instant::now();
        let mut judge = standing_at(1e6, start);
        judge.add_downtime(slept);
        for read in 1..4 {
            judge.offer(at(start, 15 * read, 1_042_000.0, 1.0), WITNESS, true);
        }
        assert_eq!(judge.last_accepted().map(|(count, run)| (count.value, run.cause)), Some((1_042_000.0, cause)));
    }
}
