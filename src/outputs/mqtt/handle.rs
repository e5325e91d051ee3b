//! Starts, reloads and stops the publisher.

use std::io;
use std::sync::Arc;
use std::time::Duration;

use futures_util::future::LocalBoxFuture;
use tokio::sync::watch;
use tokio::time::timeout;

use super::health::MqttHealth;
use super::publisher;
use super::settings::{PublisherCommand, Settings};
use crate::bus_task::Site;
use crate::config::Config;
use crate::outputs::life_cycle::Output;
use crate::store::{HealthProbe, Store};
use crate::util::text::Problems;

/// Within the 2 s that a stop may take. After it, the last will says `offline` for us.
const STOP_WAIT: Duration = Duration::from_millis(1200);

pub struct Mqtt {
    store: Store,
    health: MqttHealth,
    /// Of the config that was checked last.
    settings: Option<Arc<Settings>>,
    /// There is no thread until a config asks for MQTT.
    commands: Option<watch::Sender<PublisherCommand>>,
}

impl Mqtt {
    pub fn new(store: &Store) -> Self {
        Self { store: store.clone(), health: MqttHealth::default(), settings: None, commands: None }
    }

    /// On a thread of its own, so that no poll waits for a handshake or a long message.
    fn spawn(&self, command: PublisherCommand) -> io::Result<watch::Sender<PublisherCommand>> {
        let (sender, commands) = watch::channel(command);
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().thread_name("mqtt-lookup").build()?;
        let (store, health) = (self.store.clone(), self.health.clone());
        let publish = move || runtime.block_on(publisher::run(store, health, commands));
        std::thread::Builder::new().name("mqtt".to_owned()).spawn(publish)?;
        Ok(sender)
    }
}

impl Output for Mqtt {
    fn check(&mut self, config: &Config) -> Result<(), Problems> {
        self.settings = Settings::of(config)?.map(Arc::new);
        Ok(())
    }

    fn apply<'a>(&'a mut self, _site: &'a Site) -> LocalBoxFuture<'a, anyhow::Result<()>> {
        let command = self.settings.take().map_or(PublisherCommand::Rest, PublisherCommand::Publish);
        if let Some(commands) = &self.commands {
            commands.send_replace(command);
        } else if command != PublisherCommand::Rest {
            self.commands = self.spawn(command).inspect_err(|error| tracing::error!("cannot start MQTT: {error}")).ok();
        }
        Box::pin(async { Ok(()) })
    }

    fn health(&self) -> HealthProbe {
        let health = self.health.clone();
        Arc::new(move || health.report())
    }

    fn stop(&mut self) -> LocalBoxFuture<'_, ()> {
        Box::pin(async move {
            if let Some(commands) = self.commands.take() {
                commands.send_replace(PublisherCommand::Stop);
                let _ = timeout(STOP_WAIT, commands.closed()).await;
            }
        })
    }
}
