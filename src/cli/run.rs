//! No command: the exporter itself.

use super::options::Options;
use super::output::BadConfig;
use crate::daemon;
use crate::outputs::web::{Server, WebConfig};

pub async fn run(options: &Options) -> anyhow::Result<()> {
    let config = options.config()?;
    daemon::run(config, bind(options, ":19602")?, |_| {}).await
}

pub fn web_config(options: &Options) -> Result<WebConfig, BadConfig> {
    let loaded = options.web_config_file.as_deref().map(WebConfig::load).transpose();
    loaded.map(Option::unwrap_or_default).map_err(|error| BadConfig(error.to_string()))
}

pub fn bind(options: &Options, default_address: &str) -> anyhow::Result<Server> {
    Server::bind(options.listen_address.as_deref().unwrap_or(default_address), web_config(options)?)
}
