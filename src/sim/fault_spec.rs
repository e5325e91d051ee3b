//! A fault as the command line names it: `NAME[=VALUE][@ADDRESS]`.

use std::str::FromStr;

use clap::ValueEnum;

use super::fault::FaultKind;
use super::spec::{MeterSpec, number};
use crate::util::text::suggest;

#[derive(Clone, Debug)]
pub enum Fault {
    // A value of None ends the fault.
    Set { kind: FaultKind, address: Option<u8>, value: Option<f64> },
    Word { address: u8, at: u16, word: u16 },
    Replace(MeterSpec),
    Clear,
}

pub fn fault_help() -> String {
    let kinds = FaultKind::value_variants().iter().filter_map(FaultKind::to_possible_value).map(|kind| {
        let help = kind.get_help().map(ToString::to_string).unwrap_or_default();
        let (value, help) = help.split_once(": ").filter(|(value, _)| value.contains('=')).unwrap_or(("", &help));
        (format!("{}{value}", kind.get_name()), help.to_owned())
    });
    let others = [
        ("0xREGISTER=WORD@ADDRESS", "changes a register, such as a ratio"),
        ("replace=MODEL@ADDRESS", "swaps the meter for another"),
        ("clear", "ends every fault"),
    ];
    let lines = kinds.chain(others.map(|(name, help)| (name.to_owned(), help.to_owned())));
    let lines: Vec<_> = lines.map(|(name, help)| format!("  {name:<25}{help}")).collect();
    format!(
        "Faults are NAME[=VALUE][@ADDRESS]. Without an address, one applies to every meter; NAME=off ends it.\n\
         A RATE goes from 0 to 1, and is 1 if left out.\n\n{}",
        lines.join("\n")
    )
}

impl FromStr for Fault {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let (rest, address) = match text.trim().rsplit_once('@') {
            Some((rest, address)) => (rest, Some(number(address)?)),
            None => (text.trim(), None),
        };
        let (name, value) = rest.split_once('=').unwrap_or((rest, "1"));
        let needed = address.ok_or(format!("{name} needs a meter, as in {rest}@1"));
        match name {
            "clear" => Ok(Self::Clear),
            "replace" => Ok(Self::Replace(format!("{}={value}", needed?).parse()?)),
            _ if name.starts_with("0x") => Ok(Self::Word { address: needed?, at: number(name)?, word: number(value)? }),
            _ => {
                let kind = FaultKind::from_str(name, true).map_err(|_| unknown_fault(name))?;
                let value = match value.parse::<f64>() {
                    _ if value == "off" => None,
                    Ok(value) if (0.0..=65535.0).contains(&value) => Some(value),
                    _ => Some(number::<u16>(value)?.into()),
                };
                Ok(Self::Set { kind, address, value })
            }
        }
    }
}

fn unknown_fault(name: &str) -> String {
    let kinds: Vec<_> = FaultKind::value_variants().iter().filter_map(FaultKind::to_possible_value).collect();
    let names: Vec<_> = kinds.iter().map(|kind| kind.get_name()).collect();
    format!("unknown fault {name:?}: {}", suggest(name, &names))
}
