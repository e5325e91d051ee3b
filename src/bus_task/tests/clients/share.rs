//! What clients cost the line, and how long they wait.

use super::super::full_lines::{longest_waits, worst};
use super::*;

/// The share of the time that the line is busy, over a while.
async fn busy(rig: &Rig, seconds: u64) -> f64 {
    let before = rig.bus_health().busy;
    run(seconds).await;
    (rig.bus_health().busy - before).as_secs_f64() / seconds as f64
}

#[tokio::test(start_paused = true)]
async fn ten_clients_cost_no_more_than_one_and_seldom_wait() {
    for meter in ["1=em540", "1=em24"] {
        let mut costs = Vec::new();
        for clients in [1, 10] {
            let rig = shared(SERIAL, "", &[meter]).await;
            let crowd = Crowd::of_evcc(&rig, clients, 1);
            run(20).await;
            crowd.take();
            costs.push(busy(&rig, 60).await);
            let asked = crowd.take();
            let at_once = share_of(&asked, |it| it.words.is_ok() && it.waited.is_zero());
            assert!(at_once > 0.98 && asked.len() >= clients * 59 * EVCC.len(), "{meter}: {at_once}");
            let waits = worst(&longest_waits(&rig, 70).await);
            // The default intervals, and the reads that were under way.
            assert!(waits.iter().zip([5.3, 11.0, 16.0, 61.0]).all(|(wait, most)| *wait < most), "{meter}: {waits:?}");
        }
        assert!(costs[1] < costs[0] * 1.05, "{meter}: {costs:?}");
    }
}

#[tokio::test(start_paused = true)]
async fn a_slow_client_s_words_are_read_just_before_it_asks_and_not_after_it_has_gone() {
    let rig = shared(SERIAL, "", &["1=em540"]).await;
    let crowd = Crowd::of_evcc(&rig, 1, 30);
    run(135).await;
    crowd.take();
    let [period] = rig.periods(300, [(1, 0x004E)]).await;
    assert!((29.0..31.0).contains(&period), "{period}");
    assert!(share_of(&crowd.take(), |it| it.words.is_ok() && it.waited.is_zero()) > 0.95);

    drop(crowd);
    run(35).await;
    rig.exchanges.lock().clear();
    run(300).await;
    assert!(rig.times(1, 0x004E).is_empty());
}

/// More than any line can carry: no read covers another. They are for the first EM540s.
fn greedy(rig: &Rig) -> Crowd {
    let mut crowd = Crowd::default();
    for index in 0..16 {
        let address = rig.addresses()[usize::from(index) % rig.addresses().len().min(8)];
        crowd.add(rig, address, [input(0x000B, 61 + 2 * index)], Duration::from_millis(250));
    }
    crowd
}

/// At 9600 baud: the gap, the request, 40 ms to answer, and the reply.
fn seconds_of_greedy(rig: &Rig) -> f64 {
    let exchanges = rig.exchanges.lock();
    let theirs = exchanges.iter().map(span).filter(|(at, count)| *at == 0x000B && *count > 1);
    theirs.map(|(_, count)| 0.040 + (3.5 + 13.0 + 2.0 * f64::from(count)) / 960.0).sum()
}

/// `alone` is the longest wait for an alarm without clients.
async fn bears_greedy_clients(rig: &Rig, alone: f64) {
    let (truth, crowd) = (rig.values(), greedy(rig));
    rig.exchanges.lock().clear();
    let alarms = worst(&longest_waits(rig, 150).await)[0];
    let share = seconds_of_greedy(rig) / 150.0;
    assert!((0.15..=1.0 / 3.0).contains(&share), "{share}");
    assert!(alarms <= alone + 0.15, "{alone}, then {alarms}");
    assert!(rig.values() == truth && !rig.log().contains("overdue"), "{}", rig.log());
    assert!(share_of(&crowd.take(), |it| it.words == Err(RelayError::Busy)) > 0.0);
}

#[tokio::test(start_paused = true)]
async fn greedy_clients_get_a_third_of_a_busy_line_at_most_and_delay_no_alarm() {
    let rig = shared(SERIAL, &FLAT_OUT.replace("status = \"0s\", ", ""), &["1=em540"]).await;
    bears_greedy_clients(&rig, worst(&longest_waits(&rig, 60).await)[0]).await;
}

const SITE: [&str; 7] = [
    "1-12=em540",
    "13=wm50,channels=24,loads=4",
    "14-19=wm15",
    "20-23=wm14-advanced",
    "24-26=wm14-basic",
    "27-30=em340",
    "31-32=em24",
];

/// A Basic is surveyed at each visit here, and its alarms wait for that.
#[tokio::test(start_paused = true)]
async fn a_full_mixed_line_serves_a_charger_each_second_and_keeps_its_alarms_with_any_clients() {
    let rig = shared(SERIAL, "", &SITE).await;
    run(100).await;
    let (alone, crowd) = (worst(&longest_waits(&rig, 60).await)[0], Crowd::of_evcc(&rig, 1, 1));
    run(30).await;
    crowd.take();
    let (alarms, asked) = (worst(&longest_waits(&rig, 60).await)[0], crowd.take());
    assert!(alarms <= alone + 0.15, "{alone}, then {alarms}");
    assert_eq!(share_of(&asked, |it| it.words.is_ok()), 1.0);
    assert!(share_of(&asked, |it| it.waited.is_zero()) > 0.95);
    drop(crowd);
    bears_greedy_clients(&rig, alone).await;
}

#[tokio::test(start_paused = true)]
async fn clients_of_a_full_line_that_loses_replies_starve_no_value() {
    let rig = shared(SERIAL, "", &SITE).await;
    run(100).await;
    let (values, _crowd) = (rig.values().len(), greedy(&rig));
    rig.inject("drop=0.03");
    run(300).await;
    // Bad luck may have a meter or two down.
    assert!(rig.values().len() > values * 9 / 10, "{} of {values}", rig.values().len());
}
