//! A simulated meter as the command line names it: `ADDRESSES=MODEL[,OPTION]…` or `ADDRESSES=dump:FILE`.

use std::str::FromStr;

use super::Responder;
use super::fault::number;
use super::meter::SimulatedMeter;
use super::physics::Plant;
use super::replay::Replay;
use crate::dump::Dump;
use crate::profile::{Catalog, Identity};
use crate::text::parse_list;

pub const DEFAULT_METERS: [&str; 6] =
    ["1=em540", "2=wm15", "3=wm50", "4=wm14-advanced", "5=wm14-basic", "6=em530,export"];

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
        let (mut plant, mut words) = (Plant::new(address), Vec::new());
        for option in parts {
            match option.split_once('=') {
                None if option == "export" => plant.exports = true,
                Some(("channels", count)) => plant.channels = number(count)?,
                Some(("loads", count)) => plant.loads = number(count)?,
                Some(("code", value)) => code = Some(number(value)?),
                Some((at, word)) if at.starts_with("0x") => words.push((number(at)?, number(word)?)),
                _ => {
                    return Err(format!(
                        "unknown option {option:?}: use export, channels=N, loads=N, code=N or 0xADDRESS=WORD"
                    ));
                }
            }
        }
        let mut meter = SimulatedMeter::new(Identity { model, code }, plant)?;
        words.into_iter().for_each(|(at, word)| meter.hold(at, word));
        Ok(Box::new(meter))
    }
}
