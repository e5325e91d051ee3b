//! Simulated meters on a wire-timed line, with faults.

mod encode;
mod family;
mod fault;
mod line;
mod meter;
mod mischief;
mod physics;
mod port;
mod replay;
mod spec;
mod writes;

use std::collections::{BTreeMap, VecDeque};
use std::time::Duration;

pub use fault::{Fault, Faults, Kind, fault_help};
pub use line::{Exchange, serve};
pub use port::{Endpoint, start};
pub use spec::{DEFAULT_METERS, MeterSpec};
use tokio::sync::watch;
use tokio::time::Instant;

use crate::bus::Wire;

/// The circumstances of one request.
pub struct Moment<'a> {
    /// Since the start; always 0 on a line whose values stand still.
    pub seconds: f64,
    pub now: Instant,
    pub address: u8,
    pub baud: u32,
    pub faults: &'a Faults,
}

impl Moment<'_> {
    pub fn fault(&self, kind: Kind) -> Option<f64> {
        self.faults.get(kind, self.address)
    }
}

/// Something that answers Modbus requests.
pub trait Responder: Send {
    /// None is silence.
    fn answer(&mut self, pdu: &[u8], moment: &Moment) -> Option<Vec<u8>>;

    fn answer_time(&self) -> Duration;

    /// Its own idea of its address, which a write can change.
    fn address(&self) -> Option<u8> {
        None
    }

    /// Changes a register behind the master's back, as someone at the keypad would.
    fn hold(&mut self, at: u16, word: u16);
}

struct Station {
    responder: Box<dyn Responder>,
    /// Replies that are running behind.
    backlog: VecDeque<Vec<u8>>,
    /// A meter answers in order, so nothing overtakes a late reply.
    busy_until: Instant,
}

impl Station {
    fn new(responder: Box<dyn Responder>) -> Self {
        Self { responder, backlog: VecDeque::new(), busy_until: Instant::now() }
    }
}

pub type Observer = Box<dyn FnMut(&Exchange) + Send>;

pub struct Simulator {
    pub wire: Wire,
    pub still: bool,
    pub observer: Option<Observer>,
    stations: BTreeMap<u8, Station>,
    faults: Faults,
    /// Counts the `hang` faults so far, and wakes the ports at each change of faults.
    changes: watch::Sender<u32>,
    random: fastrand::Rng,
    start: Instant,
}

impl Simulator {
    pub fn new(meters: &[MeterSpec], wire: Wire, seed: u64) -> Result<Self, String> {
        let mut stations = BTreeMap::new();
        for (spec, address) in meters.iter().flat_map(|spec| spec.addresses.iter().map(move |address| (spec, *address)))
        {
            if stations.insert(address, Station::new(spec.build(address)?)).is_some() {
                return Err(format!("there are two meters at address {address}"));
            }
        }
        let (faults, changes, random) = (Faults::default(), watch::Sender::new(0), fastrand::Rng::with_seed(seed));
        Ok(Self { wire, still: false, observer: None, stations, faults, changes, random, start: Instant::now() })
    }

    pub fn hangs(&self) -> u32 {
        *self.changes.borrow()
    }

    pub fn inject(&mut self, fault: &Fault) -> Result<(), String> {
        match fault {
            Fault::Clear => self.faults = Faults::default(),
            Fault::Set { kind: Kind::Hang, value, .. } => {
                self.changes.send_modify(|hangs| *hangs += u32::from(value.is_some()))
            }
            Fault::Set { kind, address, value } => {
                if let Some(address) = address.filter(|address| !self.stations.contains_key(address)) {
                    return Err(format!("there is no meter at address {address}"));
                }
                self.faults.set(*kind, *address, *value);
            }
            Fault::Word { address, at, word } => {
                let station =
                    self.stations.get_mut(address).ok_or(format!("there is no meter at address {address}"))?;
                station.responder.hold(*at, *word);
            }
            Fault::Replace(spec) => {
                for address in &spec.addresses {
                    self.stations.insert(*address, Station::new(spec.build(*address)?));
                }
            }
        }
        self.changes.send_modify(|_| {});
        Ok(())
    }
}
