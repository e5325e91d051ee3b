//! Words that the meter should not have held.

use super::rig::*;
use crate::profile::Group;

const FAMILIES: [&str; 8] = [
    "1=em540",
    "2=wm15",
    "3=wm50,channels=2,loads=1",
    "4=wm14-advanced",
    "5=wm14-basic",
    "6=em340",
    "7=em24",
    "8=em112",
];

#[tokio::test(start_paused = true)]
async fn a_spike_or_a_torn_counter_is_never_published_even_as_the_first_reading() {
    let truth = truth(&FAMILIES).await;
    for fault in ["spike=5", "torn=5"] {
        let rig = Rig::start(SERIAL, "", &FAMILIES, &[fault]);
        rig.watch(100, &truth).await;
        assert_eq!(rig.values(), truth, "{fault}");
        assert!((1..=8).all(|address| rig.meter(address).health.resets == 0));
    }
}

#[tokio::test(start_paused = true)]
async fn a_rise_is_confirmed_at_once_and_a_steady_load_costs_no_read() {
    let rig = Rig::start(SERIAL, "", &["1=em540"], &[]);
    rig.simulator.lock().still = false;
    assert!(rig.until(|rig| rig.value(1, ENERGY).is_some()).await < 2.0);
    run(400).await;
    rig.exchanges.lock().clear();
    run(1500).await;
    assert!((100..=101).contains(&rig.times(1, 0x0500).len()), "{}", rig.times(1, 0x0500).len());
    assert!(!rig.log().contains("WARN"), "{}", rig.log());
}

#[tokio::test(start_paused = true)]
async fn counters_that_read_zero_for_minutes_after_an_outage_are_never_published() {
    let rig = Rig::settled(SERIAL, "", &["1=em540"]).await;
    let truth = rig.values();
    rig.inject("dead");
    run(60).await;
    ["zero", "dead=off"].iter().for_each(|fault| rig.inject(fault));
    rig.watch(300, &truth).await;
    assert_eq!((rig.values(), rig.meter(1).health.resets), (truth, 0));
}

#[tokio::test(start_paused = true)]
async fn nothing_is_published_on_a_setup_that_no_meter_can_have() {
    for meter in ["1=wm14-basic,0x109A=1", "1=em540", "1=wm50,channels=1,loads=0"] {
        let rig = Rig::settled(SERIAL, "", &[meter]).await;
        let truth = rig.values();
        rig.inject("dead");
        run(60).await;
        ["blank", "dead=off"].iter().for_each(|fault| rig.inject(fault));
        rig.until(|rig| rig.log().contains("gives zeros") || rig.is_up(1)).await;
        assert!(!rig.is_up(1) && rig.values().is_empty(), "{meter}");
        rig.inject("clear");
        rig.watch(70, &truth).await;
        assert_eq!(rig.values(), truth, "{meter}");
    }
}

#[tokio::test(start_paused = true)]
async fn one_wrong_setup_read_is_not_believed_at_the_start_or_later() {
    let meters = ["1=wm14-basic,0x109A=1"];
    let truth = truth(&meters).await;
    let rig = Rig::start(SERIAL, "", &meters, &[]);
    for _ in 0..2 {
        rig.inject("blank=0x109A");
        rig.exchanges.lock().clear();
        rig.until(|rig| rig.exchanges.lock().iter().any(|it| span(it).0 + 2 * span(it).1 == 0x109C)).await;
        rig.inject("clear");
        rig.watch(40, &truth).await;
        assert_eq!(rig.values(), truth);
        rig.inject("dead");
        run(60).await;
        rig.inject("clear");
    }
}

#[tokio::test(start_paused = true)]
async fn a_meter_with_the_serial_number_of_another_gives_no_readings_and_any_other_change_warns() {
    let rig = Rig::settled(SERIAL, "", &["1-2=em540"]).await;
    let truth = rig.values();
    // The serial numbers are SIM001... and SIM002...
    for (serial, is_up) in [("0x5002=0x3032@1", false), ("0x5002=0x3031@1", true), ("0x5002=0x3039@1", true)] {
        rig.inject("unplug");
        run(10).await;
        [serial, "clear"].iter().for_each(|fault| rig.inject(fault));
        rig.watch(40, &truth).await;
        assert_eq!((rig.is_up(1), rig.value(1, ENERGY).is_some(), rig.is_up(2)), (is_up, is_up, true), "{serial}");
    }
    rig.assert_logged_once("it now has the serial number of meter \"m2\"");
    rig.assert_logged_once("its serial number has changed");
}

#[tokio::test(start_paused = true)]
async fn a_leap_of_a_counter_has_the_meter_identified_before_it_is_believed() {
    let rig = Rig::settled(SERIAL, "", &["1-2=em540"]).await;
    let energy = rig.value(1, ENERGY);
    ["0x5002=0x3032@1", "spike=1@1"].iter().for_each(|fault| rig.inject(fault));
    let noticed = rig.until(|rig| rig.value(1, ENERGY) != energy).await;
    assert!(noticed < 17.0 && !rig.is_up(1) && rig.value(1, ENERGY).is_none(), "{noticed}");
}

#[tokio::test(start_paused = true)]
async fn readings_that_stand_still_stay_and_give_one_warning() {
    let rig = Rig::start(TCP, "", &["1=em540", "2=wm14-basic"], &[]);
    rig.simulator.lock().still = false;
    run(30).await;
    rig.inject("frozen@1");
    let noticed = rig.until(|rig| rig.log().contains("stopped changing")).await;
    // At 21 kW a counter is due within a minute, and the power is read every 10 s.
    assert!((60.0..=90.0).contains(&noticed), "{noticed}");
    run(60).await;
    rig.assert_logged_once("WARN");
    assert!(rig.is_up(1) && rig.age(1, Group::Live) < 11.0 && rig.meter(1).missing() == 0);
    rig.inject("clear");
    assert!(rig.until(|rig| rig.meter(1).concerns().next().is_none()).await < 11.0);
}

#[tokio::test(start_paused = true)]
async fn a_byte_order_that_turns_to_zero_is_believed_only_after_half_a_minute() {
    let rig = Rig::settled(SERIAL, "", &["1=wm14-basic,0x109A=1"]).await;
    let truth = rig.values();
    for (faults, lasts) in [(["blank=0x109A", "dead=off"], 25), (["0x109A=0@1", "dead=off"], 100)] {
        rig.inject("dead");
        run(5).await;
        faults.iter().for_each(|fault| rig.inject(fault));
        rig.watch(lasts, &truth).await;
        assert_eq!(rig.is_up(1), lasts > 30, "{faults:?}");
        rig.inject("clear");
        rig.until(|rig| rig.is_up(1) && rig.values() == truth).await;
    }
}
