//! A simulated meter at one moment, which answers directly, without a simulated line.

use tokio::time::Instant;

use super::fault::Faults;
use super::responder::{ILLEGAL_ADDRESS, Moment, Responder};
use super::spec::MeterSpec;
use crate::bus::{Outcome, Read, Wire};

pub struct OfflineMeter {
    meter: Box<dyn Responder>,
    address: u8,
    seconds: f64,
}

impl OfflineMeter {
    /// `seconds` is the time since the start of the simulation.
    pub fn new(spec: &MeterSpec, seconds: f64) -> Result<Self, String> {
        let address = spec.addresses.first().copied().unwrap_or(1);
        Ok(Self { meter: spec.build(address)?, address, seconds })
    }

    pub fn read(&mut self, read: Read) -> Outcome {
        let (Self { address, seconds, .. }, faults) = (&*self, &Faults::default());
        let moment =
            Moment { seconds: *seconds, now: Instant::now(), address: *address, baud: Wire::default().baud, faults };
        match self.meter.answer(&read.pdu(), &moment).unwrap_or(Err(ILLEGAL_ADDRESS)) {
            Ok(pdu) => {
                Outcome::Words(pdu.chunks_exact(2).skip(1).map(|it| u16::from_be_bytes([it[0], it[1]])).collect())
            }
            Err(code) => Outcome::Refused(code),
        }
    }
}
