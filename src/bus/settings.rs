//! How a bus is reached, and how long bytes take on it.

use std::fmt;
use std::path::PathBuf;
use std::str::FromStr;
use std::time::Duration;

use derive_more::Display;
use serde::{Deserialize, Serialize};
use smart_default::SmartDefault;

use super::Framing;
use crate::util::text::parse_host_and_port;

#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Device {
    Serial(PathBuf),
    Network { framing: Framing, host: String, port: u16 },
}

impl Device {
    pub fn framing(&self) -> Framing {
        match self {
            Self::Serial(_) => Framing::Rtu,
            Self::Network { framing, .. } => *framing,
        }
    }

    pub fn is_gateway(&self) -> bool {
        matches!(self, Self::Network { .. })
    }

    /// Equal for any two names of one port, such as a symlink and its target.
    pub fn identity(&self) -> String {
        match self {
            Self::Serial(path) => path.canonicalize().as_ref().unwrap_or(path).display().to_string(),
            Self::Network { host, port, .. } => format!("{}:{port}", host.to_lowercase()),
        }
    }
}

impl FromStr for Device {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        const FORMS: &str = r#"write "/dev/ttyUSB0", "tcp://host:502" or "rtu-over-tcp://host:4001""#;
        let Some((scheme, _)) = text.split_once("://") else {
            return match text.contains('/') {
                true => Ok(Self::Serial(text.into())),
                false => Err(format!("{text:?} is neither a path nor a gateway: {FORMS}")),
            };
        };
        let (framing, default_port) = match scheme.to_lowercase().as_str() {
            "tcp" => (Framing::Tcp, Some(502)),
            "rtu-over-tcp" => (Framing::Rtu, None),
            _ => return Err(format!("{scheme:?} is not a kind of gateway: {FORMS}")),
        };
        let (host, port) = parse_host_and_port(text, default_port, FORMS)?;
        Ok(Self::Network { framing, host, port })
    }
}

impl fmt::Display for Device {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Serial(path) => path.display().fmt(f),
            Self::Network { framing, host, port } => {
                let scheme = if *framing == Framing::Tcp { "tcp" } else { "rtu-over-tcp" };
                let (open, close) = if host.contains(':') { ("[", "]") } else { ("", "") };
                write!(f, "{scheme}://{open}{host}{close}:{port}")
            }
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, clap::ValueEnum, Display)]
#[serde(rename_all = "lowercase")]
#[display(rename_all = "lowercase")]
pub enum Parity {
    None,
    Even,
    Odd,
}

/// The RS485 line's character format. Behind a gateway it only tells how long frames take.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, SmartDefault)]
pub struct Wire {
    #[default(9600)]
    pub baud: u32,
    #[default(Parity::None)]
    pub parity: Parity,
    #[default(1)]
    pub stop_bits: u8,
}

impl Wire {
    pub fn time(&self, bytes: usize) -> Duration {
        let bits = 9 + u64::from(self.parity != Parity::None) + u64::from(self.stop_bits);
        Duration::from_nanos(bytes as u64 * bits * 1_000_000_000 / u64::from(self.baud.max(1)))
    }

    /// The silence that separates two frames.
    pub fn gap(&self) -> Duration {
        if self.baud > 19200 { Duration::from_micros(1750) } else { self.time(7) / 2 }
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Port {
    pub device: Device,
    pub wire: Wire,
    pub rts: Option<bool>,
    pub dtr: Option<bool>,
    /// The kernel drives RTS as the transmit enable.
    pub rs485: bool,
    pub connect_pause: Duration,
    pub keep_connection: bool,
}

impl Port {
    pub fn new(device: Device, wire: Wire) -> Self {
        Self { device, wire, rts: None, dtr: None, rs485: false, connect_pause: Duration::ZERO, keep_connection: true }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn devices_are_read_and_printed() {
        for (text, printed) in [
            ("/dev/ttyUSB0", "/dev/ttyUSB0"),
            ("tcp://gateway.example", "tcp://gateway.example:502"),
            ("tcp://[::1]", "tcp://[::1]:502"),
            ("RTU-over-TCP://[::1]:4001/", "rtu-over-tcp://[::1]:4001"),
        ] {
            assert_eq!(text.parse::<Device>().unwrap().to_string(), printed);
        }
        for text in ["COM3", "udp://a:1", "tcp://::1", "tcp://:502", "rtu-over-tcp://a", "tcp://a:99999"] {
            assert!(text.parse::<Device>().is_err(), "{text}");
        }
    }

    #[test]
    fn wire_times_follow_the_manuals() {
        let at = |baud| Wire { baud, ..Wire::default() };
        assert_eq!(at(9600).time(255).as_micros(), 265_625);
        assert_eq!(at(9600).gap().as_micros(), 3645);
        assert_eq!(at(19200).gap().as_micros(), 1822);
        assert_eq!(at(38400).gap().as_micros(), 1750);
        assert_eq!(Wire { parity: Parity::Even, ..at(9600) }.time(96).as_millis(), 110);
    }
}
