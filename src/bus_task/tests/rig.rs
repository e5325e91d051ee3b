use std::cell::RefCell;
use std::collections::BTreeMap;
use std::sync::Once;
use std::time::Duration;

use futures_util::FutureExt;
use tokio::time::{Instant, sleep};

use crate::bus::{Line, Port, Reason, Stream};
use crate::bus_task::{self, BusHandle};
use crate::config::Config;
use crate::profile::Group;
use crate::sim::{Exchange, MeterSpec, Simulator, serve};
use crate::store::{BusEntry, BusHealth, MeterSnapshot, Store};
use crate::util::shared::Shared;
use crate::util::text::Source;
use crate::util::timer::Timer;

pub const SERIAL: &str = "/dev/simulated";
pub const TCP: &str = "tcp://gateway:502";
pub const RTU_OVER_TCP: &str = "rtu-over-tcp://gateway:4001";
pub const TRANSPORTS: [&str; 3] = [SERIAL, TCP, RTU_OVER_TCP];
pub const FLAT_OUT: &str =
    r#"intervals = { status = "0s", live = "0s", energy = "0s", quality = "0s", channels = "0s", demand = "0s" }"#;
pub const CLOCK: &str = "meter_clock_offset_seconds";
pub const ENERGY: &str = "meter_active_energy_imported_watthours_total";

thread_local!(static LOG: RefCell<Vec<u8>> = RefCell::default());

struct ThreadLog;

impl std::io::Write for ThreadLog {
    fn write(&mut self, bytes: &[u8]) -> std::io::Result<usize> {
        LOG.with_borrow_mut(|log| log.write(bytes))
    }

    fn flush(&mut self) -> std::io::Result<()> {
        Ok(())
    }
}

pub type Values = BTreeMap<String, f64>;

/// One bus of simulated meters whose values stand still, polled by the real task.
pub struct Rig {
    pub simulator: Shared<Simulator>,
    pub store: Store,
    pub exchanges: Shared<Vec<Exchange>>,
    /// Attempts to open the port.
    pub opens: Shared<u32>,
    unplugged: Shared<bool>,
    entry: Shared<BusEntry>,
    pub bus: BusHandle,
    task: tokio::task::JoinHandle<()>,
}

impl Drop for Rig {
    fn drop(&mut self) {
        self.task.abort();
    }
}

impl Rig {
    /// `meters` are as for `simulate --meter`, each with config keys after a space if it needs any.
    pub fn start(device: &str, bus_keys: &str, meters: &[&str], faults: &[&str]) -> Self {
        static SUBSCRIBE: Once = Once::new();
        SUBSCRIBE
            .call_once(|| tracing_subscriber::fmt().with_ansi(false).without_time().with_writer(|| ThreadLog).init());
        LOG.take();

        let (config, specs) = configure(device, bus_keys, meters);
        let port = config.buses[0].port.clone();

        let (exchanges, opens, unplugged) = (Shared::new(Vec::new()), Shared::new(0), Shared::new(false));
        let mut simulator = Simulator::new(&specs, port.wire, 7).unwrap();
        let log = exchanges.clone();
        simulator.still = true;
        simulator.observer = Some(Box::new(move |exchange| log.lock().push(exchange.clone())));
        let simulator = Shared::new(simulator);

        let shared = (simulator.clone(), opens.clone(), unplugged.clone());
        let connector = move |port: &Port| {
            let ((simulator, opens, unplugged), framing) = (shared.clone(), port.device.framing());
            *opens.lock() += 1;
            if *unplugged.lock() {
                return async { Err(std::io::Error::other("it does not exist")) }.boxed();
            }
            let (near, far) = tokio::io::duplex(4096);
            let hangs = simulator.lock().hangs();
            tokio::spawn(async move { serve(&simulator, far, framing, Timer::default(), |now| now == hangs).await });
            async { Ok(Box::new(near) as Box<dyn Stream>) }.boxed()
        };
        let store = Store::default();
        let line = Line::with_connector(port, Box::new(connector), Timer::default());
        let entry = store.configure(&config)[0].clone();
        let (bus, task) = bus_task::spawn(line, entry.clone(), &config.catalog);
        let rig = Self { simulator, store, exchanges, opens, unplugged, entry: Shared::new(entry), bus, task };
        faults.iter().for_each(|fault| rig.inject(fault));
        rig
    }

    /// Started without faults and run until every value is there.
    pub async fn settled(device: &str, bus_keys: &str, meters: &[&str]) -> Self {
        let rig = Self::start(device, bus_keys, meters, &[]);
        run(60).await;
        rig
    }

    pub fn reload(&self, device: &str, bus_keys: &str, meters: &[&str]) {
        let (config, _) = configure(device, bus_keys, meters);
        *self.entry.lock() = self.store.configure(&config)[0].clone();
        self.bus.configure(self.entry.lock().clone(), config.catalog);
    }

    pub fn inject(&self, fault: &str) {
        if fault.starts_with("unplug") || fault == "clear" {
            *self.unplugged.lock() = fault == "unplug";
        }
        self.simulator.lock().inject(&fault.parse().unwrap()).unwrap();
    }

    pub fn meter(&self, address: u8) -> MeterSnapshot {
        self.entry.lock().meters.iter().find(|meter| meter.config.address == address).unwrap().snapshot()
    }

    pub fn addresses(&self) -> Vec<u8> {
        self.entry.lock().meters.iter().map(|meter| meter.config.address).collect()
    }

    pub fn bus_health(&self) -> BusHealth {
        self.store.snapshot().buses.remove(0).health
    }

    pub fn is_up(&self, address: u8) -> bool {
        self.meter(address).health.up
    }

    pub fn errors(&self, address: u8, reason: Reason) -> u64 {
        self.meter(address).health.errors[reason as usize]
    }

    /// The first series of this metric.
    pub fn value(&self, address: u8, metric: &str) -> Option<f64> {
        self.meter(address).samples().find(|(series, _)| series.metric.name == metric).map(|(_, value)| value)
    }

    /// Every published reading but the clock's, which follows the host's.
    pub fn values(&self) -> Values {
        let mut values = Values::new();
        for meter in self.store.snapshot().buses.remove(0).meters {
            for (series, value) in meter.samples().filter(|(series, _)| series.metric.name != CLOCK) {
                values.insert(format!("{} {} {:?}", meter.config.name, series.metric.name, series.labels), value);
            }
        }
        values
    }

    pub fn age(&self, address: u8, group: Group) -> f64 {
        self.meter(address).health.last_success[group as usize].map_or(f64::INFINITY, |at| at.elapsed().as_secs_f64())
    }

    /// Without the warning that values stand still, where the simulator is meant to keep them so.
    pub fn log(&self) -> String {
        let (log, is_still) =
            (LOG.with_borrow(|log| String::from_utf8_lossy(log).into_owned()), self.simulator.lock().still);
        log.split_inclusive('\n').filter(|line| !(is_still && line.contains("stopped changing"))).collect()
    }

    #[track_caller]
    pub fn assert_logged_once(&self, text: &str) {
        assert_eq!(self.log().matches(text).count(), 1, "{text:?} in\n{}", self.log());
    }

    /// The simulated seconds until `holds`.
    pub async fn until(&self, holds: impl Fn(&Self) -> bool) -> f64 {
        let start = Instant::now();
        while !holds(self) {
            assert!(start.elapsed() < Duration::from_secs(1800), "gave up waiting\n{}", self.log());
            sleep((start.elapsed() / 200).max(Duration::from_millis(50))).await;
        }
        start.elapsed().as_secs_f64()
    }

    /// Runs for a while, and checks that nothing but `truth` is published at any time, and that something is.
    pub async fn watch(&self, seconds: u64, truth: &Values) {
        let mut seen = 0;
        for _ in 0..seconds * 2 {
            sleep(Duration::from_millis(500)).await;
            for (series, value) in self.values() {
                assert_eq!(truth.get(&series), Some(&value), "{series}");
                seen += 1;
            }
        }
        assert!(seen > 0, "the store was empty throughout");
    }

    /// The mean seconds between reads of each of these, over a while.
    pub async fn periods<const N: usize>(&self, seconds: u64, reads: [(u8, u16); N]) -> [f64; N] {
        self.exchanges.lock().clear();
        run(seconds).await;
        reads.map(|(address, register)| {
            let times = self.times(address, register);
            (times[times.len() - 1] - times[0]) / (times.len() - 1) as f64
        })
    }

    /// When each read that takes in this register was sent.
    pub fn times(&self, address: u8, register: u16) -> Vec<f64> {
        let takes_in = |exchange: &&Exchange| {
            let (first, count) = span(exchange);
            exchange.address == address && (first..first + count).contains(&register)
        };
        self.exchanges.lock().iter().filter(takes_in).map(|exchange| exchange.time).collect()
    }
}

/// A config with a meter "mN" at each address N, and the meters to simulate.
pub fn configure(device: &str, bus_keys: &str, meters: &[&str]) -> (Config, Vec<MeterSpec>) {
    let mut text = format!("[[bus]]\nname = \"line\"\ndevice = {device:?}\n{bus_keys}\n");
    let mut specs = Vec::new();
    for meter in meters {
        let (spec, keys) = meter.split_once(' ').unwrap_or((meter, ""));
        let spec: MeterSpec = spec.parse().unwrap();
        for address in &spec.addresses {
            let name = if keys.starts_with("name =") { String::new() } else { format!("name = \"m{address}\"") };
            text += &format!("[[bus.meter]]\n{name}\naddress = {address}\n{keys}\n");
        }
        specs.push(spec);
    }
    (Config::parse(&Source::new("config.toml", &text)).unwrap(), specs)
}

/// The first register and the count of a read.
pub fn span(exchange: &Exchange) -> (u16, u16) {
    let pdu = crate::util::testing::bytes(&exchange.request);
    (u16::from_be_bytes([pdu[1], pdu[2]]), u16::from_be_bytes([pdu[3], pdu[4]]))
}

pub async fn run(seconds: u64) {
    sleep(Duration::from_secs(seconds)).await;
}

/// What these meters publish on a sound line.
pub async fn truth(meters: &[&str]) -> Values {
    let values = Rig::settled(SERIAL, "", meters).await.values();
    assert!(values.len() > 30 * meters.len());
    values
}
