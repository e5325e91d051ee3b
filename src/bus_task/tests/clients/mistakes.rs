//! What clients get wrong teaches the poller nothing.

use super::super::full_lines::longest_waits;
use super::*;
use crate::profile::Group;

/// An EM540 has nothing here, and its poller reads nothing near.
const NOWHERE: u16 = 0x7000;

#[tokio::test(start_paused = true)]
async fn the_meter_s_own_exceptions_are_passed_on() {
    let rig = shared(SERIAL, "", &["1=em540", "2=em24"]).await;
    assert_eq!(ask(&rig, 1, input(NOWHERE, 2)).await, Err(RelayError::ByMeter(2)));
    assert_eq!(ask(&rig, 2, input(0x0000, 12)).await, Err(RelayError::ByMeter(3)));
    rig.inject("refuse-silent=0x7002");
    assert_eq!(ask(&rig, 1, input(0x7002, 2)).await, Err(RelayError::Unanswered));
}

#[tokio::test(start_paused = true)]
async fn refused_ignored_and_late_reads_leave_the_poller_as_it_was() {
    let faults = ["refuse=0x7000", "refuse-silent=0x7000", "late-at=0x7000", "close-at=0x7000"];
    for (device, fault) in [SERIAL, SERIAL, SERIAL, TCP].into_iter().zip(faults).chain([(TCP, faults[1])]) {
        // With one try, a single failure that counted would take the meter down.
        let rig = shared(device, "tries = 1\nintervals = { live = '1s' }", &["1=em540"]).await;
        let (truth, log, mut crowd) = (rig.values(), rig.log(), Crowd::default());
        rig.inject(fault);
        for count in 1..=8 {
            crowd.add(&rig, 1, [input(NOWHERE, count), input(NOWHERE - 100, 125)], Duration::from_millis(200));
        }
        rig.watch(60, &truth).await;
        assert_eq!(share_of(&crowd.take(), |it| it.words.is_ok()), 0.0);
        assert_eq!((rig.log(), rig.values()), (log, truth), "{fault}");
        assert_eq!(rig.meter(1).health.errors.iter().sum::<u64>(), 0, "{fault}");
        assert!(rig.age(1, Group::Live) < 4.0, "{fault}");
    }
}

#[tokio::test(start_paused = true)]
async fn a_merged_read_that_the_meter_will_not_take_is_split_and_no_client_suffers() {
    for fault in ["refuse=0x0040", "refuse-silent=0x0040", "narrow", "short-buffer=64"] {
        let rig = shared(SERIAL, "", &["1=em540"]).await;
        rig.inject(fault);
        let crowd = Crowd::of_evcc(&rig, 2, 1);
        run(60).await;
        crowd.take();
        run(60).await;
        assert_eq!(share_of(&crowd.take(), |it| it.words.is_ok()), 1.0, "{fault}");
    }
}

#[tokio::test(start_paused = true)]
async fn a_client_that_keeps_asking_for_a_silent_register_holds_up_no_alarm() {
    let rig = shared(SERIAL, "", &["1=em540"]).await;
    let (alone, mut crowd) = (longest_waits(&rig, 60).await[&1][0], Crowd::default());
    rig.inject("refuse-silent=0x7000");
    crowd.add(&rig, 1, [input(NOWHERE, 2)], Duration::from_millis(200));
    run(10).await;
    let alarms = longest_waits(&rig, 200).await[&1][0];
    assert!(alarms < alone + 0.1, "{alone}, then {alarms}");
}

#[tokio::test(start_paused = true)]
async fn nor_does_it_keep_a_sound_client_of_a_full_line_waiting() {
    let rig = shared(SERIAL, "", &["1-16=em540"]).await;
    let (sound, mut mistaken) = (Crowd::of_evcc(&rig, 1, 1), Crowd::default());
    run(40).await;
    sound.take();
    rig.inject("refuse-silent=0x7000");
    mistaken.add(&rig, 1, [input(NOWHERE, 2)], Duration::from_millis(200));
    run(100).await;
    let asked = sound.take();
    assert!(asked.len() > 80 * EVCC.len() && share_of(&asked, |it| it.words.is_ok()) > 0.99, "{}", asked.len());
}
