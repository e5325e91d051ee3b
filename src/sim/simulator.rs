//! The meters on a simulated line, and the faults that are in force.

use std::collections::{BTreeMap, VecDeque};

use serde::Serialize;
use tokio::sync::watch;
use tokio::time::Instant;

use super::fault::{FaultKind, Faults};
use super::fault_spec::Fault;
use super::responder::Responder;
use super::spec::MeterSpec;
use crate::bus::Wire;

/// One request and the meter's answer. Times are in seconds.
#[derive(Clone, Debug, Serialize)]
pub struct Exchange {
    /// When the request arrived, from the simulator's start.
    pub time: f64,
    /// How long the line had been silent.
    pub silence: f64,
    pub address: u8,
    /// The PDUs in hex.
    pub request: String,
    pub reply: Option<String>,
}

pub(super) struct LineNode {
    pub responder: Box<dyn Responder>,
    /// Replies that are running behind.
    pub backlog: VecDeque<Vec<u8>>,
    /// A meter answers in order, so nothing overtakes a late reply.
    pub busy_until: Instant,
    pub frozen_at: Option<f64>,
    /// Whether the reply to its last request is to be garbled.
    pub garbles: bool,
}

impl LineNode {
    fn new(spec: &MeterSpec, address: u8) -> Result<Self, String> {
        Ok(Self {
            responder: spec.build(address)?,
            backlog: VecDeque::new(),
            busy_until: Instant::now(),
            frozen_at: None,
            garbles: false,
        })
    }
}

pub type Observer = Box<dyn FnMut(&Exchange) + Send>;

pub struct Simulator {
    pub wire: Wire,
    pub still: bool,
    pub observer: Option<Observer>,
    pub(super) nodes: BTreeMap<u8, LineNode>,
    pub(super) faults: Faults,
    /// Counts the `hang` faults so far, and wakes the ports at each change of faults.
    pub(super) changes: watch::Sender<u32>,
    pub(super) random: fastrand::Rng,
    pub(super) start: Instant,
}

impl Simulator {
    pub fn new(meters: &[MeterSpec], wire: Wire, seed: u64) -> Result<Self, String> {
        let mut nodes = BTreeMap::new();
        for spec in meters {
            for address in &spec.addresses {
                if nodes.insert(*address, LineNode::new(spec, *address)?).is_some() {
                    return Err(format!("there are two meters at address {address}"));
                }
            }
        }
        let (faults, changes, random) = (Faults::default(), watch::Sender::new(0), fastrand::Rng::with_seed(seed));
        Ok(Self { wire, still: false, observer: None, nodes, faults, changes, random, start: Instant::now() })
    }

    pub fn hangs(&self) -> u32 {
        *self.changes.borrow()
    }

    fn node(&mut self, address: u8) -> Result<&mut LineNode, String> {
        self.nodes.get_mut(&address).ok_or(format!("there is no meter at address {address}"))
    }

    pub fn inject(&mut self, fault: &Fault) -> Result<(), String> {
        match fault {
            Fault::Clear => self.faults = Faults::default(),
            Fault::Set { kind: FaultKind::Hang, value, .. } => {
                self.changes.send_modify(|hangs| *hangs += u32::from(value.is_some()))
            }
            Fault::Set { kind, address, value } => {
                if let Some(address) = address {
                    self.node(*address)?;
                }
                self.faults.set(*kind, *address, *value);
            }
            Fault::Word { address, at, word } => self.node(*address)?.responder.hold(*at, *word),
            Fault::Replace(spec) => {
                for address in &spec.addresses {
                    self.nodes.insert(*address, LineNode::new(spec, *address)?);
                }
            }
        }
        self.changes.send_modify(|_| {});
        Ok(())
    }

    /// Moves the meters that have been given another address. One whose new address is taken falls silent.
    pub(super) fn follow_addresses(&mut self) {
        let moves = self.nodes.iter().filter_map(|(old, node)| Some((*old, node.responder.address()?)));
        for (old, new) in Vec::from_iter(moves.filter(|(_, new)| !self.nodes.contains_key(new))) {
            let node = self.nodes.remove(&old);
            self.nodes.extend(node.map(|node| (new, node)));
        }
    }
}
