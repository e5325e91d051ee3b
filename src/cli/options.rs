//! The flags that every command takes.

use std::path::PathBuf;

use clap::Args;

use crate::config::{self, Config};
use crate::outputs::web::{Server, WebConfig, WebConfigError};
use crate::util::logging;
use crate::util::text::Problems;

#[derive(Args)]
#[command(next_help_heading = "General options")]
pub struct Options {
    /// The config file
    #[arg(long = "config.file", global = true, value_name = "FILE", default_value = config::DEFAULT_PATH)]
    pub config_file: PathBuf,
    /// Where to serve /metrics and the status page [default: :19602, and 127.0.0.1:19602 for the demo]
    #[arg(long = "web.listen-address", global = true, value_name = "ADDRESS")]
    pub listen_address: Option<String>,
    /// A file that turns on TLS or basic authentication
    #[arg(long = "web.config.file", global = true, value_name = "FILE")]
    pub web_config_file: Option<PathBuf>,
    /// error, warn, info, debug, or trace, which shows every frame
    #[arg(long = "log.level", global = true, value_name = "LEVEL", default_value = "info")]
    pub log_level: tracing::Level,
    /// The form of the log on standard error
    #[arg(long = "log.format", global = true, value_name = "FORMAT", default_value = "text")]
    pub log_format: logging::Format,
}

impl Options {
    pub fn config(&self) -> Result<Config, Problems> {
        Config::load(&self.config_file)
    }

    pub fn web_config(&self) -> Result<WebConfig, WebConfigError> {
        self.web_config_file.as_deref().map_or_else(|| Ok(WebConfig::default()), WebConfig::load)
    }

    pub fn bind(&self, default_address: &str) -> anyhow::Result<Server> {
        Server::bind(self.listen_address.as_deref().unwrap_or(default_address), self.web_config()?)
    }
}
