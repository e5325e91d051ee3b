//! Hosts whose clock is wrong. The meter draws 12 kW, so an hour is 12 kWh and a day 288.

use super::world::{World, time};

const HOUR: i64 = 3600;
const DAY: i64 = 24 * HOUR;

/// It has recorded from before the 1st of November until noon.
fn recording() -> World {
    let mut world = World::new(time("2026-10-31T22:00Z"), &["m"]);
    world.start();
    world.run_until("2026-11-01T12:00Z");
    world
}

fn total(used: &[String]) -> f64 {
    used.iter().map(|row| row.split(' ').next().unwrap().parse::<f64>().unwrap()).sum()
}

#[test]
fn readings_from_before_the_clock_is_set_get_their_true_time() {
    // A Pi goes on from the time that it last saved, which may be before the last write. Others start in 1970.
    for stale_by in [5 * HOUR, 5 * HOUR + 1800, time("2026-11-01T16:00Z")] {
        let mut world = recording();
        world.kill();
        world.run_until("2026-11-01T17:00Z");
        world.boot(-stale_by);
        world.meters[0].use_a_tick = 2000;
        world.run_until("2026-11-01T20:00Z");
        world.set_clock(0);
        world.run_until("2026-11-02T00:00Z");

        assert_eq!(world.used("2026-11-01", "2026-11-01", "day"), ["372.000"], "{stale_by}");
        let hours = world.used("2026-11-01", "2026-11-01", "hour");
        assert_eq!(hours[..12], ["12.000"; 12]);
        assert!(hours[12..17].iter().all(|hour| hour.ends_with(" estimated")), "{hours:?}");
        assert!(hours[18..].iter().all(|hour| hour.starts_with("24.000")), "{stale_by}: {hours:?}");
    }
}

#[test]
fn they_do_so_after_a_restart_of_the_daemon_too() {
    for stale_by in [5 * HOUR - 60, 5 * HOUR + 1800, time("2026-11-01T16:00Z")] {
        let mut world = recording();
        world.stop();
        world.run_until("2026-11-01T17:00Z");
        world.boot(-stale_by);
        world.meters[0].use_a_tick = 2000;
        world.run_until("2026-11-01T19:00Z");
        world.stop();
        world.start();
        world.run_until("2026-11-01T20:00Z");
        world.set_clock(0);
        world.run_until("2026-11-02T00:00Z");
        let hours = world.used("2026-11-01", "2026-11-01", "hour");
        assert_eq!(hours[..12], ["12.000"; 12]);
        assert!(hours[18..].iter().all(|hour| hour.starts_with("24.000")), "{stale_by}: {hours:?}");
        assert_eq!(total(&hours), 372.0);
    }
}

#[test]
fn they_do_so_if_the_clock_is_set_while_the_daemon_is_stopped() {
    let mut world = recording();
    world.stop();
    world.run_until("2026-11-01T17:00Z");
    world.boot(-5 * HOUR + 60);
    world.meters[0].use_a_tick = 2000;
    world.run_until("2026-11-01T20:00Z");
    world.stop();
    world.set_clock(0);
    world.start();
    world.run_until("2026-11-02T00:00Z");
    let hours = world.used("2026-11-01", "2026-11-01", "hour");
    assert!(hours[18..].iter().all(|hour| hour.starts_with("24.000")), "{hours:?}");
}

#[test]
fn a_clock_that_goes_back_overwrites_nothing_and_loses_no_energy() {
    let mut world = recording();
    world.file();
    let readings = |world: &World, until: i64| {
        let query = "SELECT count(*), sum(time), sum(value) FROM reading WHERE segment = 1 AND time < ?";
        let file = rusqlite::Connection::open(world.path()).unwrap();
        file.query_row(query, [until], |row| <(i64, i64, i64)>::try_from(row)).unwrap()
    };
    let (until, before) = (world.now, readings(&world, world.now));
    world.set_clock(-3 * HOUR);
    world.run_until("2026-11-02T03:00Z");

    assert_eq!(world.used("2026-11-01", "2026-11-01", "day"), ["324.000 estimated"]);
    assert_eq!(total(&world.used("2026-11-01", "2026-11-01", "hour")), 324.0);
    assert_eq!(readings(&world, until), before);
}

#[test]
fn a_clock_that_leaps_ahead_and_comes_back_leaves_no_trace() {
    let mut world = recording();
    world.set_clock(400 * DAY);
    world.run_until("2026-11-01T12:45Z");
    world.set_clock(0);
    world.run_until("2026-11-02T00:00Z");
    assert_eq!(world.used("2026-11-01", "2028-01-01", "day"), ["288.000"]);
}

#[test]
fn nor_does_one_that_comes_back_while_the_daemon_is_stopped() {
    let mut world = recording();
    world.set_clock(400 * DAY);
    world.run_until("2026-11-01T12:45Z");
    world.stop();
    world.set_clock(0);
    world.start();
    world.run_until("2026-11-02T00:00Z");
    assert_eq!(world.used("2026-11-01", "2028-01-01", "day"), ["288.000"]);
}

#[test]
fn a_site_with_no_time_server_records_through_its_power_cuts() {
    let mut world = World::new(time("2026-10-31T22:00Z"), &["m"]);
    world.boot(0);
    for day in ["2026-11-01", "2026-11-02"] {
        world.run_until(&format!("{day}T12:00Z"));
        world.kill();
        world.run_until(&format!("{day}T14:00Z"));
        // It saves its time each hour, and comes back with that.
        world.boot(world.clock_error - 2 * HOUR - 1200);
    }
    world.run_until("2026-11-04T00:00Z");
    world.stop();
    let days = world.used("2026-10-31", "2026-11-04", "day");
    // All from the first read on, although the days are not the true ones.
    assert_eq!((days.len(), total(&days)), (4, 74.0 * 12.0 - 1.0), "{days:?}");
    assert!(days.iter().all(|day| !day.contains("re")), "{days:?}");
}

#[test]
fn what_was_used_during_a_power_cut_is_no_peak_though_the_clock_has_missed_it() {
    for restarts in [false, true] {
        let mut world = recording();
        world.kill();
        world.run_until("2026-11-01T14:00Z");
        world.boot(-2 * HOUR);
        world.tick();
        if restarts {
            world.stop();
            world.start();
        }
        world.run_until("2026-11-02T03:00Z");
        let day = world.report("2026-11-01", "2026-11-01", "day").lines[0].cells[0];
        assert_eq!((day.used, day.peak), (Some(312_000), Some(12_000)), "{restarts}");
    }
}

#[test]
fn a_correction_of_seconds_moves_nothing() {
    let mut world = recording();
    for (error, until) in [(4, "2026-11-01T15:00Z"), (0, "2026-11-02T00:00Z")] {
        world.set_clock(error);
        world.run_until(until);
    }
    assert_eq!(world.used("2026-11-01", "2026-11-01", "15min"), ["3.000"; 96]);
}

#[test]
fn one_boot_in_the_future_misdates_nothing_once_the_clock_goes_on_from_before_it() {
    for is_set_while_running in [false, true] {
        let mut world = World::new(time("2026-10-30T00:00Z"), &["m"]);
        world.boot(0);
        world.run_until("2026-11-01T12:00Z");
        world.stop();
        world.run_until("2026-11-01T18:00Z");
        world.boot(3650 * DAY);
        world.run_until("2026-11-02T12:00Z");
        if is_set_while_running {
            world.set_clock(0);
        } else {
            world.stop();
            world.run_until("2026-11-03T06:00Z");
            world.boot(0);
        }
        world.run_until("2026-11-05T00:00Z");
        let days = world.used("2026-11-01", "2037-01-01", "day");
        let is_true = |day: &String| (total(std::slice::from_ref(day)) - 288.0).abs() < 0.1;
        assert!(days.len() == 4 && days.iter().all(is_true) && days[3] == "288.000", "{days:?}");
    }
}

#[test]
fn a_long_stop_is_no_leap_though_the_clock_falls_back_to_before_it() {
    let mut world = recording();
    world.stop();
    world.run_until("2026-11-21T12:00Z");
    world.boot(0);
    world.run_until("2026-11-21T12:30Z");
    world.kill();
    world.boot(-20 * DAY);
    world.run_until("2026-11-21T13:00Z");
    world.set_clock(0);
    world.run_until("2026-11-23T00:00Z");
    assert_eq!(world.used("2026-11-10", "2026-11-10", "day"), ["288.000 estimated"]);
}

#[test]
fn setting_a_clock_that_is_right_ends_the_history_s_lead_as_the_page_says() {
    // Nothing in the history is from before the leap.
    let mut world = World::new(time("2026-10-31T00:00Z"), &["m"]);
    world.boot(3650 * DAY);
    world.run_until("2026-10-31T12:00Z");
    world.stop();
    world.boot(0);
    world.run_until("2026-10-31T18:00Z");
    world.set_clock(5);
    world.run_until("2026-11-01T12:00Z");
    world.stop();
    world.boot(5);
    world.run_until("2026-11-03T00:00Z");
    assert_eq!(world.used("2026-11-02", "2026-11-02", "day"), ["288.000"]);
}
