//! Random faults of a card. `GAVAZZI_TEST_FAULTS` says how many.

use std::collections::BTreeSet;
use std::ops::Range;

use nix::errno::Errno;

use super::failing_disk::{Access, Failures, with_failures};
use super::site::{START, Site, cells_of, is_damaged};
use crate::outputs::history::{Cell, DAY, FileError, HistoryFile, Note, ReportError};

const PAGE: usize = 4096;
const LAST_DAY: &str = "2026-11-30";
/// Where the header has the format. A higher one is a newer release's, which must be left alone.
const FORMAT: Range<usize> = 60..64;

#[derive(Clone, Debug)]
enum Fault {
    FlippedBit(usize),
    Zeroed(Range<usize>),
    CutAt(usize),
    Failing(Failures),
}

fn any_fault(random: &mut fastrand::Rng, length: usize) -> Fault {
    let (page, pages) = (random.usize(..length / PAGE) * PAGE, random.usize(2..12) * PAGE);
    let mut failing = |access, error| {
        let count = [1, 2, 5, usize::MAX][random.usize(..4)];
        Fault::Failing(Failures { access, after: random.usize(..60), count, error })
    };
    let failures =
        [failing(Access::Read, Errno::EIO), failing(Access::Write, Errno::EIO), failing(Access::Write, Errno::ENOSPC)];
    match random.usize(..12) {
        0..3 => Fault::FlippedBit(random.usize(..8 * length)),
        // Where SQLite keeps its own structure: the first page, and the start of any.
        3 => Fault::FlippedBit(random.usize(..8 * PAGE)),
        4 | 5 => Fault::FlippedBit(8 * page + random.usize(..8 * 40)),
        6 => Fault::Zeroed(page..page + PAGE),
        // From any sector.
        7 => Fault::Zeroed(page + 512 * random.usize(..8)..length.min(page + pages)),
        8 => Fault::CutAt(random.usize(..length)),
        other => failures[other - 9].clone(),
    }
}

/// Each packed day's meter, its day from the start, and where its bytes are in the file.
fn packed_days(site: &Site, file: &[u8]) -> Vec<(usize, i64, Range<usize>)> {
    let query = "SELECT counter.meter - 1, day, readings FROM packed
        JOIN segment ON segment.id = packed.segment JOIN counter ON counter.id = segment.counter";
    let connection = rusqlite::Connection::open(site.path()).unwrap();
    let mut statement = connection.prepare(query).unwrap();
    let rows = statement.query_map([], |row| <(u8, i64, Vec<u8>)>::try_from(row)).unwrap().map(Result::unwrap);
    let place = |bytes: &[u8]| file.windows(bytes.len()).position(|it| it == bytes).unwrap() / PAGE * PAGE;
    rows.map(|(meter, day, bytes)| (meter.into(), day - START / DAY, place(&bytes)..place(&bytes) + PAGE)).collect()
}

/// A figure is right or has the note, and has the note only next to a day of which both forms may have been hit.
/// Or it is right and has the note all the same: without its packed day, an outage cannot be told from a loss.
fn compare(cells: &[Vec<Cell>], truth: &[Vec<Cell>], hit: &BTreeSet<(usize, i64)>, context: &str) {
    for (meter, (cells, truth)) in cells.iter().zip(truth).enumerate() {
        for (quarter, (cell, right)) in (0..).zip(cells.iter().zip(truth)) {
            let is_near_hit = hit.range((meter, quarter / 96 - 1)..=(meter, quarter / 96 + 1)).next().is_some();
            let figures = |cell: &Cell| (cell.opening, cell.closing, cell.used, cell.peak);
            let is_outage = right.notes().eq([Note::Estimated]) && figures(cell) == figures(right);
            let is_excused = is_damaged(cell) && (is_near_hit || is_outage);
            assert!(cell == right || is_excused, "{context}: meter {meter}, quarter {quarter}: {cell:?} for {right:?}");
        }
    }
}

#[test]
fn no_fault_changes_a_figure_in_silence_or_loses_more_than_it_hits_or_ends_the_recording() {
    let mut sound = Site::with_days(30);
    sound.record(10).unwrap();
    let (file, truth) = (std::fs::read(sound.path()).unwrap(), sound.cells(LAST_DAY, "15min"));
    let packed = packed_days(&sound, &file);
    let count = std::env::var("GAVAZZI_TEST_FAULTS").map_or(120, |count| count.parse().unwrap());
    let (mut random, mut with_loss, mut set_aside, mut failed) =
        (fastrand::Rng::with_seed(crate::util::testing::seed()), 0, 0, 0);
    for number in 0..count {
        let (mut site, fault, mut bytes) = (sound.copy(), any_fault(&mut random, file.len()), file.clone());
        let context = format!("fault {number}, {fault:?}");
        // One page never has both forms of a reading.
        let mut wiped = 0..0;
        match fault.clone() {
            Fault::FlippedBit(bit) => bytes[bit / 8] ^= 1 << (bit % 8),
            Fault::Zeroed(range) => {
                bytes[range.clone()].fill(0);
                wiped = if range.end - range.start / PAGE * PAGE > PAGE { range } else { 0..0 };
            }
            Fault::CutAt(length) => {
                bytes.truncate(length);
                wiped = length..file.len();
            }
            Fault::Failing(failures) => {
                let ((report, _), has_failed) =
                    with_failures(failures, || (cells_of(&site.path(), LAST_DAY, "15min"), site.record(1)));
                report.iter().for_each(|cells| compare(cells, &truth, &BTreeSet::new(), &context));
                failed += usize::from(has_failed);
            }
        }
        if !matches!(fault, Fault::Failing(_)) {
            std::fs::write(site.path(), &bytes).unwrap();
        }
        let is_hit = |page: &Range<usize>| page.start < wiped.end && wiped.start < page.end;
        let hit = BTreeSet::from_iter(packed.iter().filter(|it| is_hit(&it.2)).map(|it| (it.0, it.1)));

        match cells_of(&site.path(), LAST_DAY, "15min") {
            Ok(cells) => compare(&cells, &truth, &hit, &format!("{context}, as it is")),
            Err(ReportError::File(FileError::Newer(_))) if matches!(fault, Fault::FlippedBit(it) if FORMAT.contains(&(it / 8))) =>
            {
                continue;
            }
            Err(error) => panic!("{context}: {error}"),
        }
        site.record(2).unwrap_or_else(|error| panic!("{context}: {error}"));
        site.check_all_days();
        // Damage to SQLite's own structure may hide no reading until later ones are written past it.
        let is_latent = HistoryFile::check_structure(&site.path()).is_err();
        site.record(94 + 30 * 96 + 3 - site.next_quarter).unwrap_or_else(|error| panic!("{context}: {error}"));
        compare(&site.cells(LAST_DAY, "15min"), &truth, &hit, &format!("{context}, with later readings"));
        if is_latent {
            site.check_all_days();
        }
        let mended = site.cells(LAST_DAY, "15min");
        compare(&mended, &truth, &hit, &format!("{context}, mended"));
        assert_eq!(site.check_all_days(), 0, "{context}");
        assert_eq!(site.cells("2026-12-01", "day")[0][30].closing, Some(30_000_000 + 31 * 288_000), "{context}");
        let is_passing =
            matches!(fault, Fault::Failing(failures) if failures.count < 3 || failures.access == Access::Write);
        assert!(!is_passing || site.set_aside() == 0, "{context}: a sound file has been set aside");
        with_loss += usize::from(mended != truth);
        set_aside += site.set_aside().min(1);
    }
    println!("{count} faults: {failed} failed accesses, {set_aside} files set aside, {with_loss} with a marked loss");
    assert!(failed > 0 && set_aside > 0 && with_loss > 0, "some kind of fault has not come up");
}
