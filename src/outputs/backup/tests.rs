//! Backups of a history whose every reading is known, and what a restore makes of them.

use std::collections::BTreeMap;
use std::fs;
use std::os::unix::fs::{MetadataExt, PermissionsExt};
use std::path::{Path, PathBuf};

use jiff::tz::TimeZone;

use super::service::is_due;
use super::{Backup, Restore};
use crate::outputs::history::DAY;
use crate::outputs::history::recorder::tests::world::{World, time};
use crate::outputs::history::tests::site::{START, Site, damaged};

const CONFIG: &str = "history = 'history.sqlite'\nprofiles_dir = 'profiles'\n";
const TENTH: &str = "2026-11-10";

fn config_of(site: &Site) -> PathBuf {
    site.folder.path().join("config.toml")
}

fn back_up(site: &Site, folder: &Path) -> anyhow::Result<u64> {
    if !config_of(site).exists() {
        fs::write(config_of(site), CONFIG).unwrap();
        fs::create_dir(site.folder.path().join("profiles")).unwrap();
    }
    let (folder, config_file) = (folder.to_owned(), config_of(site));
    let backup = Backup { folder, config_file, history: Some(site.path()), is_established: false };
    backup.write(&|| {}).map(|written| written.bytes)
}

/// Gives what it says is missing.
fn restore(site: &Site, folder: &Path) -> String {
    let restore = Restore::prepare(folder, &config_of(site), false).unwrap();
    restore.run().unwrap();
    restore.missing.join("\n")
}

/// The inode and the bytes of each.
fn files_in(folder: &Path) -> BTreeMap<PathBuf, (u64, Vec<u8>)> {
    let of_entry = |path: PathBuf| match fs::read(&path) {
        Ok(bytes) => BTreeMap::from([(path.clone(), (path.metadata().unwrap().ino(), bytes))]),
        Err(_) => files_in(&path),
    };
    folder.read_dir().unwrap().flat_map(|entry| of_entry(entry.unwrap().path())).collect()
}

#[test]
fn a_new_card_gets_the_same_reports_and_keeps_what_it_has_read_meanwhile() {
    let (mut old, stick) = (Site::with_days(6), tempfile::tempdir().unwrap());
    back_up(&old, stick.path()).unwrap();
    old.record(4 * 96).unwrap();
    back_up(&old, stick.path()).unwrap();

    // It begins two days after the last backup.
    let mut new = Site::empty_at(12 * 96);
    new.record(96 + 1).unwrap();
    fs::write(config_of(&new), "# The package's").unwrap();
    assert_eq!(restore(&new, stick.path()), "");
    assert_eq!(new.cells(TENTH, "15min"), old.cells(TENTH, "15min"));
    assert_eq!(new.cells("2026-11-13", "month")[0][0].used, Some(13 * 288_000));
    assert_eq!(fs::read_to_string(config_of(&new)).unwrap(), CONFIG);
    let kept =
        files_in(new.folder.path()).into_keys().filter(|path| path.to_string_lossy().contains(".before-restore-"));
    assert_eq!(kept.count(), 2);

    // It goes on with the same backup, and a second restore changes nothing.
    new.record(96).unwrap();
    back_up(&new, stick.path()).unwrap();
    let (third, reports) = (Site::empty_at(0), new.cells("2026-11-14", "15min"));
    for site in [&third, &new] {
        restore(site, stick.path());
        assert_eq!((site.cells("2026-11-14", "15min") == reports, site.check_all_days()), (true, 0));
    }
}

#[test]
fn a_night_adds_only_what_is_new_and_keeps_it_from_other_users() {
    let (mut site, stick) = (Site::with_days(9), tempfile::tempdir().unwrap());
    back_up(&site, stick.path()).unwrap();
    let before = files_in(stick.path());
    site.record(96).unwrap();
    back_up(&site, stick.path()).unwrap();
    let mut written = files_in(stick.path());
    assert!(written.keys().all(|path| path.metadata().unwrap().permissions().mode() & 0o077 == 0));
    written.retain(|path, file| before.get(path) != Some(file));
    let names = Vec::from_iter(written.keys().map(|path| path.strip_prefix(stick.path()).unwrap().to_str().unwrap()));
    assert_eq!(names, ["days/2026/2026-11-10.gz", "manifest-copy.json.gz", "manifest.json.gz"]);
}

#[test]
fn readings_that_move_to_their_true_time_move_in_the_backup_too() {
    let (mut world, stick) = (World::new(time("2026-09-01T00:00Z"), &["a"]), tempfile::tempdir().unwrap());
    world.start();
    world.run_until("2026-11-01T00:00Z");
    world.stop();
    world.boot(3650 * DAY);
    let mut site = Site::empty_at(0);
    for (until, is_set) in [("2026-11-05T00:00Z", false), ("2026-11-11T00:00Z", true)] {
        if is_set {
            world.set_clock(0);
        }
        world.run_until(until);
        world.file();
        fs::copy(world.path(), site.path()).unwrap();
        if is_set {
            let reports = site.cells("2036-12-31", "month");
            restore(&site, stick.path());
            assert_eq!(site.cells("2036-12-31", "month"), reports, "the wrong dates do not come back");
        }
        back_up(&site, stick.path()).unwrap();
    }
    let reports = site.cells(TENTH, "day");
    site = Site::empty_at(0);
    assert_eq!((&*restore(&site, stick.path()), site.cells(TENTH, "day")), ("", reports));
    assert!(files_in(&stick.path().join("days/2036")).is_empty());
}

#[test]
fn no_history_that_lacks_something_replaces_a_backup() {
    let (mut site, stick) = (Site::with_days(5), tempfile::tempdir().unwrap());
    let older = site.copy();
    site.record(5 * 96).unwrap();
    let (mut emptied, wiped) = (site.copy(), site.copy());
    back_up(&site, stick.path()).unwrap();
    let before = files_in(stick.path());

    fs::remove_file(emptied.path()).unwrap();
    emptied.record(1).unwrap();
    let last_day = START / DAY + 9;
    wiped
        .sql(&format!("DROP TRIGGER no_delete; DELETE FROM reading; DELETE FROM packed WHERE day = {last_day}"))
        .unwrap();
    for (other, cause) in [
        (Site::with_days(10), "another history"),
        (Site::empty_at(0), "another history"),
        (older, "readings that the history lacks"),
        (wiped, "some of its readings are gone"),
    ] {
        let error = format!("{:#}", back_up(&other, stick.path()).unwrap_err());
        assert!(error.contains(cause) && files_in(stick.path()) == before, "{error}");
    }
    assert!(back_up(&emptied, stick.path()).is_err() && files_in(stick.path()) == before);
    restore(&emptied, stick.path());
    assert_eq!(emptied.cells(TENTH, "15min"), site.cells(TENTH, "15min"));
    back_up(&emptied, stick.path()).unwrap();
}

#[test]
fn an_old_image_of_the_card_replaces_no_day_however_long_it_runs() {
    let (mut site, stick) = (Site::with_days(3), tempfile::tempdir().unwrap());
    let mut image = site.copy();
    site.record(7 * 96).unwrap();
    back_up(&site, stick.path()).unwrap();
    // The same segments go on, so only the readings themselves show that days are missing.
    (0..5).for_each(|_| image.record(96).unwrap());
    image.next_quarter = 12 * 96;
    image.record(96).unwrap();
    let before = files_in(stick.path());
    assert!(back_up(&image, stick.path()).unwrap_err().to_string().contains("--history-only"));
    assert!(files_in(stick.path()) == before);

    Restore::prepare(stick.path(), &config_of(&image), true).unwrap().run().unwrap();
    assert_eq!(image.cells(TENTH, "15min"), site.cells(TENTH, "15min"));
    back_up(&image, stick.path()).unwrap();
}

#[test]
fn a_partly_damaged_backup_restores_the_rest_and_the_next_night_mends_it() {
    let (site, stick) = (Site::with_days(10), tempfile::tempdir().unwrap());
    back_up(&site, stick.path()).unwrap();
    let config = files_in(&stick.path().join("files")).into_keys().next().unwrap();
    for path in [stick.path().join("days/2026/2026-11-07.gz"), stick.path().join("manifest.json.gz"), config] {
        let mut bytes = fs::read(&path).unwrap();
        bytes[30] ^= 1;
        fs::write(path, bytes).unwrap();
    }
    let new = Site::empty_at(0);
    fs::write(config_of(&new), CONFIG).unwrap();
    let missing = restore(&new, stick.path());
    assert!(
        missing.contains("config.toml is missing or damaged") && missing.contains("Readings are missing"),
        "{missing}"
    );
    // The reading for its last midnight was in that file too.
    assert_eq!(damaged(&new.cells(TENTH, "day")[0]), [6, 7]);
    assert_eq!(new.cells(TENTH, "month")[0][0].used, Some(2_880_000));

    back_up(&site, stick.path()).unwrap();
    assert_eq!(restore(&new, stick.path()), "");
    assert_eq!(new.cells(TENTH, "15min"), site.cells(TENTH, "15min"));
}

#[test]
fn a_broken_config_replaces_none_and_no_password_is_copied() {
    let (mut site, stick) = (Site::with_days(1), tempfile::tempdir().unwrap());
    let with_mqtt =
        "history = 'history.sqlite'\nmqtt = { broker = 'mqtt://pi', username = 'u', password_file = 'secret' }";
    fs::write(config_of(&site), with_mqtt).unwrap();
    fs::write(site.folder.path().join("secret"), "sesame").unwrap();
    back_up(&site, stick.path()).unwrap();
    site.record(96).unwrap();
    fs::write(config_of(&site), "nonsense").unwrap();
    assert!(back_up(&site, stick.path()).unwrap_err().to_string().contains("not the config"));
    assert_eq!(files_in(&stick.path().join("files")).len(), 1);

    let new = Site::empty_at(0);
    assert!(restore(&new, stick.path()).contains("Put the MQTT password in"));
    assert_eq!(fs::read_to_string(config_of(&new)).unwrap(), with_mqtt);
    assert_eq!(new.cells("2026-11-02", "day")[0][1].used, Some(288_000));
}

#[test]
fn an_empty_mount_point_is_not_taken_for_the_stick() {
    let site = Site::with_days(1);
    let stick = site.folder.path().join("stick");
    back_up(&site, &stick).unwrap();
    fs::rename(&stick, site.folder.path().join("pulled")).unwrap();
    fs::create_dir(&stick).unwrap();
    let backup = Backup {
        folder: stick.clone(),
        config_file: config_of(&site),
        history: Some(site.path()),
        is_established: true,
    };
    assert!(backup.write(&|| {}).is_err_and(|error| error.to_string().contains("mount its disk")));
    assert!(files_in(&stick).is_empty());
}

#[test]
fn one_is_due_each_night() {
    let zone = TimeZone::posix("CET-1CEST,M3.5.0,M10.5.0/3").unwrap();
    let due = |last: &str, now: &str| is_due(Some(time(last)), time(now), &zone);
    assert!(is_due(None, 0, &zone));
    assert!(!due("2026-11-01T02:06+01:00", "2026-11-02T02:04+01:00"));
    assert!(due("2026-11-01T23:00+01:00", "2026-11-02T02:05+01:00"));
    assert!(due("2027-03-27T02:06+01:00", "2027-03-28T03:00+02:00"), "that night has no 02:05");
    assert!(due("2036-01-01T12:00Z", "2026-11-02T12:00Z"));
}
