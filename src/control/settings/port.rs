//! Changes to a meter's address or serial port, after which it is no longer where the config says.

use std::path::Path;
use std::time::Duration;

use anyhow::{Context, bail, ensure};

use super::plan::{Plan, SettingChange};
use super::session::how_to_edit;
use crate::bus::{Device, Line, Outcome, Port, Read, Reason, Target, Wire};
use crate::bus_task::is_abandoned;
use crate::config::BusConfig;
use crate::control::ask::Failure;
use crate::profile::settings::PortKey;

/// An unknown device may be slower than the meter that is to move.
const SHORTEST_SILENCE: Duration = Duration::from_millis(1500);
/// The timeouts of all probes must fit into the time that a command has for its reads.
const LONGEST_SILENCE: Duration = Duration::from_secs(7);
const SILENCES: u32 = 2;

/// A change that the config must follow.
pub struct PortChange<'a> {
    pub plan: &'a Plan,
    pub change: &'a SettingChange,
    pub key: PortKey,
    pub value: String,
}

impl<'a> PortChange<'a> {
    pub fn of(plan: &'a Plan, bus: &BusConfig) -> Option<Self> {
        let change = plan.change.as_ref()?;
        let (key, value) = (change.setting.port?, change.setting.bare(&change.new));
        // A service port is fixed: the settings are those of the meter's other port.
        let is_fixed = plan.session.identity.service_port(plan.session.meter.address, bus.port.wire.baud).is_some();
        (change.old != change.new && !is_fixed).then_some(Self { plan, change, key, value })
    }

    pub fn new_target(&self) -> Option<Target> {
        let address = self.value.parse().ok().filter(|_| self.key == PortKey::Address)?;
        Some(Target { address, ..self.plan.session.target.clone() })
    }

    pub fn read(&self) -> Read {
        Read { function: self.plan.session.identity.profile().protocol.function, at: self.change.setting.at, count: 1 }
    }
}

/// Refuses a plan that would take the meter to where another device is, since two meters on one address can only be
/// told apart again at their keypads. It may leave the line at another speed.
pub async fn check_destination(line: &mut Line, plan: &Plan, bus: &BusConfig) -> anyhow::Result<()> {
    let (own, wire) = (&plan.session.target, bus.port.wire);
    let (address, new_wire) = match PortChange::of(plan, bus) {
        _ if plan.restores_port => (1, Wire::default()),
        Some(PortChange { key: PortKey::Address, value, .. }) => (value.parse()?, wire),
        Some(PortChange { key: PortKey::Baud, value, .. }) => (own.address, Wire { baud: value.parse()?, ..wire }),
        // At another parity the meter itself may answer, since some ignore it.
        _ => return Ok(()),
    };
    let target = |max_answer| Target { address, max_answer, ..own.clone() };
    if address != own.address {
        if let Some(other) = bus.meters.iter().find(|meter| meter.address == address) {
            bail!("address {address} belongs to meter {:?}", other.name);
        }
        let wait = own.max_answer.clamp(SHORTEST_SILENCE, LONGEST_SILENCE);
        expect_silence(line, &target(wait), &format!("address {address}")).await?;
    }
    // A gateway's speed is set in the gateway.
    if new_wire.baud != wire.baud && matches!(bus.port.device, Device::Serial(_)) {
        line.reconfigure(Port { wire: new_wire, ..bus.port.clone() });
        expect_silence(line, &target(SHORTEST_SILENCE), &format!("address {address} and {} baud", new_wire.baud))
            .await?;
    }
    Ok(())
}

async fn expect_silence(line: &mut Line, target: &Target, place: &str) -> anyhow::Result<()> {
    let read = *target.fences.first().context("its profile has no register to read")?;
    for _ in 0..SILENCES {
        ensure!(!is_abandoned(), Failure::Abandoned);
        line.open().await?;
        let mut outcome = line.read(target, read).await;
        if outcome == Outcome::Dropped {
            outcome = line.read(target, read).await;
        }
        match outcome {
            // A gateway reports a silent address with an exception.
            Outcome::Failed { reason: Reason::Timeout | Reason::Exception, .. } => {}
            Outcome::Dropped | Outcome::Failed { reason: Reason::Io, .. } => {
                bail!("the port failed while {place} was checked: try again")
            }
            Outcome::Failed { .. } => bail!("{place} may be taken: something garbled came back from it"),
            _ => bail!("a device that is not in the config answers at {place}"),
        }
    }
    Ok(())
}

/// Where and how the config must change once the plan is carried out.
pub fn advice(plan: &Plan, bus: &BusConfig, config: &Path) -> Option<String> {
    let (meter, wire) = (&plan.session.meter, bus.port.wire);
    let mut edits = Vec::from_iter(PortChange::of(plan, bus).map(|moved| (moved.key, moved.value)));
    let mut advice = String::new();
    if plan.restores_port {
        let factory = Wire::default();
        let differences = [
            (PortKey::Address, "1".to_owned(), meter.address != 1),
            (PortKey::Baud, factory.baud.to_string(), wire.baud != factory.baud),
            (PortKey::Parity, factory.parity.to_string(), wire.parity != factory.parity),
            (PortKey::StopBits, factory.stop_bits.to_string(), wire.stop_bits != factory.stop_bits),
        ];
        edits.extend(differences.into_iter().filter(|(.., differs)| *differs).map(|(key, value, _)| (key, value)));
        advice += "Expect its port to return to address 1 and 9600 baud without parity. ";
    }
    let edit = |(key, value): &(PortKey, String)| {
        let lines = if *key == PortKey::Address { &meter.lines } else { &bus.lines };
        let value = if value.parse::<u32>().is_ok() { value.clone() } else { format!("{value:?}") };
        how_to_edit(config, lines, &key.to_string(), &value)
    };
    let steps = Vec::from_iter(edits.iter().map(edit)).join(", ");
    advice += &format!("To find the meter again, {steps}, and reload the exporter.");
    let is_for_all = edits.iter().any(|(key, _)| *key != PortKey::Address);
    if is_for_all && bus.meters.len() > 1 {
        advice += " All meters on a bus need the same port settings, so change the others before the config.";
    }
    if is_for_all && bus.port.device.is_gateway() {
        advice += " The gateway's serial port must be changed too.";
    }
    (!edits.is_empty()).then_some(advice)
}
