//! Each kind of counter event, through the judge to `/metrics`, a report and Home Assistant.
//!
//! Each happens to meter `m`: with a serial number and without, while the daemon runs and while it is stopped.

use std::mem::swap;

use tokio::time::{Instant, advance};

use super::history::Note;
use super::history::recorder::tests::world::{TICK, World, time};
use super::mqtt::tests::HomeAssistant;
use crate::store::Exposition;

const HOUR: i64 = 3600;
const DAY: i64 = 24 * HOUR;
const KWH: i64 = 1000;
/// Watt-hours a tick: 21 kW, and 0.5 kW.
const SHOP: i64 = 1760;
const FLAT: i64 = 40;

#[derive(Clone, Copy)]
struct Case {
    name: &'static str,
    load: i64,
    /// Where the counter stands two days before the event, in kilowatt-hours.
    start: i64,
    /// The seconds for which the counter reads 0.2 kWh before the event, which then ends that.
    dip: i64,
    /// The seconds for which the meter is unheard or the daemon stopped, and its load meanwhile as a multiple.
    gap: (i64, i64),
    event: fn(&mut World),
    /// The seconds for which it runs on afterwards, beyond a quarter hour.
    then: i64,
    /// With a serial number, and without.
    expected: [Outcome; 2],
}

#[derive(Clone, Copy, Debug, PartialEq)]
struct Outcome {
    /// Whether `/metrics` has the device's count, and by how much `meter_resets_total` has risen.
    is_exported: bool,
    resets: u64,
    /// In the report and in Home Assistant alike.
    billed: Billed,
    note: Option<Note>,
    entities: usize,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Billed {
    /// All that was truly used, and this many kilowatt-hours.
    All(i64),
    AllButTheGap,
    UntilTheGap,
}

const NOTHING: Outcome = Outcome { is_exported: true, resets: 0, billed: Billed::All(0), note: None, entities: 1 };
const JUMP: Outcome =
    Outcome { resets: 1, billed: Billed::AllButTheGap, note: Some(Note::Reset), entities: 2, ..NOTHING };
const REPLACED: Outcome = Outcome { resets: 0, note: Some(Note::Replaced), ..JUMP };
const PLAIN: Case =
    Case { name: "", load: SHOP, start: 9000, then: 0, dip: 0, gap: (0, 1), event: |_| {}, expected: [NOTHING; 2] };

fn fit_another(world: &mut World, value: i64) {
    let meter = &mut world.meters[0];
    (meter.value, meter.serial) = (value, meter.serial.replace('0', "1"));
}

fn cross(world: &mut World) {
    let [one, other] = &mut world.meters[..] else { unreachable!() };
    swap(&mut one.serial, &mut other.serial);
    swap(&mut one.value, &mut other.value);
}

const CASES: [Case; 16] = [
    Case { name: "nothing", ..PLAIN },
    Case { name: "a step back", event: |world| world.meters[0].value -= 150, ..PLAIN },
    Case { name: "a leap", event: |world| world.meters[0].value += 36 * KWH, expected: [JUMP; 2], ..PLAIN },
    Case { name: "a short dip", dip: 25, ..PLAIN },
    Case {
        name: "a long dip",
        load: FLAT,
        dip: 600,
        expected: [Outcome { resets: 1, entities: 2, ..NOTHING }; 2],
        ..PLAIN
    },
    Case {
        name: "a dip that ends in an outage, where the top load would explain the rise",
        load: FLAT,
        start: 5,
        dip: 600,
        gap: (4 * HOUR, 1),
        expected: [Outcome { resets: 1, entities: 2, ..NOTHING }; 2],
        ..PLAIN
    },
    Case {
        name: "a reset",
        event: |world| world.meters[0].value = 0,
        expected: [Outcome { entities: 1, ..JUMP }; 2],
        ..PLAIN
    },
    Case { name: "ten days unheard", gap: (10 * DAY, 1), ..PLAIN },
    Case { name: "a load that triples meanwhile", gap: (10 * DAY, 3), ..PLAIN },
    Case {
        name: "a meter that stands 500 kWh higher",
        load: FLAT,
        gap: (14 * HOUR, 1),
        event: |world| fit_another(world, world.meters[0].value + 500 * KWH),
        expected: [REPLACED, Outcome { billed: Billed::All(500), note: Some(Note::Unusual), ..NOTHING }],
        ..PLAIN
    },
    Case {
        name: "a meter that stands higher than the breaker allows",
        gap: (14 * HOUR, 1),
        event: |world| fit_another(world, world.meters[0].value + 1500 * KWH),
        expected: [REPLACED, JUMP],
        ..PLAIN
    },
    Case {
        name: "a meter that stands lower",
        gap: (HOUR, 1),
        event: |world| fit_another(world, 2000 * KWH),
        expected: [REPLACED, JUMP],
        ..PLAIN
    },
    Case {
        name: "crossed lines",
        gap: (TICK, 1),
        event: cross,
        expected: [Outcome { is_exported: false, billed: Billed::UntilTheGap, ..NOTHING }; 2],
        ..PLAIN
    },
    Case {
        name: "crossed lines that nobody mends until each count would fit the other meter",
        gap: (TICK, 1),
        event: cross,
        then: 30 * DAY,
        expected: [Outcome { is_exported: false, billed: Billed::UntilTheGap, ..NOTHING }; 2],
        ..PLAIN
    },
    Case {
        name: "a real move, which `serial` settles",
        gap: (HOUR, 1),
        event: |world| {
            cross(world);
            for meter in &mut world.meters {
                let serial = if meter.serial.is_empty() { &meter.name } else { &meter.serial };
                meter.keys = format!(", model = 'em540', serial = '{serial}'");
            }
            world.reload();
        },
        expected: [REPLACED; 2],
        ..PLAIN
    },
    Case {
        name: "names that are swapped",
        event: |world| {
            (world.meters[0].name, world.meters[1].name) = ("other".to_owned(), "m".to_owned());
            world.reload();
        },
        // Home Assistant goes by the name, so `m` is another count there. The loads are the same.
        expected: [Outcome { entities: 2, ..NOTHING }; 2],
        ..PLAIN
    },
];

struct Site {
    world: World,
    home_assistant: HomeAssistant,
    /// What the first meter has truly used since its first reading.
    used: i64,
}

impl Site {
    async fn run(&mut self, seconds: i64, step: i64) {
        for _ in 0..seconds / step {
            self.world.pass(step);
            self.used += self.world.meters[0].use_a_tick * step / TICK;
            advance(self.world.instant() - Instant::now()).await;
            self.world.store().into_iter().for_each(|store| self.home_assistant.listen(store));
        }
    }

    fn start(&mut self) {
        self.world.start();
        self.home_assistant.connect();
    }

    /// Of the first meter, under the name that it has now.
    fn metric(&self, name: &str) -> Option<f64> {
        let text = String::from_iter(Exposition::new(self.world.store().unwrap().snapshot()));
        let start = format!("{name}{{meter=\"{}\"", self.world.meters[0].name);
        text.lines().find(|line| line.starts_with(&start)).map(|line| line.rsplit(' ').next().unwrap().parse().unwrap())
    }
}

async fn check(case: Case, has_serial: bool, is_stopped: bool) {
    let mut world = World::new(time("2026-11-01T00:00Z"), &["m", "other"]);
    for (meter, value) in world.meters.iter_mut().zip([case.start * KWH, 40_000 * KWH]) {
        (meter.value, meter.use_a_tick) = (value, case.load);
        meter.serial.retain(|_| has_serial);
        meter.keys.extend((case.load == SHOP).then_some(", breaker = '63A'"));
    }
    // A flat's kettle and cooker, which the mean load hides.
    world.meters[0].watts = (case.load == FLAT).then_some(3000.0);
    let mut site = Site { world, home_assistant: HomeAssistant::default(), used: -case.load };
    site.start();
    site.run(2 * DAY, TICK).await;

    let dropped = if case.dip > 0 { site.world.meters[0].value - 200 } else { 0 };
    site.world.meters[0].value -= dropped;
    site.run(case.dip, 15).await;
    let (used_before, mut resets_before) = (site.used, site.metric("meter_resets_total").unwrap());
    if is_stopped {
        site.world.stop();
        resets_before = 0.0;
    }
    let (gap, times_the_load) = case.gap;
    site.world.meters.iter_mut().for_each(|it| (it.answers, it.use_a_tick) = (false, case.load * times_the_load));
    site.run(gap, gap.clamp(1, HOUR)).await;
    site.world.meters.iter_mut().for_each(|it| (it.answers, it.use_a_tick) = (true, case.load));
    let used_in_gap = site.used - used_before;
    site.world.meters[0].value += dropped;
    (case.event)(&mut site.world);
    if is_stopped {
        site.start();
    }
    site.run(900, 15).await;
    site.run(case.then, DAY).await;

    let expected = case.expected[usize::from(!has_serial)];
    let context = format!("{}, serial number: {has_serial}, stopped: {is_stopped}", case.name);
    let exported = site.metric("meter_active_energy_imported_watthours_total");
    assert_eq!(exported, expected.is_exported.then_some(site.world.meters[0].value as f64), "{context}");
    assert_eq!(site.metric("meter_up"), Some(expected.is_exported.into()), "{context}");
    assert_eq!(site.metric("meter_resets_total"), Some(resets_before + expected.resets as f64), "{context}");
    if !expected.is_exported {
        let problem = site.world.store().unwrap().buses()[0].meters[0].snapshot().health.problem.unwrap();
        assert!(problem.contains("meter \"other\"") && problem.contains("traded places"), "{context}: {problem}");
    }

    let billed = match expected.billed {
        Billed::All(and) => site.used + and * KWH,
        Billed::AllButTheGap => site.used - used_in_gap,
        Billed::UntilTheGap => used_before,
    };
    site.world.stop();
    let name = site.world.meters[0].name.clone();
    let cell = site.world.try_report(&[&name], "2026-11-01", "2026-11-30", "month").unwrap().lines[0].cells[0];
    let notes = Vec::from_iter(cell.notes().filter(|note| *note != Note::Incomplete));
    assert_eq!(notes, Vec::from_iter(expected.note), "{context}");
    // A break loses the 15 s between two readings, and a step back its 150 Wh.
    assert!((billed - 150..=billed).contains(&cell.used.unwrap()), "{context}: {:?} for {billed}", cell.used);

    let HomeAssistant { entities, booked, .. } = site.home_assistant;
    assert_eq!(entities.len(), expected.entities, "{context}: {entities:?}");
    // An entity books nothing from before it has been set up and has had a first value.
    let before_new_entity = if entities.len() > 1 && expected.billed == Billed::All(0) { used_in_gap } else { 0 };
    let least = billed - before_new_entity - 2 * case.load - 150;
    assert!((least..=billed + 200).contains(&(booked as i64)), "{context}: {booked} for {billed}");
}

#[tokio::test(start_paused = true)]
async fn each_event_gets_one_verdict_in_every_output_whether_or_not_the_daemon_runs() {
    for case in CASES {
        for (has_serial, is_stopped) in [(true, false), (true, true), (false, false), (false, true)] {
            check(case, has_serial, is_stopped).await;
        }
    }
}
