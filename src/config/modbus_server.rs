//! Reads `[modbus_server]`, and the `unit` of each meter.

use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::time::Duration;

use ipnet::IpNet;
use toml::de::DeValue;

use super::fields::{Fields, duration_in, integer, text};

/// Well clear of the minute that many clients leave between two rounds.
const IDLE_TIMEOUT: Duration = Duration::from_secs(90);

#[derive(Clone, Debug, PartialEq)]
pub struct ModbusServerConfig {
    /// `HOST:PORT`, or `:PORT` for every address.
    pub listen: String,
    /// None lets only this machine in.
    allow: Option<Vec<IpNet>>,
    pub max_connections: usize,
    pub idle_timeout: Duration,
    pub units: Vec<UnitMapping>,
}

/// A meter as clients name it.
#[derive(Clone, Debug, PartialEq)]
pub struct UnitMapping {
    pub id: u8,
    pub meter: String,
}

impl ModbusServerConfig {
    /// An IPv4 client of an IPv6 socket has its address in another form, which counts as the same.
    pub fn allows(&self, client: IpAddr) -> bool {
        let plain = client.to_canonical();
        let mapped = if let IpAddr::V4(address) = plain { address.to_ipv6_mapped().into() } else { plain };
        // A wide IPv6 network such as ::/0 is not meant to let all of IPv4 in.
        let holds =
            |network: &IpNet| network.contains(&plain) || (network.prefix_len() >= 96 && network.contains(&mapped));
        self.allow.as_ref().map_or(plain.is_loopback(), |networks| networks.iter().any(holds))
    }

    /// Where it listens and for whom, and on further lines which unit id each meter has.
    pub fn in_words(&self) -> Vec<String> {
        let networks = |networks: &Vec<IpNet>| Vec::from_iter(networks.iter().map(IpNet::to_string)).join(", ");
        let clients = self.allow.as_ref().map_or("this machine only".to_owned(), networks);
        let units = self.units.iter().map(|unit| format!("  unit {} is {:?}", unit.id, unit.meter));
        [format!("Modbus TCP server on {}, for {clients}", self.listen)].into_iter().chain(units).collect()
    }

    pub(super) fn add_unit(&mut self, fields: &Fields, key: &str, id: u8, meter: &str) {
        match self.units.iter().find(|unit| unit.id == id) {
            Some(first) => fields.complain(
                key,
                format!(
                    "meter {:?} already has the unit id {id} on the Modbus server: give one of them a `unit` of its \
                     own, or unit = \"off\"",
                    first.meter
                ),
            ),
            None => self.units.push(UnitMapping { id, meter: meter.to_owned() }),
        }
    }
}

/// Its units are added as the meters are read.
pub fn read_modbus_server(top: &mut Fields) -> Option<ModbusServerConfig> {
    let mut fields = top.table("modbus_server", "{ listen = \"0.0.0.0:5020\" }")?;
    let listen = fields.require("listen", "\"0.0.0.0:5020\"", listen_address);
    let allow = fields.get("allow", networks);
    let max_connections = fields.get("max_connections", integer(1..=256)).unwrap_or(32);
    let idle_timeout = fields.get("idle_timeout", duration_in(Duration::from_secs(1)..=Duration::from_secs(3600)));
    if let Some(advice) = listen.as_deref().and_then(|listen| mismatch(listen, allow.as_deref())) {
        fields.warn("listen", advice.to_owned());
    }
    fields.finish();
    Some(ModbusServerConfig {
        listen: listen.unwrap_or_default(),
        allow,
        max_connections,
        idle_timeout: idle_timeout.unwrap_or(IDLE_TIMEOUT),
        units: Vec::new(),
    })
}

/// The problem, if `listen` or `allow` keeps out the hosts that the other is meant to let in.
fn mismatch(listen: &str, allow: Option<&[IpNet]>) -> Option<&'static str> {
    let is_local = listen.parse::<SocketAddr>().is_ok_and(|address| address.ip().is_loopback());
    match allow {
        None if !is_local => {
            Some("only this machine may use the Modbus server: list others as in allow = [\"192.168.1.0/24\"]")
        }
        Some(networks) if is_local && !networks.iter().any(|network| network.addr().is_loopback()) => {
            Some("the hosts in `allow` cannot reach this address from elsewhere: write listen = \"0.0.0.0:5020\"")
        }
        _ => None,
    }
}

/// None is "off".
pub fn unit_id(value: &DeValue) -> Result<Option<u8>, String> {
    if value.as_bool() == Some(false) || text(value).is_ok_and(|text| text.eq_ignore_ascii_case("off")) {
        return Ok(None);
    }
    integer(0..=255)(value).map(Some).map_err(|problem| format!("{problem}, or \"off\""))
}

/// No host name but localhost, because looking one up could hold up the buses.
fn listen_address(value: &DeValue) -> Result<String, String> {
    let written = text(value)?.to_lowercase();
    let (host, port) = written.rsplit_once(':').unwrap_or(("", &written));
    match (host, port.parse::<u16>(), written.parse::<SocketAddr>()) {
        (_, _, Ok(address)) => Ok(address.to_string()),
        ("", Ok(port), _) => Ok(format!(":{port}")),
        ("localhost", Ok(port), _) => Ok(SocketAddr::from((Ipv4Addr::LOCALHOST, port)).to_string()),
        _ => Err(format!(
            "{written:?} is not an address of this machine with a port: write \"0.0.0.0:5020\" for all of them, or one \
             such as \"192.168.1.5:5020\" or \"[::1]:5020\""
        )),
    }
}

fn networks(value: &DeValue) -> Result<Vec<IpNet>, String> {
    let network = |value: &DeValue| {
        let written = text(value)?;
        let host = written.parse::<IpAddr>().ok();
        if host.is_some_and(|host| host.is_unspecified()) {
            return Err(format!("no host has the address {written}: to let everyone in, write \"{written}/0\""));
        }
        let network = written.parse().ok().or(host.map(IpNet::from));
        network.ok_or(format!(
            "{written:?} is neither an address such as \"192.168.1.20\" nor a network such as \"192.168.1.0/24\""
        ))
    };
    match value.as_array() {
        Some(list) if list.is_empty() => Err("it lets nobody in: list a network, or remove the line".to_owned()),
        Some(list) => list.iter().map(|item| network(item.get_ref())).collect(),
        None => Ok(vec![network(value)?]),
    }
}

#[cfg(test)]
mod tests {
    use super::ModbusServerConfig;
    use crate::config::Config;
    use crate::util::text::Source;

    fn parse(text: &str) -> Result<Option<ModbusServerConfig>, String> {
        let config = Config::parse(&Source::new("config.toml", text));
        config.map(|config| config.modbus_server).map_err(|problems| problems.to_string())
    }

    fn server(keys: &str) -> Result<ModbusServerConfig, String> {
        parse(&format!("[modbus_server]\n{keys}\n")).map(Option::unwrap)
    }

    fn two_buses(key: &str) -> String {
        let bus = |name| {
            format!("[[bus]]\nname = '{name}'\ndevice = '/dev/{name}'\n[[bus.meter]]\nname = '{name}1'\naddress = 1\n")
        };
        format!("{}{}{key}\n", bus("a"), bus("b"))
    }

    #[test]
    fn an_ipv4_host_counts_in_either_form() {
        let allows = |allow: &str, hosts: [&str; 4]| {
            let server = server(&format!("listen = ':5020'\n{allow}")).unwrap();
            hosts.map(|host| server.allows(host.parse().unwrap()))
        };
        assert_eq!(allows("", ["127.0.0.1", "::ffff:127.0.0.1", "::1", "::ffff:192.0.2.1"]), [true, true, true, false]);
        for allow in ["allow = ['192.0.2.77/24']", "allow = ['::ffff:192.0.2.0/120', '::/0']"] {
            let hosts = ["192.0.2.1", "::ffff:192.0.2.255", "::ffff:192.0.3.1", "127.0.0.1"];
            assert_eq!(allows(allow, hosts), [true, true, false, false], "{allow}");
        }
    }

    #[test]
    fn two_meters_with_one_unit_id_are_a_mistake_only_with_a_server() {
        assert_eq!(parse(&two_buses("")), Ok(None));
        let units = |key| {
            let server = server(&format!("listen = 5020\n{}", two_buses(key)))?;
            Ok::<_, String>(Vec::from_iter(server.units.iter().map(|unit| unit.id)))
        };
        assert_eq!((units("unit = 101"), units("unit = 'off'")), (Ok(vec![1, 101]), Ok(vec![1])));
        assert!(units("").unwrap_err().contains("`address`: meter \"a1\" already has the unit id 1"));
        assert!(units("unit = 1").unwrap_err().contains("`unit`: meter \"a1\" already"));
        assert!(units("unit = 256").unwrap_err().contains("from 0 to 255, or \"off\""));
    }

    #[test]
    fn keys_that_keep_out_each_other_s_hosts_get_a_warning() {
        let warnings =
            ["':5020'", "'localhost:5020'\nallow = '192.0.2.1'", "':5020'\nallow = '192.0.2.1'", "'[::1]:5020'"]
                .map(|keys| Config::parse(&Source::new("config.toml", &format!("[modbus_server]\nlisten = {keys}"))))
                .map(|config| config.unwrap().warnings.len());
        assert_eq!(warnings, [1, 1, 0, 0]);
    }

    #[test]
    fn mistakes_name_their_cure() {
        for (keys, cure) in [
            ("", "add a line such as listen = \"0.0.0.0:5020\""),
            ("listen = '0.0.0.0'", "write \"0.0.0.0:5020\""),
            ("listen = 'pi.example:5020'", "write \"0.0.0.0:5020\""),
            ("listen = ':5020'\nallow = ['192.168.1.*']", "a network such as \"192.168.1.0/24\""),
            ("listen = ':5020'\nallow = '0.0.0.0'", "write \"0.0.0.0/0\""),
            ("listen = ':5020'\nallow = []", "lets nobody in"),
            ("listen = ':5020'\nalow = []", "allow"),
        ] {
            let problem = server(keys).unwrap_err();
            assert!(problem.contains(cure), "{problem}");
        }
    }
}
