//! The daemon's hold on the publisher.

use std::io;
use std::sync::Arc;
use std::time::Duration;

use tokio::sync::watch;
use tokio::time::timeout;

use super::publisher;
use super::settings::{PublisherCommand, Settings};
use crate::store::Store;

/// Within the 2 s that a stop may take. After it, the last will says `offline` for us.
const STOP_WAIT: Duration = Duration::from_millis(1200);

/// Has no thread until a config asks for MQTT.
#[derive(Default)]
pub struct Mqtt(Option<watch::Sender<PublisherCommand>>);

impl Mqtt {
    /// Call it once the store has the new config.
    pub fn configure(&mut self, settings: Option<Settings>, store: &Store) {
        let order = settings.map(Arc::new).map_or(PublisherCommand::Rest, PublisherCommand::Publish);
        if let Some(commands) = &self.0 {
            commands.send_replace(order);
        } else if order != PublisherCommand::Rest {
            self.0 =
                spawn(order, store.clone()).inspect_err(|error| tracing::error!("cannot start MQTT: {error}")).ok();
        }
    }

    pub async fn stop(self) {
        if let Some(commands) = self.0 {
            commands.send_replace(PublisherCommand::Stop);
            let _ = timeout(STOP_WAIT, commands.closed()).await;
        }
    }
}

/// On a thread of its own, so that no poll waits for a handshake or a long message.
fn spawn(order: PublisherCommand, store: Store) -> io::Result<watch::Sender<PublisherCommand>> {
    let (sender, commands) = watch::channel(order);
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().thread_name("mqtt-lookup").build()?;
    std::thread::Builder::new()
        .name("mqtt".to_owned())
        .spawn(move || runtime.block_on(publisher::run(store, commands)))?;
    Ok(sender)
}
