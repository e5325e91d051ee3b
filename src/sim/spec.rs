//! A simulated meter as the command line names it: `ADDRESSES=MODEL[,OPTION]…` or `ADDRESSES=dump:FILE`.

use std::str::FromStr;

use super::meter::SimulatedMeter;
use super::physics::Installation;
use super::replay::Replay;
use super::responder::Responder;
use crate::profile::dump::Dump;
use crate::profile::{Catalog, Identity};
use crate::util::text::parse_list;

#[derive(Clone, Debug)]
pub struct MeterSpec {
    pub addresses: Vec<u8>,
    description: String,
}

impl FromStr for MeterSpec {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let (addresses, description) =
            text.split_once('=').ok_or("write ADDRESS=MODEL, such as 1=em540 or 2-9=wm15")?;
        let addresses = parse_list(addresses, 255)?.into_iter().map(|address| address as u8).collect();
        Ok(Self { addresses, description: description.to_owned() })
    }
}

impl MeterSpec {
    pub(super) fn build(&self, address: u8) -> Result<Box<dyn Responder>, String> {
        if let Some(path) = self.description.strip_prefix("dump:") {
            return Ok(Box::new(Replay::new(Dump::load(path.as_ref())?)));
        }
        let mut parts = self.description.split(',');
        let (model, code) = Catalog::built_in().find(parts.next().unwrap_or_default())?;
        let mut code = code.or(model.model().variants.first().map(|variant| variant.code));
        let (mut installation, mut words) = (Installation::new(address), Vec::new());
        for option in parts {
            match option.split_once('=') {
                None if option == "export" => installation.exports = true,
                Some(("channels", count)) => installation.channels = number(count)?,
                Some(("loads", count)) => installation.loads = number(count)?,
                Some(("hours", count)) => installation.hours = number(count)?,
                Some(("code", value)) => code = Some(number(value)?),
                Some((at, word)) if at.starts_with("0x") => words.push((number(at)?, number(word)?)),
                _ => {
                    return Err(format!(
                        "unknown option {option:?}: use export, channels=N, loads=N, hours=N, code=N or 0xADDRESS=WORD"
                    ));
                }
            }
        }
        let mut meter = SimulatedMeter::new(Identity { model, code }, installation)?;
        words.into_iter().for_each(|(at, word)| meter.hold(at, word));
        Ok(Box::new(meter))
    }
}

/// Decimal, or hexadecimal after 0x.
pub fn number<T: TryFrom<u32>>(text: &str) -> Result<T, String> {
    let parsed = text.strip_prefix("0x").map_or_else(|| text.parse(), |hex| u32::from_str_radix(hex, 16));
    parsed.ok().and_then(|number| number.try_into().ok()).ok_or_else(|| format!("{text:?} is not a number in range"))
}
