//! The daemon's hold on the publisher.

use std::io;
use std::sync::Arc;
use std::time::Duration;

use tokio::sync::watch;
use tokio::time::timeout;

use super::publisher;
use super::settings::{Order, Settings};
use crate::store::Store;

/// Within the 2 s that a stop may take. After it, the last will says `offline` for us.
const STOP_WAIT: Duration = Duration::from_millis(1200);

/// Has no thread until a config asks for MQTT.
#[derive(Default)]
pub struct Mqtt(Option<watch::Sender<Order>>);

impl Mqtt {
    /// Call it once the store has the new config.
    pub fn configure(&mut self, settings: Option<Settings>, store: &Store) {
        let order = settings.map(Arc::new).map_or(Order::Rest, Order::Publish);
        if let Some(orders) = &self.0 {
            orders.send_replace(order);
        } else if order != Order::Rest {
            self.0 =
                spawn(order, store.clone()).inspect_err(|error| tracing::error!("cannot start MQTT: {error}")).ok();
        }
    }

    pub async fn stop(self) {
        if let Some(orders) = self.0 {
            orders.send_replace(Order::Stop);
            let _ = timeout(STOP_WAIT, orders.closed()).await;
        }
    }
}

/// On a thread of its own, so that no poll waits for a handshake or a long message.
fn spawn(order: Order, store: Store) -> io::Result<watch::Sender<Order>> {
    let (sender, orders) = watch::channel(order);
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().thread_name("mqtt-lookup").build()?;
    std::thread::Builder::new()
        .name("mqtt".to_owned())
        .spawn(move || runtime.block_on(publisher::run(store, orders)))?;
    Ok(sender)
}
