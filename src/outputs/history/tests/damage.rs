//! One kind of damage at a time.

use std::fs;

use nix::errno::Errno;

use super::failing_disk::{Access, Failures, with_failures};
use super::site::{START, Site, damaged};
use crate::outputs::history::{DAY, FileError, Keeper};

const TENTH: &str = "2026-11-10";
const NO_TRIGGERS: &str = "DROP TRIGGER no_update; DROP TRIGGER no_delete;";

#[test]
fn a_packed_day_that_fails_its_check_is_rebuilt_from_the_rows() {
    let site = Site::with_days(10);
    let truth = site.cells(TENTH, "15min");
    let day = START / DAY + 6;
    site.sql(&format!("UPDATE packed SET readings = x'02' || substr(readings, 2) WHERE day = {day}")).unwrap();
    site.sql(&format!("DELETE FROM packed WHERE day = {}", day + 2)).unwrap();
    assert_eq!(site.cells(TENTH, "15min"), truth);
    assert_eq!((site.check_all_days(), site.check_all_days(), site.set_aside()), (2, 0, 0));
}

#[test]
fn an_edit_by_hand_is_refused_and_one_that_is_forced_is_undone() {
    let site = Site::with_days(10);
    let (truth, sum) = (site.cells(TENTH, "15min"), site.number("SELECT sum(value) FROM readings"));
    let of_day = |day| format!("WHERE time / {DAY} = {}", START / DAY + day);
    let edits = [
        format!("UPDATE reading SET value = value * 1.25 {}", of_day(1)),
        format!("UPDATE reading SET value = 'none' {}", of_day(3)),
        format!("DELETE FROM reading {}", of_day(5)),
    ];
    for edit in &edits {
        assert!(site.sql(edit).unwrap_err().to_string().contains("cannot be changed"));
    }
    site.sql(&format!("{NO_TRIGGERS} {}; UPDATE meter SET name = 'x' || name", edits.join(";"))).unwrap();
    assert_eq!(site.cells(TENTH, "15min"), truth);
    assert_eq!(site.check_all_days(), 3);
    assert_eq!(site.number("SELECT sum(value) FROM readings WHERE meter IN ('a', 'b', 'c')"), sum);
}

#[test]
fn a_day_that_is_gone_in_both_forms_is_marked_and_its_energy_is_kept() {
    let site = Site::with_days(10);
    let day = START / DAY + 6;
    site.sql(&format!(
        "{NO_TRIGGERS} DELETE FROM packed WHERE day = {day}; DELETE FROM reading WHERE time / {DAY} = {day}"
    ))
    .unwrap();
    for _ in 0..2 {
        let days = site.cells(TENTH, "day").remove(0);
        // The reading for its last midnight was among them.
        assert_eq!(damaged(&days), [6, 7]);
        assert!(days.iter().all(|day| day.used == Some(288_000)), "{days:?}");
        site.check_all_days();
    }
}

#[test]
fn a_history_that_vanishes_or_goes_back_in_time_is_noticed_and_its_past_marked() {
    let mut whole = Site::with_days(7);
    let older = fs::read(whole.path()).unwrap();
    whole.record(3 * 96).unwrap();
    for (put_there, first_lost) in [(None, 0), (Some(Vec::new()), 0), (Some(older), 7)] {
        let mut site = whole.copy();
        put_there.map_or_else(|| fs::remove_file(site.path()), |bytes| fs::write(site.path(), bytes)).unwrap();
        site.record(2 * 96).unwrap();
        let days = site.cells("2026-11-12", "day").remove(0);
        assert_eq!((site.set_aside(), damaged(&days)), (1, Vec::from_iter(first_lost..10)));
        assert_eq!(days[11].used, Some(288_000));
    }
}

#[test]
fn another_program_s_file_is_left_alone() {
    let csv = "meter,kWh\n".repeat(2000);
    for mut site in [Site::empty_at(0), Site::with_days(1)] {
        fs::write(site.path(), &csv).unwrap();
        assert!(matches!(site.record(1), Err(FileError::Foreign)));
        assert_eq!((fs::read_to_string(site.path()).unwrap(), site.set_aside()), (csv.clone(), 0));
    }
}

#[test]
fn no_single_failed_read_or_write_costs_anything() {
    let sound = Site::with_days(5);
    let mut expected = sound.copy();
    expected.record(4).unwrap();
    for access in [Access::Read, Access::Write] {
        for after in 0.. {
            let mut site = sound.copy();
            let (written, has_failed) =
                with_failures(Failures { access, after, count: 1, error: Errno::EIO }, || site.record(4));
            written.unwrap_or_else(|error| panic!("{access:?} {after}: {error}"));
            assert!(
                site.set_aside() == 0 && site.cells(TENTH, "15min") == expected.cells(TENTH, "15min"),
                "{access:?} {after}"
            );
            if !has_failed {
                assert!(after > 5);
                break;
            }
        }
    }
}

#[test]
fn a_write_that_has_landed_is_not_made_again_though_it_seemed_to_fail() {
    let sound = Site::with_days(2);
    let mut expected = sound.copy();
    expected.record(96).unwrap();
    for after in 0.. {
        let mut site = sound.copy();
        let mut keeper = Keeper::new(&site.path());
        let failures = Failures { access: Access::Read, after, count: usize::MAX, error: Errno::EIO };
        let (written, _) = with_failures(failures, || site.record_by(&mut keeper, 48));
        site.record_by(&mut keeper, 3 * 96 + 1 - site.next_quarter).unwrap();
        assert!(site.cells(TENTH, "15min") == expected.cells(TENTH, "15min"), "{after}");
        if written.is_ok() {
            break;
        }
    }
}

#[test]
fn another_file_that_ends_earlier_is_told() {
    let mut site = Site::with_days(3);
    fs::copy(Site::with_days(1).path(), site.path()).unwrap();
    site.record(1).unwrap();
    site.record(1).unwrap();
    assert_eq!(site.set_aside(), 1);
}
