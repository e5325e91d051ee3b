//! Keeps a connection to the broker for as long as the config asks for one.

use std::sync::Arc;
use std::time::Duration;

use tokio::sync::watch;
use tokio::time::{Instant, timeout};

use super::health::Health;
use super::link::Link;
use super::roster::Roster;
use super::session;
use super::settings::{Order, Settings};
use super::transport;
use crate::store::Store;

const FIRST_PAUSE: Duration = Duration::from_millis(500);
const LONGEST_PAUSE: Duration = Duration::from_secs(15);
/// After a connection that has lasted this long, the pauses start short again.
const STEADY: Duration = Duration::from_secs(60);

struct Publisher {
    store: Store,
    orders: watch::Receiver<Order>,
    health: Health,
    /// Outlives a connection, since a broker that restarts may forget its copy.
    roster: Roster,
    /// New with each process, because hosts made from one image would otherwise push each other off the broker.
    client_id: String,
}

pub async fn run(store: Store, orders: watch::Receiver<Order>) {
    let (health, client_id) = (Health::reported_to(&store.outputs), format!("gavazzi{:016x}", fastrand::u64(..)));
    let mut publisher = Publisher { store, orders, health, roster: Roster::default(), client_id };
    let mut roster_topic = String::new();
    while publisher.orders.has_changed().is_ok() {
        let order = publisher.orders.borrow_and_update().clone();
        match order {
            Order::Publish(settings) => {
                if roster_topic != settings.topics.roster {
                    (roster_topic, publisher.roster) = (settings.topics.roster.clone(), Roster::default());
                }
                publisher.publish(settings).await;
            }
            Order::Rest => {
                publisher.health.switch_off();
                let _ = publisher.orders.changed().await;
            }
            Order::Stop => return,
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
            if timeout(pause, self.orders.changed()).await.is_ok() {
                return;
            }
            pause = (pause * 2).min(LONGEST_PAUSE);
            settings = settings.refreshed();
        }
    }

    /// A failure comes with how long the connection had lasted.
    async fn connect_and_publish(&mut self, settings: &Settings) -> Result<(), (anyhow::Error, Duration)> {
        let connect = async {
            let mut link = Link::new(transport::open(settings).await?, self.health.clone());
            link.log_in(&self.client_id, settings).await?;
            session::prepare(&mut link, settings, &mut self.roster).await?;
            Ok(link)
        };
        let link = tokio::select! {
            link = connect => link.map_err(|error| (error, Duration::ZERO))?,
            _ = self.orders.changed() => return Ok(()),
        };
        self.health.note_connection();
        let start = Instant::now();
        let ended = session::run(link, settings, &mut self.roster, &self.store, &mut self.orders).await;
        ended.map_err(|error| (error, start.elapsed()))
    }
}
