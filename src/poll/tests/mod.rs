//! The schedule on full lines at 9600 baud, in simulated time.

mod line;

use proptest::prelude::*;

use self::line::{ByKind, Line};
use crate::util::testing::seeded;

const FULL_WM50: &str = "channels = '1-96'\nloads = '1-48'";

#[track_caller]
fn assert_within(waits: ByKind, limits: ByKind) {
    assert!(waits.iter().zip(limits).all(|(wait, limit)| *wait <= limit), "{waits:.1?} is over {limits:?}");
}

#[track_caller]
fn assert_foreseen(line: &Line, waits: ByKind) {
    let said = line.foreseen();
    let is_near = waits.iter().zip(said).all(|(wait, said)| (said / wait - 1.0).abs() <= 0.15);
    assert!(is_near, "{waits:.1?} were foreseen as {said:.1?}");
}

#[test]
fn a_line_of_160_em540s_meets_its_targets() {
    let mut line = Line::new(&[(160, "em540", "")]);
    line.run_until_all_have_power_and_energy();
    assert!(line.seconds() <= 225.0, "{}", line.seconds());
    let waits = line.longest_waits(700.0);
    assert_within(waits, [50.0, 100.0, 300.0, 600.0]);
    assert_foreseen(&line, waits);
}

#[test]
fn check_foresees_the_waits() {
    for meters in [(20, "em540", ""), (32, "wm15", ""), (6, "wm50", FULL_WM50)] {
        let mut line = Line::new(&[meters]);
        let waits = line.settled_waits();
        assert_foreseen(&line, waits);
    }
}

#[test]
fn every_one_of_160_basics_gets_its_turn_and_their_surveys_are_foreseen() {
    let mut line = Line::new(&[(160, "wm14-basic", "")]);
    line.run_until_all_have_power_and_energy();
    assert!(line.seconds() <= 225.0, "{}", line.seconds());
    let (waits, said) = (line.longest_waits(800.0), line.foreseen());
    assert_within(waits, said.map(|wait| 1.15 * wait));
    assert_within(said, waits.map(|wait| 1.25 * wait));
}

#[test]
fn the_channels_of_a_wm50_do_not_push_out_the_power_of_its_neighbours() {
    let mut line = Line::new(&[(2, "wm50", FULL_WM50), (22, "em540", "")]);
    let waits = line.settled_waits();
    assert_within(waits, [10.0, 20.0, 60.0, 120.0]);
    assert_foreseen(&line, waits);
}

#[test]
fn an_interval_set_by_hand_counts_for_more_than_the_same_default() {
    let mut line = Line::new(&[(1, "em540", "intervals.live = '10s'"), (39, "em540", "")]);
    line.settled_waits();
    let waits = line.waits(300.0);
    assert!(waits[0][1] < 0.65 * waits[1][1], "{:.1?} beside {:.1?}", waits[0], waits[1]);
}

fn some_meters() -> impl Strategy<Value = (usize, &'static str, String)> {
    let models = vec!["em540", "wm15", "wm50", "wm14-advanced", "wm14-basic"];
    let groups = prop::sample::subsequence(vec!["status", "live", "energy", "quality", "demand"], 0..3);
    let intervals = prop::collection::vec(prop::sample::select(vec![1, 2, 5, 7, 20, 45, 90]), 2);
    (1..12_usize, prop::sample::select(models), groups, intervals).prop_map(|(count, model, groups, intervals)| {
        let keys = groups.iter().zip(intervals).map(|(group, seconds)| format!("intervals.{group} = '{seconds}s'\n"));
        let channels = if model == "wm50" { "channels = '1-12'\n" } else { "" };
        (count, model, keys.chain([channels.to_owned()]).collect())
    })
}

proptest! {
    #![proptest_config(seeded(8))]

    #[test]
    fn no_value_starves_and_one_more_meter_makes_no_wait_jump(mix in prop::collection::vec(some_meters(), 1..4)) {
        let mut mix = Vec::from_iter(mix.iter().map(|(count, model, keys)| (*count, *model, keys.as_str())));
        let mut before = Line::new(&mix);
        let waits_before = before.settled_waits();
        let last = mix.last_mut().unwrap();
        last.0 += 1;
        // The new meter adds at most this much to the load.
        let growth = last.0 as f64 / (last.0 - 1) as f64;
        let mut after = Line::new(&mix);
        let waits_after = after.settled_waits();

        for kind in 0..4 {
            let (said, wait) = (after.foreseen()[kind], waits_after[kind]);
            prop_assert!(wait <= 1.5 * said + 1.0, "{waits_after:.1?}, foreseen as {:.1?}", after.foreseen());
            prop_assert!(wait <= 1.3 * growth * waits_before[kind] + 1.0, "{waits_before:.1?}, then {waits_after:.1?}");
        }
    }
}
