//! Clients get the meter's own words, fresh, or none.

use std::collections::HashMap;

use futures_util::FutureExt;
use tokio::time::sleep;

use super::super::storm::{METERS, weather};
use super::*;

#[tokio::test(start_paused = true)]
async fn the_model_code_is_kept_apart_from_the_voltage_at_its_address() {
    let rig = shared(SERIAL, FLAT_OUT, &["1=em540", "2=em24"]).await;
    for (address, code) in [(1, 1760), (2, 71)] {
        for _ in 0..3 {
            // V L3-L1 is about 400.0 V, so its high word is 0.
            let volts = ask(&rig, address, input(0x000A, 2)).await.unwrap();
            assert!((3800..4200).contains(&volts[0]) && volts[1] == 0, "{volts:?}");
            assert_eq!(ask(&rig, address, input(0x000B, 1)).await, Ok(vec![code]));
            assert_eq!(ask(&rig, address, Read { function: 3, at: 0x000B, count: 1 }).await, Ok(vec![code]));
            run(1).await;
        }
    }
}

#[tokio::test(start_paused = true)]
async fn words_that_must_be_read_alone_or_start_between_two_words_are_neither_cut_nor_merged() {
    let rig = shared(SERIAL, "", &["1=em24", "2=wm14-basic"]).await;
    let block = ask(&rig, 2, input(0x0280, 12)).await.unwrap();
    assert_eq!(ask(&rig, 2, input(0x0286, 2)).await.unwrap(), block[3..5], "a Basic's addresses count bytes");
    assert_eq!(ask(&rig, 2, input(0x0287, 2)).await.unwrap(), on_the_wire(&rig, 2, input(0x0287, 2)));

    let mut crowd = Crowd::default();
    crowd.add(&rig, 1, [0x0300, 0x0301, 0x0303].map(|at| input(at, 1)), Duration::from_secs(1));
    run(10).await;
    assert_eq!(share_of(&crowd.take(), |it| it.words.is_ok()), 1.0);
    assert!(rig.exchanges.lock().iter().map(span).all(|(at, count)| count == 1 || !(0x0300..0x0305).contains(&at)));
}

#[tokio::test(start_paused = true)]
async fn the_poller_s_words_serve_clients_at_no_cost() {
    let rig = shared(SERIAL, "intervals = { live = '1s' }", &["1=em540"]).await;
    run(3).await;
    for at in [0x0000, 0x000C, 0x0028] {
        assert!(rig.bus.relay.read(1, input(at, 2)).now_or_never().unwrap().is_ok());
    }
}

#[tokio::test(start_paused = true)]
async fn no_word_is_older_than_a_second_and_a_half_and_the_time_on_the_wire() {
    let rig = shared(SERIAL, "", &["1=em540"]).await;
    let (tariff, mut crowd) = (input(0x1201, 1), Crowd::default());
    crowd.add(&rig, 1, [tariff], Duration::from_millis(100));
    for round in 0..20 {
        rig.inject(&format!("0x1201={}@1", round % 2 + 1));
        sleep(Duration::from_millis(1560)).await;
        assert_eq!(ask(&rig, 1, tariff).await, Ok(vec![round % 2 + 1]));
    }
}

#[tokio::test(start_paused = true)]
async fn our_own_write_empties_the_cache() {
    let rig = shared(SERIAL, "", &["1=em540"]).await;
    assert_eq!(ask(&rig, 1, input(0x1201, 1)).await, Ok(vec![1]));
    rig.inject("0x1201=2@1");
    rig.bus.run_write(|mut bus| async move { bus.after_write(1, &[]) }.boxed()).await.unwrap();
    assert_eq!(ask(&rig, 1, input(0x1201, 1)).await, Ok(vec![2]));
}

#[tokio::test(start_paused = true)]
async fn a_meter_that_is_down_or_unknown_gives_nothing_and_its_successor_has_its_own_rules() {
    let rig = shared(SERIAL, "", &["1=em540", "2=em540,code=1648"]).await;
    assert_eq!(ask(&rig, 2, input(0x0000, 2)).await, Err(RelayError::Unanswered));
    assert!(ask(&rig, 1, input(0x1101, 1)).await.is_ok());

    let _asking = Crowd::of_evcc(&rig, 3, 1);
    rig.inject("dead@1");
    assert!(rig.until(|rig| !rig.is_up(1)).await < 12.0, "clients keep no dead meter up");
    assert_eq!(rig.bus.relay.read(1, input(0x0000, 2)).now_or_never(), Some(Err(RelayError::Unanswered)));

    rig.inject("replace=em24@1");
    rig.inject("clear");
    rig.until(|rig| rig.is_up(1)).await;
    assert_eq!(ask(&rig, 1, input(0x000B, 1)).await, Ok(vec![71]));
    assert_eq!(ask(&rig, 1, input(0x1100, 2)).await, Err(RelayError::Withheld));
}

#[tokio::test(start_paused = true)]
async fn no_read_that_takes_in_a_password_reaches_the_line() {
    let meters = ["1=em540", "2=wm15", "3=em340", "4=em112", "5=em24", "6=wm14-advanced", "7=wm14-basic"];
    let rig = shared(SERIAL, "", &meters).await;
    rig.exchanges.lock().clear();
    let passwords = [(1, 0x1000), (2, 0x1000), (3, 0x1000), (4, 0x1000), (5, 0x1100), (6, 0x0199), (7, 0x1080)];
    let around = |(address, at): (u8, u16)| [(address, at, 1), (address, at - 1, 2), (address, at - 5, 11)];
    // A Basic's password has two byte addresses, and it answers at any address. No meter may be made to wrap around.
    let others = [(7, 0x1081, 1), (7, 0x107F, 1), (7, 0x3080, 1), (7, 0x0080, 1), (1, 0xFFFF, 2)];
    for (address, at, count) in passwords.into_iter().flat_map(around).chain(others) {
        for function in [3, 4] {
            let answer = rig.bus.relay.read(address, Read { function, at, count }).now_or_never();
            assert_eq!(answer, Some(Err(RelayError::Withheld)), "{address} {at:04X}");
        }
    }
    assert!(rig.exchanges.lock().is_empty());
    for (address, at) in [(1, 0x1002), (5, 0x1101), (6, 0x019A), (7, 0x1082), (7, 0x000B)] {
        assert!(ask(&rig, address, input(at, 1)).await.is_ok(), "{address} {at:04X}");
    }
}

/// Nearly all reads have one length, which is the hard case.
fn reads_of(address: u8) -> Vec<Read> {
    let (first, step) = match address {
        3 => (0x0050, 2),
        5 | 6 => (0x0280, 4),
        _ => (0x0000, 2),
    };
    (0..6).map(|index| input(first + index * step, 2)).chain([input(0x000B, 1), input(first, 10)]).collect()
}

/// The first answers are read one by one on a sound line. Values stand still, so any other word is a wrong one.
async fn storm(device: &str, seed: u64) {
    let rig = shared(device, "", &METERS).await;
    let (mut truth, mut crowd) = (HashMap::new(), Crowd::default());
    for address in rig.addresses() {
        for read in reads_of(address) {
            let target =
                crate::poll::target(&rig.meter(address).config, &crate::profile::Catalog::built_in(), None, None);
            rig.bus.run(move |bus| async move { bus.line.read(&target, read).await }.boxed()).await.unwrap();
            truth.insert((address, read), on_the_wire(&rig, address, read));
        }
    }
    for address in rig.addresses() {
        crowd.add(&rig, address, reads_of(address), Duration::from_millis(700 * u64::from(address)));
    }
    let (mut random, mut served) = (fastrand::Rng::with_seed(seed ^ crate::util::testing::seed()), 0);
    while served < 4_000 {
        let (faults, seconds) = weather(&mut random);
        faults.iter().for_each(|fault| rig.inject(fault));
        run(seconds.min(60)).await;
        rig.inject("clear");
        run(10).await;
        rig.exchanges.lock().clear();
        for Asked { address, read, words, .. } in crowd.take() {
            let Ok(words) = words else { continue };
            assert_eq!(words, truth[&(address, read)], "{read} of {address} in {faults:?}");
            served += 1;
        }
    }
}

#[tokio::test(start_paused = true)]
async fn no_wrong_word_with_all_faults_mixed() {
    for (device, seed) in TRANSPORTS.into_iter().zip(1..) {
        storm(device, seed).await;
    }
}

#[tokio::test(start_paused = true)]
async fn a_stranger_s_reply_reaches_no_client() {
    for fault in ["other-client", "second-master", "double=20"] {
        let rig = shared(RTU_OVER_TCP, "", &["1=wm14-advanced"]).await;
        let reads = [input(0x0000, 12), input(0x0020, 12)];
        let truth = [ask(&rig, 1, reads[0]).await, ask(&rig, 1, reads[1]).await];
        run(3).await;
        rig.inject(fault);
        for index in [0, 1, 0, 1] {
            let words = ask(&rig, 1, reads[index]).await;
            assert!(truth[index].is_ok() && (words.is_err() || words == truth[index]), "{fault}: {words:?}");
        }
    }
}
