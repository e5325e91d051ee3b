//! Reads `[mqtt]`. The files that it names are left to the daemon: a command's user may not be able to read them.

use std::fmt;
use std::path::{Path, PathBuf};
use std::str::FromStr;

use toml::de::DeValue;

use super::fields::{Fields, boolean, text};
use super::lines::Lines;
use crate::util::text::parse_host_and_port;

const DEFAULT_TOPIC: &str = "gavazzi";

#[derive(Clone, Debug, PartialEq)]
pub struct MqttConfig {
    pub broker: Broker,
    pub username: Option<String>,
    pub password_file: Option<PathBuf>,
    pub ca_file: Option<PathBuf>,
    pub topic: String,
    pub home_assistant: bool,
    pub lines: Lines,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Broker {
    pub host: String,
    pub port: u16,
    pub has_tls: bool,
}

impl FromStr for Broker {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        const FORMS: &str = r#"write "mqtt://host:1883", or "mqtts://host:8883" for TLS"#;
        // Before any message that would repeat the password.
        if text.contains('@') {
            return Err("give the login in `username` and `password_file`, not in the address".to_owned());
        }
        let (scheme, _) = text.split_once("://").unwrap_or_default();
        let (has_tls, default_port) = match scheme.to_lowercase().as_str() {
            "mqtt" => (false, 1883),
            "mqtts" => (true, 8883),
            _ => return Err(format!("{text:?} is not a broker's address: {FORMS}")),
        };
        let (host, port) = parse_host_and_port(text, Some(default_port), FORMS)?;
        Ok(Self { host, port, has_tls })
    }
}

impl fmt::Display for Broker {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let scheme = if self.has_tls { "mqtts" } else { "mqtt" };
        let (open, close) = if self.host.contains(':') { ("[", "]") } else { ("", "") };
        write!(f, "{scheme}://{open}{}{close}:{}", self.host, self.port)
    }
}

pub fn read_mqtt(top: &mut Fields, folder: &Path) -> Option<MqttConfig> {
    let mut fields = top.table("mqtt", r#"{ broker = "mqtt://host" }"#)?;
    let path = |value: &DeValue| Ok(folder.join(text(value)?));
    let broker = fields.require("broker", "\"mqtt://192.168.1.10\"", |value| text(value)?.parse::<Broker>());
    let username = fields.get("username", |value| without_unsendable(text(value)?));
    let (password_file, ca_file) = (fields.get("password_file", path), fields.get("ca_file", path));
    let topic = fields.get("topic", |value| topic(&text(value)?)).unwrap_or_else(|| DEFAULT_TOPIC.to_owned());
    let home_assistant = fields.get("home_assistant", boolean).unwrap_or(false);
    if password_file.is_some() && username.is_none() {
        fields.complain("password_file", "a password needs a `username`");
    }
    if ca_file.is_some() && broker.as_ref().is_some_and(|broker| !broker.has_tls) {
        fields.complain("ca_file", "it has no effect without TLS: start `broker` with mqtts://");
    }
    let lines = fields.finish();
    Some(MqttConfig { broker: broker?, username, password_file, ca_file, topic, home_assistant, lines })
}

/// A broker may close the connection for a control character or one of Unicode's noncharacters.
pub fn is_unsendable(c: char) -> bool {
    c.is_control() || ('\u{FDD0}'..='\u{FDEF}').contains(&c) || u32::from(c) & 0xFFFE == 0xFFFE
}

fn without_unsendable(text: String) -> Result<String, String> {
    match text.chars().find(|c| is_unsendable(*c)) {
        Some(c) => Err(format!("MQTT does not allow the character {c:?}")),
        None => Ok(text),
    }
}

fn topic(text: &str) -> Result<String, String> {
    let topic = text.trim_end_matches('/');
    let mistake = match topic {
        _ if topic.contains(['+', '#']) => "+ and # are only for subscribing",
        _ if topic.starts_with('$') => "topics that start with $ are the broker's own",
        _ if topic.split('/').any(str::is_empty) => "it needs a name before each /",
        _ if topic.split('/').next() == Some("homeassistant") => "that is Home Assistant's own topic",
        _ => return without_unsendable(topic.to_owned()),
    };
    Err(format!("{mistake}: write it like \"gavazzi\" or \"site-2/meters\""))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::config::Config;
    use crate::util::text::Source;

    fn parse(keys: &str) -> Result<MqttConfig, String> {
        let config = Config::parse(&Source::new("/etc/site/config.toml", &format!("[mqtt]\n{keys}")));
        config.map(|config| config.mqtt.unwrap()).map_err(|problems| problems.to_string())
    }

    #[test]
    fn only_the_broker_is_required() {
        let plain = parse("broker = 'mqtt://pi.local'").unwrap();
        assert_eq!(plain.broker.to_string(), "mqtt://pi.local:1883");
        assert_eq!((&*plain.topic, plain.home_assistant), ("gavazzi", false));
        let full = parse("broker = 'MQTTS://[::1]/'\nusername = 7\npassword_file = 'pw'\ntopic = 'a/ü/'").unwrap();
        assert_eq!((&*full.broker.to_string(), &*full.topic), ("mqtts://[::1]:8883", "a/ü"));
        assert_eq!(full.password_file.unwrap(), Path::new("/etc/site/pw"));
    }

    #[test]
    fn mistakes_name_their_cure_and_repeat_no_password() {
        for (keys, cure) in [
            ("", "has no `broker`"),
            ("broker = 'pi:1883'", "write \"mqtt://host:1883\""),
            ("broker = 'mqtt://pi:99999'", "port number"),
            ("broker = 'mqtt://pi/meters'", "not a host name"),
            ("broker = 'ws://ann:hunter2@pi'", "give the login in `username`"),
            ("broker = 'mqtt://pi'\npassword = 'hunter2'", "did you mean \"password_file\"?"),
            ("broker = 'mqtt://pi'\npassword_file = 'pw'", "line 3: `password_file`: a password needs a `username`"),
            ("broker = 'mqtt://pi'\nca_file = 'ca.pem'", "mqtts://"),
            ("broker = 'mqtt://pi'\ntopic = 'meters/#'", "only for subscribing"),
            ("broker = 'mqtt://pi'\ntopic = '$SYS'", "the broker's own"),
            ("broker = 'mqtt://pi'\ntopic = '/'", "a name before each /"),
            ("broker = 'mqtt://pi'\ntopic = 'homeassistant'", "Home Assistant's own"),
            ("broker = 'mqtt://pi'\ntopic = \"a\\tb\"", "does not allow the character '\\t'"),
        ] {
            let message = parse(keys).unwrap_err();
            assert!(message.contains(cure) && !message.contains("hunter2"), "{keys}: {message}");
        }
    }
}
