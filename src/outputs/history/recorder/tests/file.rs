//! What happens to a file over the years: new names, meters that leave and jumps.

use super::world::{World, time};
use crate::outputs::history::{FileError, HistoryFile};

const DAY: &str = "2026-11-01";

/// It has recorded from before the 1st of November until noon, and then been stopped.
fn stopped_at_noon(serial: &str) -> World {
    let mut world = World::new(time("2026-10-31T22:00Z"), &["m"]);
    world.meters[0].serial = serial.to_owned();
    world.start();
    world.run_until("2026-11-01T12:00Z");
    world.stop();
    world.file();
    world
}

fn rest_of_the_day(world: &mut World) -> Vec<String> {
    world.start();
    world.run_until("2026-11-02T00:00Z");
    world.used(DAY, DAY, "day")
}

fn sql(world: &World, statements: &str) {
    rusqlite::Connection::open(world.path()).unwrap().execute_batch(statements).unwrap();
}

#[test]
fn a_renamed_meter_keeps_its_history_under_both_names() {
    for serial in ["A1", ""] {
        let mut world = stopped_at_noon(serial);
        world.meters[0].name = "new".to_owned();
        assert_eq!(rest_of_the_day(&mut world), ["288.000"]);
        for name in ["m", "new"] {
            assert_eq!(world.try_report(&[name], DAY, DAY, "day").unwrap().lines[0].cells[0].used, Some(288_000));
        }
    }
}

#[test]
fn a_renamed_meter_does_not_take_the_history_of_one_that_had_its_device_before() {
    let mut world = World::new(time("2026-10-31T22:00Z"), &["shop", "flat"]);
    world.start();
    world.run_until("2026-11-01T06:00Z");
    // The flat is given up, and its meter is fitted at the shop.
    let of_flat = world.meters.remove(1);
    world.reload();
    (world.meters[0].serial, world.meters[0].value) = (of_flat.serial, of_flat.value);
    world.run_until("2026-11-01T12:00Z");
    world.stop();
    world.file();
    world.meters[0].name = "bakery".to_owned();
    rest_of_the_day(&mut world);

    let mut used = |name| world.try_report(&[name], DAY, DAY, "day").unwrap().lines[0].cells[0].used;
    // The five minutes in which the meter was changed are lost.
    assert_eq!((used("flat"), used("bakery")), (Some(72_000), Some(287_000)));
}

#[test]
fn a_new_meter_with_no_serial_number_does_not_take_the_past_of_one_that_left_long_ago() {
    let mut world = World::new(time("2026-10-31T22:00Z"), &["stays", "left"]);
    world.meters.iter_mut().for_each(|meter| meter.serial.clear());
    world.meters[1].value = 5_000_000;
    world.start();
    world.run_until("2026-11-01T12:00Z");
    world.stop();
    world.run_until("2026-11-20T00:00Z");
    // Another address, and a count that the one that left might have by now.
    let mut new = world.meters[1].clone();
    new.name = "new".to_owned();
    (world.meters[1].name, world.meters[1].answers) = ("spare".to_owned(), false);
    world.meters.push(new);
    world.start();
    world.run_until("2026-11-21T00:00Z");
    let used = world.try_report(&["new"], DAY, "2026-11-30", "month").unwrap().lines[0].cells[0].used;
    assert_eq!(used, Some(287_000));
}

#[test]
fn a_name_can_pass_to_a_new_meter_whichever_of_the_two_answers_first() {
    for first in [0, 1] {
        let mut world = stopped_at_noon("A1");
        let mut new = world.meters[0].clone();
        (new.serial, new.value) = ("B2".to_owned(), 7000);
        world.meters[0].name = "renamed".to_owned();
        world.meters.push(new);
        world.meters[1 - first].answers = false;
        world.start();
        world.tick();
        world.meters[1 - first].answers = true;
        world.run_until("2026-11-02T00:00Z");
        let mut used = |name| world.try_report(&[name], DAY, DAY, "day").unwrap().lines[0].cells[0].used;
        assert_eq!((used("renamed"), used("m")), (Some(288_000), Some([142_000, 143_000][first])));
    }
}

#[test]
fn what_was_used_behind_a_gateway_s_cache_is_kept_through_a_restart() {
    let mut world = stopped_at_noon("A1");
    let (stale, meter) = (world.meters[0].value, &mut world.meters[0]);
    (meter.use_a_tick, meter.watts, meter.flickers) = (0, Some(12_000.0), false);
    world.run_until("2026-11-03T12:00Z");
    world.start();
    world.tick();
    let meter = &mut world.meters[0];
    (meter.value, meter.use_a_tick, meter.flickers) = (stale + 577_000, 1000, true);
    world.run_until("2026-11-04T00:00Z");
    assert_eq!(world.used(DAY, "2026-11-03", "month"), ["864.000"]);
}

#[test]
fn a_removed_meter_is_in_the_reports_of_its_time() {
    let mut world = stopped_at_noon("A1");
    world.configured.meters.clear();
    assert_eq!(world.used(DAY, DAY, "day"), ["144.000 incomplete"]);
    assert!(world.report("2026-11-02", "2026-11-30", "month").lines.is_empty());
}

#[test]
fn a_rise_during_a_stop_of_an_hour_is_left_out_only_if_no_load_explains_it() {
    let rises = [(40, "328.000"), (200, "488.000 unusual"), (400, "275.000 incomplete reset")];
    for (serial, (kilowatt_hours, expected)) in ["", "A1"].into_iter().flat_map(|it| rises.map(|rise| (it, rise))) {
        let mut world = stopped_at_noon(serial);
        world.run_until("2026-11-01T13:00Z");
        world.meters[0].value += 1000 * kilowatt_hours;
        assert_eq!(rest_of_the_day(&mut world), [expected]);
    }
}

#[test]
fn a_step_back_to_the_last_saved_value_is_no_reset() {
    let mut world = stopped_at_noon("A1");
    world.meters[0].value -= 1100;
    assert_eq!(rest_of_the_day(&mut world), ["286.900"]);
}

#[test]
fn a_newer_or_foreign_file_is_refused_and_left_as_it_is() {
    let world = stopped_at_noon("A1");
    let refusal = |change| {
        sql(&world, change);
        let before = std::fs::read(world.path()).unwrap();
        let error = HistoryFile::open_or_create(&world.path()).err();
        assert!(std::fs::read(world.path()).unwrap() == before);
        error
    };
    assert!(matches!(refusal("PRAGMA user_version = 3"), Some(FileError::Newer(3))));
    assert!(matches!(refusal("PRAGMA user_version = 1; PRAGMA application_id = 0"), Some(FileError::Foreign)));
}
