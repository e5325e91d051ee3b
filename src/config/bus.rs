//! Reads a `[[bus]]`.

use std::sync::Arc;
use std::time::Duration;

use super::allocations::Allocations;
use super::checked::{BusConfig, MeterConfig, Polling};
use super::fields::{Fields, boolean, choice, duration_in, integer, text};
use super::meter::{read_meter, read_polling};
use crate::bus::{Device, Framing, Parity, Port, Wire};

const PARITIES: [(&str, Parity); 6] = [
    ("none", Parity::None),
    ("even", Parity::Even),
    ("odd", Parity::Odd),
    ("n", Parity::None),
    ("e", Parity::Even),
    ("o", Parity::Odd),
];

pub fn read_bus(mut fields: Fields, inherited: Polling, used: &mut Allocations) -> Option<BusConfig> {
    let name = fields.require("name", "\"switchroom\"", text);
    let device = fields.require("device", "\"/dev/ttyUSB0\"", |value| text(value)?.parse::<Device>());
    if let Some(name) = &name {
        used.claim(&fields, "name", "bus", name, "give each bus its own name");
    }
    if let Some(device) = &device {
        used.claim(
            &fields,
            "device",
            "bus",
            &device.identity(),
            "a line has one master, so list its meters under one [[bus]]",
        );
    }
    let wire = Wire {
        baud: fields.get("baud", integer(300..=1_000_000)).unwrap_or(9600),
        parity: fields.get("parity", choice(&PARITIES)).unwrap_or(Parity::None),
        stop_bits: fields.get("stop_bits", integer(1..=2)).unwrap_or(1),
    };
    let (rts, dtr, rs485) = (fields.get("rts", boolean), fields.get("dtr", boolean), fields.get("rs485", boolean));
    let connect_pause =
        fields.get("connect_pause", duration_in(Duration::ZERO..=Duration::from_secs(10))).unwrap_or_default();
    let keep_connection = fields.get("keep_connection", boolean).unwrap_or(true);
    match device {
        Some(Device::Serial(_)) if !keep_connection => {
            fields.complain("keep_connection", "only a gateway's connection can be released: remove this line");
        }
        Some(Device::Network { .. }) => {
            for (key, _) in [("rts", rts), ("dtr", dtr), ("rs485", rs485)].iter().filter(|(_, level)| level.is_some()) {
                fields.complain(key, "only a serial port has this: remove the line");
            }
        }
        _ => {}
    }

    let polling = read_polling(&mut fields, inherited);
    let scope = format!("bus on line {}", fields.line_of("name"));
    let is_modbus_tcp = device.as_ref().is_some_and(|device| device.framing() == Framing::Tcp);
    let mut meters = Vec::new();
    for meter in fields.tables("meter", "[[bus.meter]]", 255) {
        if !used.is_full() {
            meters.extend(
                read_meter(meter, polling, &scope, is_modbus_tcp, used)
                    .inspect(|meter| used.count(&fields, meter))
                    .map(Arc::new),
            );
        }
    }
    warn_of_speeds(&fields, wire, &meters);
    let lines = fields.finish();
    let port = Port { device: device?, wire, rts, dtr, rs485: rs485.unwrap_or(false), connect_pause, keep_connection };
    Some(BusConfig { name: name?, port, meters, lines })
}

fn warn_of_speeds(fields: &Fields, wire: Wire, meters: &[Arc<MeterConfig>]) {
    fn warn<T: PartialEq + ToString>(fields: &Fields, key: &str, meter: &str, set: T, offered: &[T]) {
        if !offered.is_empty() && !offered.contains(&set) {
            let offered = Vec::from_iter(offered.iter().map(T::to_string)).join(", ");
            fields.warn(key, format!("{meter} does not have {key} {}: it has {offered}", set.to_string()));
        }
    }
    for (meter, model) in meters.iter().filter_map(|meter| Some((meter, meter.pinned.as_ref()?))) {
        let meter = format!("meter {:?} ({})", meter.name, model.name());
        warn(fields, "baud", &meter, wire.baud, &model.profile.protocol.bauds);
        warn(fields, "parity", &meter, wire.parity, &model.profile.protocol.parities);
    }
}
