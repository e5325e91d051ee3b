//! Files as the first release wrote them, and as its users may have changed them.

use nix::errno::Errno;

use super::failing_disk::{Access, Failures, with_failures};
use super::site::{START, Site, cells_of, damaged};
use crate::outputs::history::{Cell, DAY, Keeper};

const END: &str = "2027-01-31";
const DECEMBER: i64 = START + 30 * DAY;

/// Meter `a` has used 288 kWh a day from the 31st of October to the end of January. Each day is packed.
fn three_months() -> Site {
    let site = Site::empty_at(0);
    let (first, last) = (START - DAY, START + 92 * DAY);
    site.sql(&format!(
        "{}; PRAGMA application_id = 0x47767A48; PRAGMA user_version = 1;
         INSERT INTO meter VALUES (1, 'a', '{{}}', 'line');
         INSERT INTO counter VALUES (1, 1, 'active_energy_imported', '', '{{}}', 'Wh');
         INSERT INTO segment VALUES (1, 1, 'start', 'em540', 'S0', 1, {first}, 30000000, {last}, 56784000, NULL);
         WITH quarter(n) AS (SELECT 0 UNION ALL SELECT n + 1 FROM quarter WHERE n < 93 * 96)
         INSERT INTO reading SELECT {first} + 900 * n, 1, 30000000 + 3000 * n, 1 FROM quarter",
        include_str!("../file/schema.sql")
    ))
    .unwrap();
    let file = rusqlite::Connection::open(site.path()).unwrap();
    file.execute_batch("BEGIN; DELETE FROM unpacked_day WHERE day < (SELECT max(day) FROM unpacked_day)").unwrap();
    for day in 0..93 {
        // The first is 900 s early and on the quarter, with its value as a varint. Each other is on time, and 3000 more.
        let value = 2 * (30_000_000 + 288_000 * day);
        let value = (0..4).map(|part| (value >> (7 * part) & 0x7F) as u8 | if part < 3 { 0x80 } else { 0 });
        let bytes = [vec![0x8D, 0x1C], value.collect(), [2, 0xF0, 0x2E].repeat(95)].concat();
        file.execute("INSERT INTO packed VALUES (1, ?, ?)", rusqlite::params![first / DAY + day, bytes]).unwrap();
    }
    file.execute_batch("COMMIT").unwrap();
    site
}

/// The same before the upgrade, which must leave the file as it is, and after it.
fn report(site: &Site, by: &str) -> Vec<Cell> {
    let bytes = std::fs::read(site.path()).unwrap();
    let before = site.cells(END, by).remove(0);
    assert!(std::fs::read(site.path()).unwrap() == bytes);
    site.check_all_days();
    assert_eq!((site.number("PRAGMA user_version"), &site.cells(END, by)[0]), (2, &before));
    before
}

#[track_caller]
fn assert_is_right(days: &[Cell]) {
    assert!(days.iter().all(|day| day.used == Some(288_000) && day.notes().count() == 0), "{days:?}");
}

#[test]
fn it_is_upgraded_whole() {
    let site = three_months();
    let rows = "SELECT sum(time + value + quarter) FROM readings";
    let before = site.number(rows);
    assert_is_right(&report(&site, "day"));
    assert_eq!((site.number(rows), site.check_all_days()), (before, 0));
}

#[test]
fn an_upgrade_that_fails_at_any_write_leaves_format_1_and_is_made_again() {
    let sound = three_months();
    for (after, error) in (0..).step_by(3).zip([Errno::ENOSPC, Errno::EIO].into_iter().cycle()) {
        let site = sound.copy();
        // No write works from then on, not even one that would take the others back, as when the power fails.
        let failures = Failures { access: Access::Write, after, count: usize::MAX, error };
        let (upgraded, has_failed) = with_failures(failures, || Keeper::new(&site.path()).with_file(|_| Ok(())));
        if !has_failed {
            assert!(after > 10 && upgraded.is_ok());
            break;
        }
        assert!(upgraded.is_err());
        assert_is_right(&cells_of(&site.path(), END, "day").unwrap()[0]);
        assert_eq!(site.number("PRAGMA user_version"), 1);
        assert_is_right(&report(&site, "day"));
    }
}

#[test]
fn a_flipped_bit_in_a_packed_day_or_half_a_watt_hour_in_a_row_does_no_harm() {
    let site = three_months();
    site.sql(&format!(
        "UPDATE packed SET readings = CAST(substr(readings, 1, 8) || x'6E' || substr(readings, 10) AS BLOB) WHERE day = {};
         UPDATE reading SET value = value + 0.5 WHERE time = {DECEMBER}",
        START / DAY + 3
    ))
    .unwrap();
    assert_is_right(&report(&site, "day"));
}

#[test]
fn a_month_that_has_been_scaled_is_damaged_and_takes_nothing_from_the_next() {
    let site = three_months();
    site.sql(&format!("UPDATE reading SET value = value * 1.25 WHERE time > {START} AND time < {DECEMBER}")).unwrap();
    let months = report(&site, "month");
    assert_eq!(Vec::from_iter(months.iter().map(|month| month.used)), [30, 31, 31].map(|days| Some(days * 288_000)));
    assert_eq!(damaged(&months), [0]);
    assert_eq!(site.number("SELECT count(*) FROM reading"), 93 * 96 + 1, "the rows are kept as they are");
}

#[test]
fn a_zeroed_page_of_rows_loses_nothing_that_was_packed() {
    let site = three_months();
    let mut bytes = std::fs::read(site.path()).unwrap();
    let time = (DECEMBER as u32 + 9 * DAY as u32).to_be_bytes();
    let page = bytes.windows(4).position(|it| it == time).unwrap() / 4096 * 4096;
    bytes[page..page + 4096].fill(0);
    std::fs::write(site.path(), bytes).unwrap();
    assert_is_right(&report(&site, "day"));
    assert_eq!((site.set_aside(), site.number("SELECT count(*) FROM reading")), (1, 93 * 96 + 1));
}

#[test]
fn no_value_in_the_file_causes_a_panic_or_ends_the_recording() {
    let columns = "reading.time reading.value segment.id segment.first_time segment.last_time segment.first_value \
                   segment.last_value segment.cause segment.provisional_from packed.day packed.readings clock.time \
                   clock.booted_at clock.unsure_since clock.lead counter.labels meter.name";
    let sound = three_months();
    sound
        .sql(&format!("DELETE FROM reading WHERE time > {START}; DELETE FROM packed WHERE day > {}", START / DAY))
        .unwrap();
    sound.sql("INSERT INTO clock VALUES (1, 0, '', 0, 0, 0, 0, 0, 0)").unwrap();
    let mut tried = 0;
    for (table, column) in columns.split(' ').filter_map(|column| column.split_once('.')) {
        for value in ["9223372036854775807", "-9223372036854775808", "'clock'", "x'ffffffff'"] {
            let mut site = sound.copy();
            if site.sql(&format!("PRAGMA foreign_keys = OFF; UPDATE OR IGNORE {table} SET {column} = {value}")).is_ok()
            {
                Keeper::new(&site.path()).last_known(START);
                site.cells(END, "day");
                site.next_quarter = 96;
                site.record(97).unwrap();
                assert_eq!(site.cells(END, "day")[0][1].used, Some(288_000), "{table}.{column} = {value}");
                tried += 1;
            }
        }
    }
    assert!(tried > 60, "{tried}");
}
