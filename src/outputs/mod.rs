//! The ways by which values leave the exporter. A new one is a folder here, and a line in `Outputs::new`.

pub mod backup;
pub mod history;
mod life_cycle;
pub mod modbus_server;
pub mod mqtt;
#[cfg(test)]
mod tests;
pub mod web;

use futures_util::future::join_all;

use self::backup::NightlyBackup;
use self::history::recorder::Recorder;
use self::life_cycle::Output;
use self::modbus_server::ModbusServer;
use self::mqtt::Mqtt;
use self::web::{Server, Web};
use crate::bus_task::Site;
use crate::config::Config;
use crate::store::Store;
use crate::util::text::Problems;

/// Takes every output through each step of `Output`.
pub struct Outputs(Vec<Box<dyn Output>>);

impl Outputs {
    /// Nothing runs yet. Without a `server`, HTTP stays off.
    pub fn new(store: &Store, server: Option<Server>) -> Self {
        let recorder = Recorder::new(store);
        let history = recorder.handle();
        let outputs: Vec<Box<dyn Output>> = vec![
            Box::new(recorder),
            Box::new(NightlyBackup::new(history.clone())),
            Box::new(ModbusServer::default()),
            Box::new(Mqtt::new(store)),
            Box::new(Web::new(store, server, history)),
        ];
        store.report_health_of(outputs.iter().map(|output| output.health()).collect());
        Self(outputs)
    }

    pub fn check(&mut self, config: &Config) -> Result<(), Problems> {
        self.0.iter_mut().try_for_each(|output| output.check(config))
    }

    pub async fn prepare(&mut self, config: &Config) {
        for output in &mut self.0 {
            output.prepare(config).await;
        }
    }

    pub async fn apply(&mut self, site: &Site) -> anyhow::Result<()> {
        for output in &mut self.0 {
            output.apply(site).await?;
        }
        Ok(())
    }

    pub async fn stop(&mut self) {
        join_all(self.0.iter_mut().map(|output| output.stop())).await;
    }
}
