//! Makes up the demo's history, so that it ends where the simulated counters begin.

use std::f64::consts::TAU;
use std::sync::Arc;
use std::time::Duration;

use jiff::tz::TimeZone;
use tokio::time::Instant;

use crate::config::{BusConfig, Config, MeterConfig};
use crate::outputs::history::{ClockState, Entry, HistoryFile, QUARTER, Reading, RecordedMeter, local};
use crate::poll::{Meter, MeterContext, Pacing, Step, Task};
use crate::profile::Counter;
use crate::sim::{MeterSpec, offline_meter};
use crate::store::{Doubts, MeterRecord, MeterSnapshot};
use crate::util::shared::Shared;

/// Thirteen full months, and the present one.
const QUARTERS: i64 = 14 * 31 * 96;
const QUARTERS_A_WRITE: usize = 96 * 8;

struct PastMeter {
    source: Arc<RecordedMeter>,
    /// Each with its value at the start of the simulation, and its mean in watts.
    counters: Vec<(Arc<Counter>, f64, f64)>,
    /// For each quarter hour, the hours at its mean from then to the start.
    hours_before: Vec<f32>,
}

pub fn write(config: &Config, specs: &[MeterSpec]) -> anyhow::Result<()> {
    let Some(path) = config.history.to_write() else { return Ok(()) };
    let (now, zone) = (jiff::Timestamp::now().as_second(), TimeZone::system());
    let times = Vec::from_iter((now / QUARTER - QUARTERS..=now / QUARTER).map(|quarter| quarter * QUARTER));
    let calendar = Vec::from_iter(times.iter().map(|time| local(*time, &zone)));
    let mut meters = Vec::new();
    for bus in &config.buses {
        for (meter, spec) in bus.meters.iter().zip(specs) {
            let [start, later] = [0.0, 360_000.0].map(|seconds| read(config, bus, meter, spec, seconds));
            let (start, later) = (start?, later?);
            let with_mean =
                |((counter, value), (_, later)): ((_, f64), (_, f64))| (counter, value, (later - value) / 100.0);
            let counters = Vec::from_iter(counters_of(&start).zip(counters_of(&later)).map(with_mean));
            let is_solar =
                counters.iter().any(|(counter, _, watts)| counter.is_same(&Counter::main()) && *watts == 0.0);
            let source = RecordedMeter::new(&bus.name, meter, &start.health.info.clone().unwrap_or_default());
            let hours_before = hours_before(&calendar, (now % QUARTER) as f64 / 3600.0, meter.address, is_solar);
            meters.push(PastMeter { source: Arc::new(source), counters, hours_before });
        }
    }

    let mut file = HistoryFile::open_or_create(&path)?.unsynced()?;
    let clock = ClockState { time: now, ..ClockState::default() };
    for first in (0..times.len()).step_by(QUARTERS_A_WRITE) {
        let quarters = times.iter().enumerate().skip(first).take(QUARTERS_A_WRITE);
        let entries =
            quarters.flat_map(|(index, time)| meters.iter().flat_map(move |meter| meter.readings(index, *time)));
        file.append(&Vec::from_iter(entries), &clock)?;
    }
    Ok(())
}

impl PastMeter {
    fn readings(&self, index: usize, time: i64) -> impl Iterator<Item = Entry> {
        self.counters.iter().map(move |(counter, value, watts)| {
            // Down to the coarsest resolution, so that no reading is above the meter's first.
            let value = ((value - watts * f64::from(self.hours_before[index])) / 100.0).floor() as i64 * 100;
            let (source, counter, run_start) = (self.source.clone(), counter.clone(), None);
            let (on_quarter, is_unusual, is_provisional) = (true, false, false);
            Entry::Reading(Reading { source, counter, time, value, on_quarter, run_start, is_unusual, is_provisional })
        })
    }
}

/// Polls the meter with no line, as it is some seconds into the simulation.
fn read(
    config: &Config,
    bus: &BusConfig,
    of_meter: &Arc<MeterConfig>,
    spec: &MeterSpec,
    seconds: f64,
) -> anyhow::Result<MeterSnapshot> {
    let mut ask = offline_meter(spec, seconds).map_err(anyhow::Error::msg)?;
    let context = MeterContext { config: of_meter.clone(), catalog: config.catalog.clone(), wire: bus.port.wire };
    let (mut meter, record) = (Meter::new(context, Instant::now()), Shared::new(MeterRecord::unjudged()));
    while let Some(step) =
        meter.step(if meter.is_surveying() { Task::Survey } else { Task::Unread }, 0.0, Instant::now())
    {
        let events = match step {
            Step::Ask(request) => meter.finish(&request, &ask(request.read), Instant::now()),
            Step::Tell(events) => events,
        };
        events.iter().for_each(|event| record.lock().apply(event, &mut Doubts::default(), Instant::now()));
    }
    Ok(MeterSnapshot::new(of_meter, &record, Duration::from_secs(3600), Pacing::default()))
}

fn counters_of(meter: &MeterSnapshot) -> impl Iterator<Item = (Arc<Counter>, f64)> {
    meter.samples().filter_map(|(series, value)| Some((series.counter.clone()?, value)))
}

fn hours_before(calendar: &[jiff::civil::DateTime], since_last: f64, seed: u8, is_solar: bool) -> Vec<f32> {
    let (mut random, mut weather) = (fastrand::Rng::with_seed(seed.into()), 1.0);
    let (mut hours, mut all) = (since_last, Vec::new());
    for time in calendar.iter().rev() {
        all.push(hours as f32);
        if (time.hour(), time.minute()) == (0, 0) {
            weather = random.f64();
        }
        let daylight = (-(TAU * (f64::from(time.hour()) + f64::from(time.minute()) / 60.0) / 24.0).cos()).max(0.0);
        let winter = (TAU * f64::from(time.date().day_of_year()) / 365.0).cos();
        let is_working_day = time.weekday().to_monday_one_offset() <= 5;
        let share_of_mean = match is_solar {
            true => daylight * (1.0 - 0.6 * winter) * (0.3 + 0.7 * weather),
            false => {
                (0.45 + if is_working_day { daylight } else { 0.1 }) * (1.0 + 0.2 * winter) * (0.9 + 0.2 * weather)
            }
        };
        hours += share_of_mean * (0.95 + 0.1 * random.f64()) / 4.0;
    }
    all.reverse();
    all
}
