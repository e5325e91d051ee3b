//! Keeps a connection to the broker for as long as the config asks for one.

use std::sync::Arc;
use std::time::Duration;

use tokio::sync::watch;
use tokio::time::{Instant, timeout};

use super::announced::AnnouncedMeters;
use super::connection::BrokerConnection;
use super::feed::Feed;
use super::health::MqttHealth;
use super::session;
use super::settings::{PublisherCommand, Settings};
use super::transport;
use crate::store::Store;

const FIRST_PAUSE: Duration = Duration::from_millis(500);
const LONGEST_PAUSE: Duration = Duration::from_secs(15);
/// After a connection that has lasted this long, the pauses start short again.
const STEADY: Duration = Duration::from_secs(60);

struct Publisher {
    store: Store,
    commands: watch::Receiver<PublisherCommand>,
    health: MqttHealth,
    /// Outlives a connection, since a broker that restarts may forget its copy.
    announced: AnnouncedMeters,
    /// New with each process, because hosts made from one image would otherwise push each other off the broker.
    client_id: String,
}

pub async fn run(store: Store, health: MqttHealth, commands: watch::Receiver<PublisherCommand>) {
    let client_id = format!("gavazzi{:016x}", fastrand::u64(..));
    let mut publisher = Publisher { store, commands, health, announced: AnnouncedMeters::default(), client_id };
    let mut announced_topic = String::new();
    while publisher.commands.has_changed().is_ok() {
        let order = publisher.commands.borrow_and_update().clone();
        match order {
            PublisherCommand::Publish(settings) => {
                if announced_topic != settings.topics.announced {
                    (announced_topic, publisher.announced) =
                        (settings.topics.announced.clone(), AnnouncedMeters::default());
                }
                publisher.publish(settings).await;
            }
            PublisherCommand::Rest => {
                publisher.health.switch_off();
                let _ = publisher.commands.changed().await;
            }
            PublisherCommand::Stop => return,
        }
    }
}

impl Publisher {
    /// Connects again and again, until there is a new order.
    async fn publish(&mut self, mut settings: Arc<Settings>) {
        self.health.aim_at(&settings.config.broker);
        let mut pause = FIRST_PAUSE;
        loop {
            let Err((error, lasted)) = self.connect_and_publish(&settings).await else { return };
            self.health.note_failure(&error);
            if lasted >= STEADY {
                pause = FIRST_PAUSE;
            }
            if timeout(pause, self.commands.changed()).await.is_ok() {
                return;
            }
            pause = (pause * 2).min(LONGEST_PAUSE);
            settings = settings.refreshed();
        }
    }

    /// A failure comes with how long the connection had lasted.
    async fn connect_and_publish(&mut self, settings: &Settings) -> Result<(), (anyhow::Error, Duration)> {
        let mut feed = Feed::new(settings, &mut self.announced);
        let connect = async {
            let mut connection = BrokerConnection::new(transport::open(settings).await?, self.health.clone());
            connection.log_in(&self.client_id, settings).await?;
            session::prepare(&mut connection, &mut feed).await?;
            Ok(connection)
        };
        let connection = tokio::select! {
            connection = connect => connection.map_err(|error| (error, Duration::ZERO))?,
            _ = self.commands.changed() => return Ok(()),
        };
        self.health.note_connection();
        let start = Instant::now();
        let ended = session::run(connection, feed, &self.store, &mut self.commands).await;
        ended.map_err(|error| (error, start.elapsed()))
    }
}
