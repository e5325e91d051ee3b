//! Clients of the Modbus TCP server, from the relay on.

mod mistakes;
mod share;
mod words;

use std::time::Duration;

use tokio::task::JoinSet;
use tokio::time::{Instant, MissedTickBehavior, interval_at};

use super::rig::*;
use crate::bus::Read;
use crate::bus_task::relay::RelayError;
use crate::util::shared::Shared;

/// What evcc reads, two words at a time: voltages, currents, powers, and energy in and out.
const EVCC: [u16; 12] = [0x00, 0x02, 0x04, 0x0C, 0x0E, 0x10, 0x12, 0x14, 0x16, 0x28, 0x34, 0x4E];

type Words = Result<Vec<u16>, RelayError>;

async fn shared(device: &str, bus_keys: &str, meters: &[&str]) -> Rig {
    let rig = Rig::settled(device, bus_keys, meters).await;
    rig.bus.relay.share(&rig.addresses());
    run(1).await;
    rig
}

fn input(at: u16, count: u16) -> Read {
    Read { function: 4, at, count }
}

async fn ask(rig: &Rig, address: u8, read: Read) -> Words {
    rig.bus.relay.read(address, read).await.map(|served| served.words)
}

/// The words of the last reply on the wire to just this read.
fn on_the_wire(rig: &Rig, address: u8, read: Read) -> Vec<u16> {
    let exchanges = rig.exchanges.lock();
    let exchange = exchanges.iter().rfind(|it| it.address == address && span(it) == (read.at, read.count));
    let reply = crate::util::testing::bytes(exchange.unwrap().reply.as_ref().unwrap());
    reply[2..].chunks(2).map(|pair| u16::from_be_bytes([pair[0], pair[1]])).collect()
}

struct Asked {
    address: u8,
    read: Read,
    words: Words,
    waited: Duration,
}

/// Clients that run until this is dropped.
#[derive(Default)]
struct Crowd {
    clients: JoinSet<()>,
    asked: Shared<Vec<Asked>>,
}

impl Crowd {
    /// One more, which makes these reads in each round. Clients start at different times within a round.
    fn add(&mut self, rig: &Rig, address: u8, reads: impl IntoIterator<Item = Read>, round: Duration) {
        let (relay, log, reads) = (rig.bus.relay.clone(), self.asked.clone(), Vec::from_iter(reads));
        let mut rounds = interval_at(Instant::now() + round.mul_f64((self.clients.len() as f64 * 0.37).fract()), round);
        rounds.set_missed_tick_behavior(MissedTickBehavior::Skip);
        self.clients.spawn(async move {
            loop {
                rounds.tick().await;
                for &read in &reads {
                    let start = Instant::now();
                    let words = relay.read(address, read).await.map(|served| served.words);
                    log.lock().push(Asked { address, read, words, waited: start.elapsed() });
                }
            }
        });
    }

    fn of_evcc(rig: &Rig, clients: usize, seconds: u64) -> Self {
        let mut crowd = Self::default();
        (0..clients).for_each(|_| crowd.add(rig, 1, EVCC.map(|at| input(at, 2)), Duration::from_secs(seconds)));
        crowd
    }

    fn take(&self) -> Vec<Asked> {
        std::mem::take(&mut *self.asked.lock())
    }
}

fn share_of(asked: &[Asked], holds: impl Fn(&Asked) -> bool) -> f64 {
    assert!(!asked.is_empty());
    asked.iter().filter(|it| holds(it)).count() as f64 / asked.len() as f64
}
