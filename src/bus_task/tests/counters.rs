//! Energy counters and the counts of edges.

use super::rig::*;
use crate::profile::Group;

const CHANNEL_ENERGY: &str = "meter_channel_active_energy_imported_watthours_total";

#[tokio::test(start_paused = true)]
async fn a_zero_after_an_outage_is_never_published() {
    let meters = ["1=wm50,channels=2,loads=1", "2=wm14-basic"];
    let rig = Rig::settled(SERIAL, "", &meters).await;
    let truth = rig.values();
    rig.inject("dead");
    run(100).await;
    rig.inject("zero");
    rig.inject("dead=off");
    tokio::join!(rig.watch(90, &truth), async {
        rig.until(|rig| {
            rig.meter(1).health.held > 0 && rig.meter(2).health.held > 0 && rig.age(1, Group::Channels) < 30.0
        })
        .await;
        rig.inject("clear");
    });
    assert_eq!((rig.values(), rig.meter(1).health.resets), (truth, 0));
}

#[tokio::test(start_paused = true)]
async fn a_zero_at_the_start_is_not_published_either() {
    let truth = truth(&["1=em540"]).await;
    let rig = Rig::start(SERIAL, "", &["1=em540"], &["zero"]);
    rig.watch(5, &truth).await;
    rig.inject("clear");
    rig.watch(30, &truth).await;
    assert_eq!(rig.values(), truth);
}

#[tokio::test(start_paused = true)]
async fn a_step_back_is_held_and_a_reset_is_believed_and_both_are_counted() {
    let rig = Rig::settled(SERIAL, "", &["1=em540"]).await;
    let (truth, energy) = (rig.values(), rig.value(1, ENERGY).unwrap());
    rig.inject("step-back");
    rig.watch(120, &truth).await;
    assert!(rig.meter(1).health.held > 0 && rig.meter(1).health.resets == 0);
    rig.inject("reset");
    let believed = rig.until(|rig| rig.value(1, ENERGY).unwrap() < energy / 100.0).await;
    assert!((30.0..61.0).contains(&believed) && rig.meter(1).health.resets > 0, "{believed}");
}

#[tokio::test(start_paused = true)]
async fn alarms_and_the_phase_sequence_mean_the_same_on_every_family_and_their_edges_are_counted() {
    let rig = Rig::settled(SERIAL, "", &["1=em540", "2=wm15", "3=wm50", "4=wm14-advanced", "5=wm14-basic"]).await;
    let of_all = |metric| [1, 2, 3, 4, 5].map(|address| rig.value(address, metric).unwrap_or(-1.0));
    for _ in 0..2 {
        rig.inject("alarm");
        rig.inject("wrong-sequence");
        run(12).await;
        assert_eq!(
            (of_all("meter_alarm_active"), of_all("meter_phase_sequence_ok")),
            ([1.0; 5], [0.0, 0.0, 0.0, 0.0, -1.0])
        );
        rig.inject("clear");
        run(12).await;
        assert_eq!(
            (of_all("meter_alarm_active"), of_all("meter_phase_sequence_ok")),
            ([0.0; 5], [1.0, 1.0, 1.0, 1.0, -1.0])
        );
    }
    assert_eq!(of_all("meter_alarm_activations_total"), [2.0; 5]);
    assert_eq!(of_all("meter_phase_sequence_faults_total"), [2.0, 2.0, 2.0, 2.0, -1.0]);
    assert_eq!(
        ["channel", "load"].map(|scope| rig.value(3, &format!("meter_{scope}_alarm_activations_total"))),
        [Some(2.0); 2]
    );
}

#[tokio::test(start_paused = true)]
async fn an_overflow_withdraws_its_value_at_once_and_is_counted() {
    let rig = Rig::settled(SERIAL, "", &["1=wm15"]).await;
    let all = rig.values().len();
    rig.inject("overflow");
    run(11).await;
    assert_eq!((rig.values().len(), rig.meter(1).out_of_range), (all - 1, 1));
}

#[tokio::test(start_paused = true)]
async fn counters_are_remembered_through_a_spell_without_identification_or_serial_number() {
    for fault in ["refuse=0x000B", "refuse=0x5000"] {
        let rig = Rig::settled(SERIAL, "", &["1=em540"]).await;
        let truth = rig.values();
        rig.inject("dead");
        run(10).await;
        [fault, "step-back", "dead=off"].iter().for_each(|fault| rig.inject(fault));
        rig.watch(30, &truth).await;
        rig.inject("refuse=off");
        rig.watch(60, &truth).await;
        assert_eq!(rig.values(), truth);
    }
}

#[tokio::test(start_paused = true)]
async fn a_wm50_that_wakes_with_zeros_and_refuses_its_serial_number_shows_no_zero() {
    let rig = Rig::settled(SERIAL, "", &["1=wm50,channels=2,loads=1"]).await;
    let truth = rig.values();
    rig.inject("dead");
    run(100).await;
    ["zero", "refuse=0x0020", "dead=off"].iter().for_each(|fault| rig.inject(fault));
    tokio::join!(rig.watch(90, &truth), async {
        rig.until(|rig| rig.age(1, Group::Channels) < 30.0).await;
        assert!(rig.value(1, CHANNEL_ENERGY) > Some(0.0) && rig.meter(1).health.info.unwrap().serial.is_empty());
        rig.inject("clear");
    });
    assert_eq!((rig.values(), rig.meter(1).health.resets), (truth, 0));
}

#[tokio::test(start_paused = true)]
async fn a_judge_outlives_a_reload_that_drops_its_channel_and_one_that_renames_it() {
    let rig = Rig::settled(SERIAL, "", &["1=wm50,channels=1,loads=0"]).await;
    let energy = rig.value(1, CHANNEL_ENERGY).unwrap();
    rig.reload(SERIAL, "", &["1=wm50 channels = 'none'"]);
    rig.until(|rig| rig.value(1, CHANNEL_ENERGY).is_none()).await;
    rig.inject("zero");
    rig.reload(SERIAL, "", &["1=wm50 channel_names = { 1 = 'Lifts' }"]);
    rig.until(|rig| rig.value(1, CHANNEL_ENERGY).is_some()).await;
    assert_eq!(rig.value(1, CHANNEL_ENERGY), Some(energy));
}

#[tokio::test(start_paused = true)]
async fn another_meter_at_the_address_is_judged_afresh() {
    let rig = Rig::settled(SERIAL, "", &["1=em540"]).await;
    let energy = rig.value(1, ENERGY).unwrap();
    rig.inject("dead");
    rig.until(|rig| rig.values().is_empty()).await;
    ["replace=em540,0x5000=0x4141@1", "reset", "dead=off"].iter().for_each(|fault| rig.inject(fault));
    rig.until(|rig| rig.value(1, ENERGY).is_some()).await;
    assert!(rig.value(1, ENERGY).unwrap() < energy / 100.0 && rig.meter(1).health.held == 0);
}
