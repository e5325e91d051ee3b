//! A site as commands and outputs see it.

use std::sync::Arc;

use super::handle::BusHandle;
use crate::config::{BusConfig, Config, MeterConfig};

/// A config and the way to each of its buses.
pub struct Site {
    pub config: Config,
    /// Parallel to `config.buses`.
    handles: Vec<BusHandle>,
    pub is_polled: bool,
}

impl Site {
    pub fn polled(config: Config, handles: Vec<BusHandle>) -> Self {
        Self { config, handles, is_polled: true }
    }

    /// Without a daemon. A port is opened when a command first uses it.
    pub fn direct(config: Config) -> Self {
        let handles = config.buses.iter().map(|bus| BusHandle::direct(bus.port.clone())).collect();
        Self { config, handles, is_polled: false }
    }

    pub fn buses(&self) -> impl Iterator<Item = (&Arc<BusConfig>, &BusHandle)> {
        self.config.buses.iter().zip(&self.handles)
    }

    pub fn meter(&self, name: &str) -> anyhow::Result<(&Arc<BusConfig>, &BusHandle, &Arc<MeterConfig>)> {
        let (bus, meter) = self.config.meter(name).map_err(|error| match self.is_polled {
            true => anyhow::anyhow!("{error}\nThat is the file as the daemon last loaded it: reload it after a change"),
            false => error,
        })?;
        let handle = self.buses().find(|(known, _)| Arc::ptr_eq(known, bus)).map(|(_, handle)| handle);
        Ok((bus, handle.ok_or_else(|| anyhow::anyhow!("the bus {:?} is not running", bus.name))?, meter))
    }
}
