//! Reports against a plain model, which keeps every read and the true consumption.

use jiff::tz::TimeZone;
use proptest::prelude::*;

use super::world::{TICK, World, time};
use crate::config::{Member, Sum};
use crate::outputs::history::{Cell, Note, QUARTER};

/// A zone, three days in it, their true start, and the minutes in each.
const CALENDARS: [(&str, [&str; 2], &str, [i64; 3]); 5] = [
    ("CET-1CEST,M3.5.0,M10.5.0/3", ["2026-03-28", "2026-03-30"], "2026-03-27T23:00Z", [1440, 1380, 1440]),
    ("CET-1CEST,M3.5.0,M10.5.0/3", ["2026-10-24", "2026-10-26"], "2026-10-23T22:00Z", [1440, 1500, 1440]),
    ("<+0545>-5:45", ["2026-11-30", "2026-12-02"], "2026-11-29T18:15Z", [1440, 1440, 1440]),
    // The Chatham Islands have both.
    (
        "<+1245>-12:45<+1345>,M9.5.0/2:45,M4.1.0/3:45",
        ["2026-04-04", "2026-04-06"],
        "2026-04-03T10:15Z",
        [1440, 1500, 1440],
    ),
    // In Cuba the day of the change has no midnight.
    ("CST5CDT,M3.2.0/0,M11.1.0/1", ["2026-03-07", "2026-03-09"], "2026-03-07T05:00Z", [1440, 1380, 1440]),
];
const TICKS: usize = 3 * 288 + 48;

#[derive(Clone, Copy, Debug)]
enum Mishap {
    /// Each of these three ends at the next of its kind.
    Outage(usize),
    Stop,
    Kill,
    Reset(usize),
    Replacement(usize),
}

fn mishaps() -> impl Strategy<Value = Vec<(usize, Mishap)>> {
    let lasting = prop_oneof![(0..2_usize).prop_map(Mishap::Outage), Just(Mishap::Stop), Just(Mishap::Kill)];
    let lasting = (0..TICKS, prop_oneof![1..8_usize, 1..400_usize], lasting)
        .prop_map(|(tick, length, mishap)| vec![(tick, mishap), (tick + length, mishap)]);
    let sudden = prop_oneof![(0..2_usize).prop_map(Mishap::Reset), (0..2_usize).prop_map(Mishap::Replacement)];
    let sudden = prop::collection::vec((0..TICKS, sudden), 0..5);
    (prop::collection::vec(lasting, 0..5), sudden).prop_map(|(lasting, sudden)| [lasting.concat(), sudden].concat())
}

#[derive(Clone, Copy)]
struct Read {
    time: i64,
    value: i64,
    /// How often the meter had been replaced, and how often reset.
    life: (u32, u32),
}

#[derive(Default)]
struct Truth {
    life: (u32, u32),
    reads: Vec<Read>,
    /// What was used in the tick that ends at each time.
    used: Vec<(i64, i64)>,
}

impl Truth {
    fn used(&self, start: i64, end: i64) -> i64 {
        self.used.iter().filter(|(time, _)| start < *time && *time <= end).map(|(_, used)| used).sum()
    }

    fn expect(&self, start: i64, end: i64) -> (Cell, Vec<Note>) {
        let (mut cell, mut notes, mut covered) = (Cell::default(), Vec::new(), 0);
        let mut before: Option<Read> = None;
        for run in self.reads.chunk_by(|a, b| a.life == b.life) {
            let (first, last) = (run[0], run[run.len() - 1]);
            if let Some(before) = before.replace(last).filter(|_| (start..end).contains(&first.time)) {
                notes.push(if before.life.0 == first.life.0 { Note::Reset } else { Note::Replaced });
            }
            let (from, to) = (first.time.max(start), last.time.min(end));
            if from == to && from < end {
                cell.opening.get_or_insert(value_at(run, from, &mut notes));
            } else if from < to {
                let [opening, closing] = [from, to].map(|time| value_at(run, time, &mut notes));
                cell.opening.get_or_insert(opening);
                (cell.closing, cell.used) = (Some(closing), Some(cell.used.unwrap_or(0) + closing - opening));
                covered += to - from;
            }
        }
        cell.peak = (start..end).step_by(QUARTER as usize).filter_map(|quarter| self.mean(quarter)).max();
        notes.extend((covered < end - start).then_some(Note::Incomplete));
        (cell, notes)
    }

    fn mean(&self, quarter: i64) -> Option<i64> {
        let at = |time| self.reads.binary_search_by_key(&time, |read| read.time).ok().map(|index| self.reads[index]);
        let (first, last) = (at(quarter)?, at(quarter + QUARTER)?);
        (first.life == last.life).then_some(4 * (last.value - first.value))
    }
}

fn value_at(run: &[Read], time: i64, notes: &mut Vec<Note>) -> i64 {
    let next = run.partition_point(|read| read.time < time);
    if run[next].time == time {
        return run[next].value;
    }
    notes.push(Note::Estimated);
    let (from, to) = (run[next - 1], run[next]);
    from.value + (to.value - from.value) * (time - from.time) / (to.time - from.time)
}

fn last_saved(world: &mut World, meter: usize) -> i64 {
    world.file();
    let (file, query) =
        (rusqlite::Connection::open(world.path()).unwrap(), "SELECT max(time) FROM readings WHERE meter = ?");
    file.query_row(query, [&world.meters[meter].name], |row| row.get::<_, Option<i64>>(0)).unwrap().unwrap_or(0)
}

fn befall(mishap: Mishap, world: &mut World, truths: &mut [Truth; 2], random: &mut fastrand::Rng) {
    match mishap {
        Mishap::Outage(meter) => world.meters[meter].answers ^= true,
        Mishap::Stop | Mishap::Kill if !world.is_running() => world.start(),
        Mishap::Stop => world.stop(),
        Mishap::Kill => {
            world.kill();
            for (meter, truth) in truths.iter_mut().enumerate() {
                let saved_until = last_saved(world, meter);
                let lost = truth.reads.split_off(truth.reads.partition_point(|read| read.time <= saved_until));
                let quarter = world.now / QUARTER * QUARTER;
                assert!(lost.iter().all(|read| read.time > quarter), "only this quarter hour may be lost");
            }
        }
        Mishap::Reset(meter) => {
            // Not to 0, so that it also falls the next time.
            world.meters[meter].value /= 2;
            truths[meter].life.1 += 1;
        }
        Mishap::Replacement(meter) => {
            truths[meter].life.0 += 1;
            world.meters[meter].serial = format!("{meter}-{}", truths[meter].life.0);
            world.meters[meter].value = random.i64(500_000_000..2_000_000_000);
        }
    }
}

fn live(world: &mut World, mishaps: &[(usize, Mishap)], seed: u64) -> [Truth; 2] {
    let (mut truths, mut random) = (<[Truth; 2]>::default(), fastrand::Rng::with_seed(seed));
    // The most that a tick uses, so that no rise is unusual.
    world.meters.iter_mut().for_each(|meter| meter.watts = Some(48_000.0));
    world.start();
    for tick in 0..TICKS {
        for (_, mishap) in mishaps.iter().filter(|(at, _)| *at == tick) {
            befall(*mishap, world, &mut truths, &mut random);
        }
        world.meters.iter_mut().for_each(|meter| meter.use_a_tick = random.i64(0..4000) * i64::from(random.bool()));
        world.tick();
        for (meter, truth) in world.meters.iter().zip(&mut truths) {
            truth.used.push((world.now, meter.use_a_tick));
            truth.reads.extend(meter.read_at.iter().map(|&time| Read { time, value: meter.value, life: truth.life }));
        }
    }
    world.stop();
    truths
}

fn check_meter(truth: &Truth, cell: &Cell, start: i64, end: i64) {
    let (expected, mut notes) = truth.expect(start, end);
    let figures = |cell: &Cell| (cell.used.map(|used| (cell.opening, cell.closing, used)), cell.peak);
    assert_eq!(figures(cell), figures(&expected), "from {start} to {end}");
    let got = Vec::from_iter(cell.notes());
    // The minutes between two lives of a counter are told by the note of the break.
    if got.iter().any(|note| matches!(note, Note::Reset | Note::Replaced)) && !got.contains(&Note::Incomplete) {
        notes.retain(|note| *note != Note::Incomplete);
    }
    assert_eq!(got, Vec::from_iter(Note::ALL.into_iter().filter(|it| notes.contains(it))), "from {start} to {end}");
    if got.is_empty() {
        assert_eq!(cell.used, Some(truth.used(start, end)), "from {start} to {end}");
    }
}

fn check_remainder([feeder, tenant]: &[Truth; 2], cells: [&Cell; 3], start: i64, end: i64) {
    assert_eq!(cells[2].used, cells[0].used.zip(cells[1].used).map(|(feeder, tenant)| feeder - tenant));
    let is_marked = |note: &Note| cells[0].notes().chain(cells[1].notes()).any(|own| own == *note);
    assert!(cells[2].notes().eq(Note::ALL.into_iter().filter(is_marked)));
    let means = (start..end).step_by(QUARTER as usize).filter_map(|it| Some(feeder.mean(it)? - tenant.mean(it)?));
    assert_eq!(cells[2].peak, means.max());
}

proptest! {
    #![proptest_config(crate::util::testing::seeded(40))]

    #[test]
    fn reports_agree_with_the_model(calendar in 0..CALENDARS.len(), mishaps in mishaps(), seed: u64) {
        let (zone, [from, to], start, minutes) = CALENDARS[calendar];
        let mut world = World::new(time(start) - 12 * TICK, &["feeder", "tenant"]);
        world.zone = TimeZone::posix(zone).unwrap();
        let term = |sign, meter: &str| (sign, Member { meter: meter.to_owned(), part: None });
        world.configured.sums = vec![Sum { name: "rest".to_owned(), terms: vec![term(1, "feeder"), term(-1, "tenant")] }];
        let truths = live(&mut world, &mishaps, seed);

        let mut totals = Vec::new();
        for by in ["month", "day", "hour", "15min"] {
            let report = world.report(from, to, by);
            let lengths = Vec::from_iter(report.bounds.windows(2).map(|period| (period[1] - period[0]) / 60));
            assert_eq!((report.bounds[0], lengths.iter().sum::<i64>()), (time(start), minutes.iter().sum()));
            match by {
                "day" => assert_eq!(lengths, minutes),
                "hour" => assert!(lengths.iter().all(|length| *length == 60), "{lengths:?}"),
                _ => {}
            }
            for (period, bounds) in report.bounds.windows(2).enumerate() {
                let cells = [0, 1, 2].map(|line| &report.lines[line].cells[period]);
                (0..2).for_each(|meter| check_meter(&truths[meter], cells[meter], bounds[0], bounds[1]));
                check_remainder(&truths, cells, bounds[0], bounds[1]);
            }
            totals.push([0, 1].map(|line| report.lines[line].cells.iter().filter_map(|cell| cell.used).sum::<i64>()));
        }
        assert!(totals.iter().all(|total| *total == totals[0]), "{totals:?}");
    }
}
