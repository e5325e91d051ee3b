//! Counters whose true values are known, a host with its clock, and a daemon that records them.

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use clap::ValueEnum;
use jiff::Timestamp;
use jiff::tz::TimeZone;
use tokio::time::Instant;

use crate::outputs::history::recorder::clock::{Clock, HostTime};
use crate::outputs::history::recorder::sampler::{MeterSample, Sampler};
use crate::outputs::history::{
    ClockState, Configured, Entry, Format, HistoryFile, Query, RecordedMeter, Report, ReportError, Style, parse_date,
};
use crate::profile::{Counter, Labels, MeterInfo};
use crate::store::{CounterReading, MeterEnergy};

/// The meters are read this often, on the quarter hour among other times.
pub const TICK: i64 = 300;
const NEAR: i64 = 20;

pub fn time(text: &str) -> i64 {
    text.parse::<Timestamp>().unwrap().as_second()
}

pub struct Meter {
    pub name: String,
    pub serial: String,
    pub value: i64,
    /// In watt-hours.
    pub use_a_tick: i64,
    pub answers: bool,
    /// Since it was last read.
    pub was_reset: bool,
    /// What the daemon's store has, and of which serial number.
    seen: Option<(CounterReading, String)>,
}

struct Daemon {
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
    /// When the daemon last started.
    pub started_at: i64,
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
            was_reset: false,
            seen: None,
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
            started_at: now,
            booted_at: now - 60,
            origin: (now, Instant::now()),
            daemon: None,
            written: Default::default(),
        }
    }

    pub fn path(&self) -> PathBuf {
        self.folder.path().join("history.sqlite")
    }

    fn instant(&self) -> Instant {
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
            file.append(&entries, &self.written.1, &self.configured).unwrap();
        }
        file
    }

    pub fn is_running(&self) -> bool {
        self.daemon.is_some()
    }

    /// It first reads the meters at the next tick.
    pub fn start(&mut self) {
        let last = self.file().last_known().unwrap().clock;
        let (clock, entry) = Clock::start(self.host(), self.booted_at.to_string(), last.as_ref());
        self.meters.iter_mut().for_each(|meter| meter.seen = None);
        self.started_at = self.now;
        self.daemon = Some(Daemon { sampler: Sampler::new(clock, self.instant()), waiting: Vec::from_iter(entry) });
    }

    pub fn boot(&mut self, clock_error: i64) {
        (self.booted_at, self.clock_error, self.is_synced) = (self.now - 30, clock_error, false);
        self.start();
    }

    pub fn set_clock(&mut self, error: i64) {
        (self.clock_error, self.is_synced) = (error, error == 0);
        self.look(self.samples());
    }

    pub fn stop(&mut self) {
        self.look(Vec::new());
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

    pub fn tick(&mut self) {
        self.now += TICK;
        let read_at = self.instant();
        for meter in &mut self.meters {
            meter.value += meter.use_a_tick;
            if meter.answers {
                let before = meter.seen.take().filter(|(_, serial)| *serial == meter.serial);
                let was_reset = std::mem::take(&mut meter.was_reset);
                let restarted_at = before.and_then(|(it, _)| if was_reset { Some(read_at) } else { it.restarted_at });
                let (counter, value) = (Arc::new(Counter::main()), meter.value as f64);
                meter.seen = Some((CounterReading { counter, value, read_at, restarted_at }, meter.serial.clone()));
            }
        }
        self.look(self.samples());
    }

    fn samples(&self) -> Vec<MeterSample> {
        let sample = |(meter, address): (&Meter, u8)| {
            let (reading, serial) = meter.seen.clone()?;
            let (name, labels, bus, model) = (meter.name.clone(), Labels::default(), "line".into(), "EM540".into());
            let energy = MeterEnergy { info: Arc::new(MeterInfo::default()), top_watts: 0.0, readings: vec![reading] };
            Some(MeterSample {
                source: RecordedMeter { name, labels, bus, address, model, serial },
                energy,
                near: NEAR,
            })
        };
        self.meters.iter().zip(1..).filter_map(sample).collect()
    }

    fn look(&mut self, samples: Vec<MeterSample>) {
        let (host, now) = (self.host(), self.instant());
        let Some(daemon) = &mut self.daemon else { return };
        let outcome = daemon.sampler.look(samples, host, now);
        daemon.waiting.extend(outcome.entries);
        if outcome.is_write_due {
            self.write();
        }
    }

    fn write(&mut self) {
        let Some(daemon) = &mut self.daemon else { return };
        self.written.0.append(&mut daemon.waiting);
        self.written.1 = daemon.sampler.clock.mark();
    }

    pub fn try_report(&mut self, names: &[&str], from: &str, to: &str, by: &str) -> Result<Report, ReportError> {
        self.file();
        let (names, to) = (names.iter().map(|name| name.to_string()).collect(), parse_date(to).unwrap());
        let by = ValueEnum::from_str(by, false).unwrap();
        let query = Query { names, month: None, from: parse_date(from).ok(), to: Some(to), by };
        Report::make(&self.path(), &self.configured, &query, (self.zone.clone(), to), 100_000)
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
