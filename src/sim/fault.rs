//! The faults that the simulator can inject: `NAME[=VALUE][@ADDRESS]`.

use std::collections::BTreeMap;
use std::str::FromStr;

use clap::ValueEnum;

use super::MeterSpec;
use crate::text::suggest;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, ValueEnum)]
pub enum Kind {
    /// =RATE: the reply comes after its deadline, and later replies queue behind it
    Late,
    /// =N: replies run N requests behind
    Behind,
    /// =MS: every reply takes this much longer
    Slow,
    /// =RATE: no reply
    Drop,
    /// the adapter echoes each request, apart from the reply
    Echo,
    /// the adapter echoes each request, joined to the reply
    EchoJoined,
    /// =RATE: 00 or FF before and after the reply
    Stray,
    /// =RATE: the reply comes in pieces 16 to 50 ms apart
    Pieces,
    /// =RATE: the reply comes byte by byte
    Bytewise,
    /// =RATE: one bit of the reply is flipped
    Crc,
    /// =RATE: the reply is cut short
    Cut,
    /// =RATE: the reply is a byte too long
    WrongLength,
    /// =RATE: the reply bears another address
    WrongAddress,
    /// =RATE: random bytes before the reply
    Noise,
    /// random bytes without end, and no replies
    Babble,
    /// =RATE: exception 04, device failure
    Failure,
    /// =RATE: exception 06, busy
    Busy,
    /// =RATE: a gateway's exception 0Ah or 0Bh
    Gateway,
    /// [=CODE]: reads of over 20 words get exception 02, or CODE
    Narrow,
    /// reads of over 20 words get no reply
    NarrowSilent,
    /// =REGISTER: reads that take it in get exception 02
    Refuse,
    /// =REGISTER: reads that take it in get no reply
    RefuseSilent,
    /// [=REGISTER]: writes, or those to REGISTER, get exception 04
    RefuseWrite,
    /// [=REGISTER]: writes are carried out, but get no reply
    MuteWrite,
    /// [=REGISTER]: writes are neither carried out nor answered
    IgnoreWrite,
    /// =REGISTER: reads that take it in are answered 1.2 s late
    LateAt,
    /// =REGISTER: the gateway closes the connection at reads that take it in
    CloseAt,
    /// the meter is silent
    Dead,
    /// someone is in the meter's menu: a Basic is silent, a WM15 refuses writes
    Menu,
    /// the port disappears, or the gateway is off
    Unplug,
    /// the port or connection is mute until it is opened again
    Hang,
    /// =MS: the gateway closes a connection that has been idle this long
    IdleDrop,
    /// =RATE: counters read zero
    Zero,
    /// counters stand 0.05 % lower
    StepBack,
    /// counters read a thousandth, as after a reset
    Reset,
    /// the phase sequence is wrong
    WrongSequence,
    /// alarm 1 is on, also on the first channel and load
    Alarm,
    /// L3 has no voltage
    LostPhase,
    /// the current transformer of L2 is reversed
    ReversedCt,
    /// the meter reports a device fault
    DeviceFault,
    /// the current of L1 is out of range
    Overflow,
}

#[derive(Clone, Debug)]
pub enum Fault {
    /// A value of None ends the fault.
    Set {
        kind: Kind,
        address: Option<u8>,
        value: Option<f64>,
    },
    Word {
        address: u8,
        at: u16,
        word: u16,
    },
    Replace(MeterSpec),
    Clear,
}

pub fn fault_help() -> String {
    let kinds = Kind::value_variants().iter().filter_map(Kind::to_possible_value).map(|kind| {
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

/// Decimal, or hexadecimal after 0x.
pub fn number<T: TryFrom<u32>>(text: &str) -> Result<T, String> {
    let parsed = text.strip_prefix("0x").map_or_else(|| text.parse(), |hex| u32::from_str_radix(hex, 16));
    parsed.ok().and_then(|number| number.try_into().ok()).ok_or_else(|| format!("{text:?} is not a number in range"))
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
                let kind = Kind::from_str(name, true).map_err(|_| {
                    let kinds: Vec<_> = Kind::value_variants().iter().filter_map(Kind::to_possible_value).collect();
                    format!(
                        "unknown fault {name:?}: {}",
                        suggest(name, &Vec::from_iter(kinds.iter().map(|kind| kind.get_name())))
                    )
                })?;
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

#[derive(Clone, Default)]
pub struct Faults(BTreeMap<(Kind, Option<u8>), f64>);

impl Faults {
    pub(super) fn set(&mut self, kind: Kind, address: Option<u8>, value: Option<f64>) {
        self.0.retain(|(known, at), _| *known != kind || address.is_some() && *at != address);
        self.0.extend(value.map(|value| ((kind, address), value)));
    }

    pub fn get(&self, kind: Kind, address: u8) -> Option<f64> {
        self.0.get(&(kind, Some(address))).or(self.0.get(&(kind, None))).copied()
    }

    /// Whether the request is a read that takes in the register of this fault.
    pub fn hits(&self, kind: Kind, address: u8, pdu: &[u8]) -> bool {
        let [3 | 4, high, low, 0, count] = *pdu else { return false };
        let first = f64::from(u16::from_be_bytes([high, low]));
        self.get(kind, address).is_some_and(|register| (first..first + f64::from(count)).contains(&register))
    }

    /// For a fault of the whole line.
    pub fn any(&self, kind: Kind) -> Option<f64> {
        self.0.iter().find(|((known, _), _)| *known == kind).map(|(_, value)| *value)
    }
}
