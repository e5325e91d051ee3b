//! Names on the broker. Whatever the meters are called, each gets valid ones of its own.

use std::path::Path;

use percent_encoding::percent_encode_byte;
use ring::digest::{SHA256, digest};

use crate::config::is_unsendable;

pub const HOME_ASSISTANT_STATUS: &str = "homeassistant/status";
const READABLE_ID_LENGTH: usize = 40;

#[derive(Clone, PartialEq)]
pub struct Topics {
    prefix: String,
    pub status: String,
    /// Differs by host and config file, so that two exporters that share a prefix leave each other's meters alone.
    pub announced: String,
}

impl Topics {
    pub fn new(prefix: &str, config_path: &Path) -> Self {
        let host = std::fs::read_to_string("/etc/machine-id").unwrap_or_default();
        // Links are not followed: one may point at another file after each change.
        let path = std::path::absolute(config_path).unwrap_or_else(|_| config_path.into());
        let exporter = fingerprint(&format!("gavazzi-exporter {} {}", host.trim(), path.display()));
        Self {
            prefix: prefix.to_owned(),
            status: format!("{prefix}/status"),
            announced: format!("{prefix}/meters-{exporter}"),
        }
    }

    pub fn status_of(&self, meter: &str) -> String {
        format!("{}/{}/status", self.prefix, level(meter))
    }

    pub fn state_of(&self, meter: &str) -> String {
        format!("{}/{}/state", self.prefix, level(meter))
    }

    /// Home Assistant's id for the meter. It must never change, or the meter's history there is cut off.
    pub fn device_id(&self, meter: &str) -> String {
        hashed_id(&format!("{}/{}", self.prefix, level(meter)))
    }

    pub fn discovery_of(&self, meter: &str) -> String {
        format!("homeassistant/device/{}/config", self.device_id(meter))
    }
}

/// A name as one level of a topic.
fn level(name: &str) -> String {
    let mut level = String::new();
    for c in name.chars() {
        if "/+#%".contains(c) || is_unsendable(c) {
            level.extend(c.encode_utf8(&mut [0; 4]).bytes().map(percent_encode_byte));
        } else {
            level.push(c);
        }
    }
    level
}

fn fits_id(c: char) -> bool {
    c.is_ascii_alphanumeric() || c == '_' || c == '-'
}

/// The text itself, if Home Assistant allows its characters in an id.
pub fn id(text: &str) -> String {
    if text.chars().all(fits_id) { text.to_owned() } else { hashed_id(text) }
}

fn hashed_id(text: &str) -> String {
    let readable = String::from_iter(text.chars().map(|c| if fits_id(c) { c } else { '_' }).take(READABLE_ID_LENGTH));
    format!("{readable}_{}", fingerprint(text))
}

fn fingerprint(text: &str) -> String {
    let hash = digest(&SHA256, text.as_bytes());
    let number = hash.as_ref().iter().take(6).fold(0, |number, byte| number << 8 | u64::from(*byte));
    format!("{number:012x}")
}

#[cfg(test)]
mod tests {
    use percent_encoding::percent_decode_str;
    use proptest::prelude::*;

    use super::*;
    use crate::util::testing::seeded;

    fn topics(prefix: &str) -> Topics {
        Topics::new(prefix, Path::new("/etc/config.toml"))
    }

    #[test]
    fn names_stay_as_they_are_where_they_can() {
        let topics = topics("gavazzi");
        assert_eq!(topics.state_of("Щит 電表"), "gavazzi/Щит 電表/state");
        assert_eq!(topics.state_of("a/b+#5%\0\u{FFFF}"), "gavazzi/a%2Fb%2B%235%25%00%EF%BF%BF/state");
        assert_eq!([topics.status_of("status"), topics.status.clone()], ["gavazzi/status/status", "gavazzi/status"]);
        // printf gavazzi/incomer | sha256sum
        assert_eq!(topics.discovery_of("incomer"), "homeassistant/device/gavazzi_incomer_c1722122efaf/config");
    }

    #[test]
    fn other_exporters_get_other_names() {
        assert_ne!(topics("a").device_id("b/c"), topics("a/b").device_id("c"));
        assert_ne!(topics("a").announced, Topics::new("a", Path::new("/etc/other.toml")).announced);
    }

    proptest! {
        #![proptest_config(seeded(300))]
        #[test]
        fn any_name_gives_a_valid_topic_and_id_of_its_own(name in "(?s)([/+#%_ ]|%2F|.){1,60}") {
            let (topics, level) = (topics("gavazzi"), level(&name));
            prop_assert!(!level.contains(['/', '+', '#']) && !level.contains(char::is_control));
            prop_assert_eq!(percent_decode_str(&level).decode_utf8().unwrap(), name.as_str());
            let [first, second] = ["/", "_"].map(|last| topics.device_id(&format!("{name}{last}")));
            prop_assert!(first != second && first.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"_-".contains(&byte)));
        }
    }
}
