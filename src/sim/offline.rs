//! A simulated meter at one moment, which answers directly, without a simulated line.

use tokio::time::Instant;

use super::fault::Faults;
use super::responder::{ILLEGAL_ADDRESS, Moment};
use super::spec::MeterSpec;
use crate::bus::{Outcome, Read, Wire};

/// `seconds` is the time since the start of the simulation.
pub fn offline_meter(spec: &MeterSpec, seconds: f64) -> Result<impl FnMut(Read) -> Outcome, String> {
    let address = spec.addresses.first().copied().unwrap_or(1);
    let mut meter = spec.build(address)?;
    Ok(move |read: Read| {
        let faults = &Faults::default();
        let moment = Moment { seconds, now: Instant::now(), address, baud: Wire::default().baud, faults };
        match meter.answer(&read.pdu(), &moment).unwrap_or(Err(ILLEGAL_ADDRESS)) {
            Ok(pdu) => Outcome::Words(read.words(&pdu).unwrap_or_default()),
            Err(code) => Outcome::Refused(code),
        }
    })
}
