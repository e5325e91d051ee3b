//! Counters whose true values are known, a host with its clock, and a daemon that judges and records them.

use std::path::PathBuf;
use std::sync::{Arc, LazyLock};
use std::time::Duration;

use clap::ValueEnum;
use jiff::Timestamp;
use jiff::tz::TimeZone;
use tokio::time::Instant;

use crate::config::{Config, MeterConfig};
use crate::outputs::history::recorder::clock::{Clock, HostTime};
use crate::outputs::history::recorder::sampler::{Sampler, SiteSample};
use crate::outputs::history::{
    ClockState, Configured, Entry, Format, HistoryFile, LastKnown, Query, Report, ReportError, Style, parse_date,
};
use crate::poll::{Event, Outage};
use crate::profile::{Decoded, Facts, Labels, MeterInfo, Point, Quantity, Scope, Setup};
use crate::store::{MeterEntry, Store};
use crate::util::text::Source;

/// The meters are read this often, on the quarter hour among other times.
pub const TICK: i64 = 300;
const NEAR: i64 = 20;

pub fn time(text: &str) -> i64 {
    text.parse::<Timestamp>().unwrap().as_second()
}

/// An EM540's power, main counter and first voltage, in this order.
static SETUP: LazyLock<Arc<Setup>> = LazyLock::new(|| {
    let config = parse("[{ name = 'm', address = 1, model = 'em540' }]");
    let meter: &MeterConfig = &config.buses[0].meters[0];
    let all = meter.pinned.as_ref().unwrap().profile.layout(&Facts::default(), &meter.options);
    let point = |scope, quantity: Quantity| {
        let is_it = |point: &&Point| point.value.metric.as_ref().is_some_and(|it| it.is(scope, &quantity));
        all.iter().find(is_it).unwrap().clone()
    };
    let points = vec![
        point(Scope::Total, Quantity::ActivePower),
        point(Scope::Total, Quantity::ActiveEnergyImported),
        point(Scope::Phase, Quantity::Voltage),
    ];
    Arc::new(Setup { points: points.into(), ..Setup::default() })
});

fn parse(meters: &str) -> Config {
    let text = format!("[[bus]]\nname = 'line'\ndevice = '/dev/ttyUSB0'\nmeter = {meters}");
    Config::parse(&Source::new("config.toml", &text)).unwrap()
}

/// A meter of the config, and the device that answers at its address.
#[derive(Clone)]
pub struct Meter {
    pub name: String,
    /// More keys for the config, each after a comma.
    pub keys: String,
    pub serial: String,
    pub value: i64,
    /// In watt-hours.
    pub use_a_tick: i64,
    /// What it shows as its power, if not what it uses.
    pub watts: Option<f64>,
    /// Whether its power differs from read to read, as a live meter's does.
    pub flickers: bool,
    pub answers: bool,
    /// The times of the last tick's reads.
    pub read_at: Vec<i64>,
    /// The serial number that the poller has found, while it has the meter up.
    identified_as: Option<String>,
}

impl Meter {
    /// Does what a poller does. Tells whether the counter's reading has been held back.
    fn poll(&mut self, entry: &MeterEntry, time: i64, now: Instant) -> bool {
        let down = |problem: &str| Event::Down { outage: Outage::Silent, problem: problem.into() };
        if !self.answers {
            entry.apply(&[down("no answer")], now).unwrap();
            self.identified_as = None;
            return false;
        }
        let mut events = Vec::new();
        if self.identified_as.replace(self.serial.clone()).as_ref() != Some(&self.serial) {
            let info = MeterInfo { model: "em540".to_owned(), serial: self.serial.clone(), ..MeterInfo::default() };
            let laid_out = Event::LaidOut { setup: SETUP.clone(), values_hold: false };
            events.extend([Event::Identified(Arc::new(info)), laid_out, Event::Up]);
        }
        let flicker = if self.flickers { (time % 7) as f64 / 100.0 } else { 0.0 };
        let watts = self.watts.unwrap_or(self.use_a_tick as f64 * 12.0) + flicker;
        let samples = || Event::Samples((0..).zip([watts, self.value as f64, 230.0].map(Decoded::Number)).collect());
        let read = || {
            entry.apply(&events, now)?;
            let is_asked_again = !entry.apply(&[samples()], now)?.doubts.points.is_empty();
            entry.apply(&Vec::from_iter(is_asked_again.then(samples)), now)
        };
        if let Err(problem) = read() {
            entry.apply(&[Event::Rejected, down(&problem)], now).unwrap();
            self.identified_as = None;
            return false;
        }
        self.read_at.push(time);
        !entry.energy().unwrap().readings.iter().any(|reading| reading.read_at == now)
    }
}

struct Daemon {
    store: Store,
    sampler: Sampler,
    waiting: Vec<Entry>,
}

pub struct World {
    folder: tempfile::TempDir,
    /// The true time.
    pub now: i64,
    pub meters: Vec<Meter>,
    pub configured: Configured,
    pub zone: TimeZone,
    /// How far the host's clock is ahead.
    pub clock_error: i64,
    pub is_synced: bool,
    booted_at: i64,
    origin: (i64, Instant),
    daemon: Option<Daemon>,
    /// What the daemon has written. It goes into the file in one piece when that is next read, which is quicker.
    written: (Vec<Entry>, ClockState),
}

impl World {
    /// Meters that stand at 1,000,000 kWh and draw 12 kW. The daemon has not started.
    pub fn new(now: i64, names: &[&str]) -> Self {
        let meter = |name: &&str| Meter {
            name: name.to_string(),
            serial: format!("{name}0"),
            value: 1_000_000_000,
            use_a_tick: 1000,
            answers: true,
            keys: String::new(),
            watts: None,
            flickers: true,
            read_at: Vec::new(),
            identified_as: None,
        };
        let meters = names.iter().map(|name| (name.to_string(), Labels::default())).collect();
        Self {
            folder: tempfile::tempdir().unwrap(),
            now,
            meters: names.iter().map(meter).collect(),
            configured: Configured { meters, sums: Vec::new() },
            zone: TimeZone::UTC,
            clock_error: 0,
            is_synced: true,
            booted_at: now - 60,
            origin: (now, Instant::now()),
            daemon: None,
            written: Default::default(),
        }
    }

    pub fn path(&self) -> PathBuf {
        self.folder.path().join("history.sqlite")
    }

    pub fn instant(&self) -> Instant {
        self.origin.1 + Duration::from_secs((self.now - self.origin.0) as u64)
    }

    fn host(&self) -> HostTime {
        let (wall, uptime) = (self.now + self.clock_error, self.now - self.booted_at);
        HostTime { wall: wall as f64, uptime: uptime as f64, is_synced: self.is_synced }
    }

    /// With all that has been written.
    pub fn file(&mut self) -> HistoryFile {
        let mut file = HistoryFile::open_or_create(&self.path()).unwrap().unsynced().unwrap();
        let entries = std::mem::take(&mut self.written.0);
        if !entries.is_empty() {
            file.append(&entries, &self.written.1).unwrap();
        }
        file
    }

    pub fn last_known(&mut self) -> LastKnown {
        self.file();
        LastKnown::read(&self.path(), self.host().wall as i64).unwrap()
    }

    pub fn is_running(&self) -> bool {
        self.daemon.is_some()
    }

    /// It first reads the meters at the next tick.
    pub fn start(&mut self) {
        let (last, store) = (self.last_known(), Store::default());
        let (clock, waiting) = Clock::resume(self.host(), self.booted_at.to_string(), &last);
        store.recall(last.meters, (clock.now() as i64, clock.knows_downtime()), self.instant());
        let sampler = Sampler::new(clock, self.instant());
        self.daemon = Some(Daemon { store, sampler, waiting });
        self.reload();
    }

    /// Takes up the meters' names and keys.
    pub fn reload(&mut self) {
        let entry = |(it, address): (&Meter, u8)| format!("{{ name = '{}', address = {address}{} }}", it.name, it.keys);
        let config = parse(&format!("[{}]", Vec::from_iter(self.meters.iter().zip(1..).map(entry)).join(", ")));
        self.configured.meters = Configured::of(&config).meters;
        self.meters.iter_mut().for_each(|meter| meter.identified_as = None);
        self.store().into_iter().for_each(|store| drop(store.configure(&config)));
    }

    pub fn store(&self) -> Option<&Store> {
        self.daemon.as_ref().map(|daemon| &daemon.store)
    }

    pub fn boot(&mut self, clock_error: i64) {
        (self.booted_at, self.clock_error, self.is_synced) = (self.now - 30, clock_error, false);
        self.start();
    }

    pub fn set_clock(&mut self, error: i64) {
        (self.clock_error, self.is_synced) = (error, error == 0);
        self.sample();
    }

    pub fn stop(&mut self) {
        self.record(SiteSample::default());
        self.write();
        self.kill();
    }

    pub fn kill(&mut self) {
        self.daemon = None;
    }

    pub fn run_until(&mut self, end: &str) {
        while self.now < time(end) {
            self.tick();
        }
    }

    /// A reading that is held back is read twice more, as the poller would in the next half minute.
    pub fn tick(&mut self) {
        self.meters.iter_mut().for_each(|meter| meter.read_at.clear());
        let (held, now) = (self.pass(TICK), self.now);
        for _ in 0..if held.is_empty() { 0 } else { 2 } {
            self.now += 15;
            self.poll(&held);
        }
        self.now = now;
    }

    /// Lets time pass, and then reads each meter once. Gives those whose readings have been held back.
    pub fn pass(&mut self, seconds: i64) -> Vec<usize> {
        self.now += seconds;
        self.meters.iter_mut().for_each(|meter| meter.value += meter.use_a_tick * seconds / TICK);
        self.poll(&Vec::from_iter(0..self.meters.len()))
    }

    fn poll(&mut self, meters: &[usize]) -> Vec<usize> {
        let (Some(buses), now) = (self.store().map(Store::buses), self.instant()) else { return Vec::new() };
        let mut held = meters.to_vec();
        held.retain(|index| self.meters[*index].poll(&buses[0].meters[*index], self.now, now));
        self.sample();
        held
    }

    fn sample(&mut self) {
        let sample = self.store().map(|store| SiteSample::of(store, |_| NEAR));
        self.record(sample.unwrap_or_default());
    }

    fn record(&mut self, sample: SiteSample) {
        let (host, now) = (self.host(), self.instant());
        let Some(daemon) = &mut self.daemon else { return };
        let sampled = daemon.sampler.take(sample, host, now);
        daemon.waiting.extend(sampled.entries);
        if sampled.is_write_due {
            self.write();
        }
    }

    fn write(&mut self) {
        let Some(daemon) = &mut self.daemon else { return };
        self.written.0.append(&mut daemon.waiting);
        self.written.1 = daemon.sampler.clock.state();
    }

    pub fn try_report(&mut self, names: &[&str], from: &str, to: &str, by: &str) -> Result<Report, ReportError> {
        self.file();
        let (names, to) = (names.iter().map(|name| name.to_string()).collect(), parse_date(to).unwrap());
        let by = ValueEnum::from_str(by, false).unwrap();
        let query = Query { names, month: None, from: parse_date(from).ok(), to: Some(to), by };
        Report::make(&self.path(), &self.configured, &query, &(self.zone.clone(), to), 100_000)
    }

    pub fn report(&mut self, from: &str, to: &str, by: &str) -> Report {
        self.try_report(&[], from, to, by).unwrap()
    }

    /// The kilowatt-hours used and the notes of each row that has readings, such as "12.000 estimated".
    pub fn used(&mut self, from: &str, to: &str, by: &str) -> Vec<String> {
        let text =
            String::from_iter(self.report(from, to, by).print(Style { format: Format::Csv, decimal_comma: false }));
        let rows = text.lines().skip(1).map(|row| Vec::from_iter(row.split(',')));
        rows.filter(|row| !row[7].is_empty()).map(|row| format!("{} {}", row[7], row[11]).trim().to_owned()).collect()
    }
}
