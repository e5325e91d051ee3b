//! Meters, ports and gateways that go away and come back.

use super::rig::*;
use crate::bus::Reason;
use crate::profile::Group;

#[tokio::test(start_paused = true)]
async fn three_failed_tries_mark_a_meter_down_and_its_values_go_after_stale_after() {
    let rig = Rig::settled(SERIAL, "", &["1-2=em540"]).await;
    rig.inject("dead@1");
    rig.until(|rig| rig.errors(1, Reason::Timeout) == 1).await;
    let down = rig.until(|rig| !rig.is_up(1)).await;
    assert_eq!(rig.errors(1, Reason::Timeout), 3);
    let withdrawn = down + rig.until(|rig| rig.meter(1).samples().count() == 0).await;
    assert!((29.9..30.1).contains(&withdrawn), "{withdrawn}");

    run(100).await;
    let [probes] = rig.periods(600, [(1, 0x000B)]).await;
    assert!((30.0..32.0).contains(&probes), "{probes}");
    assert!(rig.age(2, Group::Status) < 6.0);
    rig.assert_logged_once("meter is down");
    rig.inject("clear");
    assert!(rig.until(|rig| rig.value(1, ENERGY).is_some()).await < 35.0);
}

#[tokio::test(start_paused = true)]
async fn dead_meters_take_at_most_a_tenth_of_a_busy_bus() {
    let alone = Rig::settled(SERIAL, FLAT_OUT, &["1-6=em540"]).await;
    let [alone] = alone.periods(120, [(1, 0x0500)]).await;
    let dead: Vec<_> = (7..=12).map(|address| format!("dead@{address}")).collect();
    let rig = Rig::start(SERIAL, FLAT_OUT, &["1-12=em540"], &Vec::from_iter(dead.iter().map(String::as_str)));
    run(60).await;
    let [shared] = rig.periods(400, [(1, 0x0500)]).await;
    assert!(shared < alone / 0.9, "{shared} against {alone}");
    assert!((7..=12).all(|address| !rig.is_up(address) && !rig.times(address, 0x000B).is_empty()));
}

#[tokio::test(start_paused = true)]
async fn a_meter_that_comes_back_changed_is_identified_before_anything_is_published() {
    let rig = Rig::settled(SERIAL, "", &["1=em540"]).await;
    let (old, new) = (rig.values(), truth(&["1=wm14-advanced"]).await);
    rig.inject("dead");
    rig.until(|rig| rig.values().is_empty()).await;
    rig.inject("replace=wm14-advanced@1");
    rig.exchanges.lock().clear();
    rig.inject("clear");
    rig.watch(60, &new).await;
    assert!(rig.values() == new && new != old);
    assert!(rig.exchanges.lock()[..3].iter().all(|exchange| exchange.silence >= 0.01), "it might have been a Basic");
    assert_eq!(rig.meter(1).health.info.unwrap().model, "wm14-advanced");
}

#[tokio::test(start_paused = true)]
async fn another_model_that_comes_with_no_outage_is_identified_at_its_first_refusal() {
    for (old, new) in [("em540", "em340"), ("em540", "wm50"), ("wm15", "em24"), ("wm50", "wm14-advanced")] {
        let mut either = truth(&[&format!("1={new}")]).await.into_iter().collect::<Vec<_>>();
        let rig = Rig::settled(SERIAL, "", &[&format!("1={old}")]).await;
        either.extend(rig.values());
        rig.inject(&format!("replace={new}@1"));
        let seconds = rig.until(|rig| {
            rig.values().into_iter().for_each(|value| assert!(either.contains(&value), "{old} to {new}: {value:?}"));
            rig.meter(1).health.info.is_some_and(|info| info.model == new)
        });
        assert!(seconds.await < 10.0 && !rig.log().contains("refuses"), "{old} to {new}\n{}", rig.log());
    }
}

#[tokio::test(start_paused = true)]
async fn a_basic_s_new_ratio_is_used_from_its_first_answer_however_short_the_visit_to_its_menu() {
    let slow = "intervals = { status = \"60s\", live = \"60s\", energy = \"60s\" }";
    for (keys, silent_tries) in [("", 1), ("", 5), (slow, 0)] {
        let rig = Rig::settled(SERIAL, keys, &["1=wm14-basic"]).await;
        run(5).await;
        let amperes = rig.value(1, "meter_phase_current_amperes").unwrap();
        rig.inject("menu");
        rig.until(|rig| rig.errors(1, Reason::Timeout) >= silent_tries).await;
        // The same primary current, so twice the ratio halves the register.
        rig.inject("0x1084=40@1");
        rig.inject("clear");
        rig.until(|rig| {
            assert!(rig.value(1, "meter_phase_current_amperes").is_none_or(|now| (now - amperes).abs() < 0.05));
            rig.value(1, "meter_ct_ratio") == Some(40.0) && rig.age(1, Group::Live) < 0.4
        })
        .await;
    }
}

#[tokio::test(start_paused = true)]
async fn a_missing_port_is_retried_without_spinning_and_polled_within_five_seconds_of_its_return() {
    for device in TRANSPORTS {
        let rig = Rig::start(device, "", &["1-2=em540"], &["unplug"]);
        for _ in 0..2 {
            *rig.opens.lock() = 0;
            run(300).await;
            assert!(!rig.bus_health().up && !rig.is_up(1) && rig.values().is_empty() && rig.store.is_healthy());
            assert!(*rig.opens.lock() <= 301);
            rig.inject("unplug=off");
            let has_power = |rig: &Rig, address| rig.value(address, "meter_active_power_watts").is_some();
            let first = rig.until(|rig| has_power(rig, 1) && has_power(rig, 2)).await;
            let all = first + rig.until(|rig| rig.age(1, Group::Live) < 5.0 && rig.age(2, Group::Live) < 5.0).await;
            assert!(first < 5.0 && all < 6.0, "{device}: {first} {all}");
            rig.inject("unplug");
        }
        assert_eq!((rig.log().matches("bus is down").count(), rig.log().matches("meter is down").count()), (2, 0));
    }
}

#[tokio::test(start_paused = true)]
async fn a_hung_adapter_or_mute_gateway_is_opened_again() {
    for (device, meters) in [(SERIAL, "1=em540"), (SERIAL, "1-8=em540"), (TCP, "1-2=em540"), (RTU_OVER_TCP, "1=em540")]
    {
        let rig = Rig::settled(device, "", &[meters]).await;
        rig.inject("hang");
        run(25).await;
        assert!(rig.is_up(1) && rig.age(1, Group::Status) < 7.0, "{device} {meters}");
        assert_eq!(*rig.opens.lock(), 2);
    }
}

#[tokio::test(start_paused = true)]
async fn one_dead_meter_does_not_reopen_the_port() {
    let rig = Rig::settled(SERIAL, "", &["1-2=em540"]).await;
    rig.inject("dead@2");
    run(600).await;
    assert_eq!(*rig.opens.lock(), 1);
}

#[tokio::test(start_paused = true)]
async fn a_silent_line_is_logged_once_with_its_likely_cause() {
    let rig = Rig::start(SERIAL, "", &["1-3=em540"], &["dead"]);
    run(3600).await;
    rig.assert_logged_once("every meter is silent: check baud rate, parity and A/B polarity");
    assert_eq!(rig.log().lines().count(), 5, "{}", rig.log());
}

#[tokio::test(start_paused = true)]
async fn a_flapping_meter_does_not_flood_the_log() {
    let rig = Rig::settled(SERIAL, "", &["1-2=em540"]).await;
    for _ in 0..40 {
        for (fault, up) in [("dead@1", false), ("clear", true)] {
            rig.inject(fault);
            rig.until(|rig| rig.is_up(1) == up).await;
        }
    }
    assert!(rig.log().lines().count() < 20, "{}", rig.log());
}

#[tokio::test(start_paused = true)]
async fn an_idle_drop_or_a_released_connection_costs_no_poll() {
    for (keys, faults) in [("", &["idle-drop=1000"][..]), ("keep_connection = false\nconnect_pause = \"100ms\"", &[])] {
        let rig = Rig::start(TCP, keys, &["1=em540"], faults);
        run(20).await;
        let [status] = rig.periods(100, [(1, 0x0306)]).await;
        assert!((status - 5.0).abs() < 0.05 && rig.meter(1).health.errors == [0; 6] && rig.bus_health().up, "{keys}");
        assert!(*rig.opens.lock() > 20);
        assert_eq!(rig.log().lines().count(), 2);
    }
}
