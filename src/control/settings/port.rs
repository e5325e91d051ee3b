//! Changes to a meter's address or serial port, after which it is no longer where the config says.

use std::path::Path;
use std::time::Duration;

use anyhow::bail;

use super::plan::{Change, Plan};
use super::verdict::Verdict;
use crate::bus::{Device, Line, Outcome, Read, Reason, Target, Wire};
use crate::config::BusConfig;
use crate::control::ask::ask;

/// An unknown device may be slower than the meter that is to move.
const SHORTEST_SILENCE: Duration = Duration::from_millis(1500);
const SILENCES: u32 = 2;

/// A change that the config must follow.
pub struct Move<'a> {
    plan: &'a Plan,
    change: &'a Change,
    key: &'a str,
    value: String,
}

impl<'a> Move<'a> {
    pub fn of(plan: &'a Plan, bus: &BusConfig) -> Option<Self> {
        let change = plan.change.as_ref()?;
        let (key, value) = (change.setting.port.as_deref()?, change.setting.bare(&change.new));
        // A CPT's service port is fixed, and the settings are those of its other port.
        let place = (plan.session.meter.address, bus.port.wire.baud);
        let is_fixed =
            plan.session.identity.model.model().service_port.as_ref().is_some_and(|it| (it.address, it.baud) == place);
        (change.old != change.new && !is_fixed).then_some(Self { plan, change, key, value })
    }

    fn new_target(&self) -> Option<Target> {
        let address = self.value.parse().ok().filter(|_| self.key == "address")?;
        Some(Target { address, ..self.plan.session.target.clone() })
    }

    fn read(&self) -> Read {
        Read { function: self.plan.session.identity.profile().protocol.function, at: self.change.setting.at, count: 1 }
    }

    /// Two meters on one address can only be told apart again at their keypads.
    pub async fn check(&self, line: &mut Line, bus: &BusConfig) -> anyhow::Result<()> {
        let Some(target) = self.new_target() else { return Ok(()) };
        if let Some(other) = bus.meters.iter().find(|meter| meter.address == target.address) {
            bail!("address {} belongs to meter {:?}", target.address, other.name);
        }
        let target = Target { max_answer: target.max_answer.max(SHORTEST_SILENCE), ..target };
        let address = target.address;
        for _ in 0..SILENCES {
            line.open().await?;
            let mut outcome = line.read(&target, self.read()).await;
            if outcome == Outcome::Dropped {
                outcome = line.read(&target, self.read()).await;
            }
            match outcome {
                // The exception is a gateway's word for silence.
                Outcome::Failed { reason: Reason::Timeout | Reason::Exception, .. } => {}
                Outcome::Dropped | Outcome::Failed { reason: Reason::Io, .. } => {
                    bail!("the port failed while address {address} was checked: try again")
                }
                Outcome::Failed { .. } => {
                    bail!("address {address} may be taken: something garbled came back from it")
                }
                _ => bail!("a device that is not in the config answers at address {address}"),
            }
        }
        Ok(())
    }

    /// Looks for the meter where it should now be, and then where it was.
    pub async fn read_back(&self, line: &mut Line, was_confirmed: bool) -> Verdict {
        let (Self { key, value, change, .. }, old) = (self, &self.plan.session.target);
        if let Some(new) = self.new_target() {
            if ask(line, &new, self.read(), 2).await.is_ok_and(|words| words == change.new) {
                return Verdict::Done(format!("the meter now answers at address {value}"));
            }
        }
        match ask(line, old, self.read(), 2).await {
            Ok(words) if words == change.new => Verdict::Done(format!(
                "the meter has stored {value}, but still answers at its old {key}: it may change over when it restarts"
            )),
            Ok(words) => Verdict::Failed(format!("{key} reads {}, not {value}", change.show(&words))),
            Err(_) if was_confirmed && *key != "address" => Verdict::Done(format!(
                "the meter confirmed the write and has fallen silent, as it should. The new {key} cannot be read \
                 back until the config has it"
            )),
            Err(_) => Verdict::Unknown(format!(
                "the result is unknown: the meter no longer answers. Look at its {key} on its display"
            )),
        }
    }
}

/// Where and how the config must change once the plan is carried out.
pub fn advice(plan: &Plan, bus: &BusConfig, config: &Path) -> Option<String> {
    let (meter, wire) = (&plan.session.meter, bus.port.wire);
    let mut edits = Vec::from_iter(Move::of(plan, bus).map(|moved| (moved.key, moved.value)));
    let mut advice = String::new();
    if plan.restores_port {
        let factory = Wire::default();
        let differences = [
            ("address", "1".to_owned(), meter.address != 1),
            ("baud", factory.baud.to_string(), wire.baud != factory.baud),
            ("parity", factory.parity.to_string(), wire.parity != factory.parity),
            ("stop_bits", factory.stop_bits.to_string(), wire.stop_bits != factory.stop_bits),
        ];
        edits.extend(differences.into_iter().filter(|(.., differs)| *differs).map(|(key, value, _)| (key, value)));
        advice += "Expect its port to return to address 1 and 9600 baud without parity. ";
        if let Some(other) = bus.meters.iter().find(|other| other.address == 1 && meter.address != 1) {
            let name = &other.name;
            return Some(format!(
                "{advice}METER {name:?} HAS ADDRESS 1: neither can be read until this one is given its address and \
                 speed again at its keypad."
            ));
        }
    }
    let edit = |(key, value): &(&str, String)| {
        let lines = if *key == "address" { &meter.lines } else { &bus.lines };
        let value = if value.parse::<u32>().is_ok() { value.clone() } else { format!("{value:?}") };
        match lines.of(key) {
            Some(line) => format!("change line {line} of {} to `{key} = {value}`", config.display()),
            None => format!("add `{key} = {value}` below line {} of {}", lines.heading, config.display()),
        }
    };
    advice += &format!(
        "To find the meter again, {}, and reload the exporter.",
        Vec::from_iter(edits.iter().map(edit)).join(", ")
    );
    let is_for_all = edits.iter().any(|(key, _)| *key != "address");
    if is_for_all && bus.meters.len() > 1 {
        advice += " All meters on a bus need the same port settings, so change the others before the config.";
    }
    if is_for_all && matches!(bus.port.device, Device::Network { .. }) {
        advice += " The gateway's serial port must be changed too.";
    }
    (!edits.is_empty()).then_some(advice)
}
