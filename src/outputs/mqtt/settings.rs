//! `[mqtt]` together with the contents of the files that it names.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use rustls::pki_types::TrustAnchor;

use super::topics::Topics;
use crate::config::{Config, MqttConfig};
use crate::util::text::{Problem, Problems, Source};
use crate::util::tls::authorities;

/// MQTT's own limit.
const MAX_PASSWORD_BYTES: usize = u16::MAX as usize;

/// What the daemon wants of the publisher. Each reload gives one.
#[derive(Clone, PartialEq)]
pub enum PublisherCommand {
    Publish(Arc<Settings>),
    Rest,
    Stop,
}

/// Not `Debug`, so that the password cannot end up in a log.
#[derive(PartialEq)]
pub struct Settings {
    config_path: PathBuf,
    pub(super) config: MqttConfig,
    pub(super) topics: Topics,
    pub(super) password: Option<String>,
    /// None stands for the system's.
    pub(super) authorities: Option<Vec<TrustAnchor<'static>>>,
}

impl Settings {
    /// None if the config has no `[mqtt]`.
    pub fn of(config: &Config) -> Result<Option<Self>, Problems> {
        config.mqtt.as_ref().map(|mqtt| Self::read(mqtt, &config.path)).transpose()
    }

    /// With the files as they are now, unless they have become unusable.
    pub(super) fn refreshed(self: &Arc<Self>) -> Arc<Self> {
        Self::read(&self.config, &self.config_path).map_or_else(|_| self.clone(), Arc::new)
    }

    fn read(config: &MqttConfig, config_path: &Path) -> Result<Self, Problems> {
        let problem = |key: &str, message: String| Problem {
            file: config_path.into(),
            line: config.lines.of(key),
            message: format!("`{key}`: {message}"),
        };
        let password = config.password_file.as_deref().map(read_password).transpose();
        let password = password.map_err(|message| problem("password_file", message));
        let authorities = config.ca_file.as_deref().map(read_authorities).transpose();
        let authorities = authorities.map_err(|message| problem("ca_file", message));
        match (password, authorities) {
            (Ok(password), Ok(authorities)) => {
                let topics = Topics::new(&config.topic, config_path);
                Ok(Self { config_path: config_path.into(), config: config.clone(), topics, password, authorities })
            }
            (password, authorities) => Err(Problems(password.err().into_iter().chain(authorities.err()).collect())),
        }
    }
}

fn read_password(path: &Path) -> Result<String, String> {
    let source = Source::read(path).map_err(|problem| problem.to_string())?;
    let password = source.text.trim_end_matches('\n');
    if password.is_empty() || password.contains('\n') || password.len() > MAX_PASSWORD_BYTES {
        return Err(format!("{} must hold the password alone, on one line", path.display()));
    }
    Ok(password.to_owned())
}

fn read_authorities(path: &Path) -> Result<Vec<TrustAnchor<'static>>, String> {
    let source = Source::read(path).map_err(|problem| format!("{problem}. It must hold certificates in PEM form"))?;
    let store = authorities(Ok(source.text.into_bytes())).map_err(|error| format!("{}: {error}", path.display()))?;
    Ok(store.roots)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_password_file_is_read_as_editors_save_it() {
        let file = tempfile::NamedTempFile::new().unwrap();
        let read = |bytes: &[u8]| {
            std::fs::write(file.path(), bytes).unwrap();
            read_password(file.path())
        };
        for saved in [&b" p w"[..], b" p w\n\n", b"\xEF\xBB\xBF p w\r\n", b"\xFF\xFE \0p\0 \0w\0\r\0\n\0"] {
            assert_eq!(read(saved).unwrap(), " p w");
        }
        for wrong in [&b""[..], b"\n", b"ann\nhunter2\n", b"hunter2\xE9", &[b'x'; 70_000]] {
            assert!(!read(wrong).unwrap_err().contains("hunter2"));
        }
    }
}
