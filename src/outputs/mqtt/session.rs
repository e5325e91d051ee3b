//! One connection to the broker, from its subscriptions to its goodbye.

use std::future::ready;
use std::time::Duration;

use rumqttc::Publish;
use tokio::sync::broadcast::error::RecvError;
use tokio::sync::watch;
use tokio::time::{MissedTickBehavior, interval, timeout};

use super::connection::BrokerConnection;
use super::feed::Feed;
use super::message::{OFFLINE, ONLINE};
use super::settings::{PublisherCommand, Settings};
use super::topics::HOME_ASSISTANT_STATUS;
use crate::store::Store;

/// A meter's values come in many reads, and a round gathers them into one message.
const ROUND_EVERY: Duration = Duration::from_secs(1);
const GOODBYE_WAIT: Duration = Duration::from_secs(1);

/// Subscribes, and takes in the broker's copy of the list of announced meters.
pub async fn prepare(connection: &mut BrokerConnection, feed: &mut Feed<'_>) -> anyhow::Result<()> {
    let settings = feed.settings;
    let mut topics = vec![&*settings.topics.announced, &settings.topics.status];
    topics.extend(settings.config.home_assistant.then_some(HOME_ASSISTANT_STATUS));
    connection.subscribe(&topics).await?;
    take_retained(connection, feed).await?;
    // Nothing marks the end of the retained messages, but they come before the answer to a later ping.
    connection.ping().await?;
    take_retained(connection, feed).await
}

async fn take_retained(connection: &mut BrokerConnection, feed: &mut Feed<'_>) -> anyhow::Result<()> {
    while connection.awaits_answer() {
        if let Some(copy) = connection.receive().await?.filter(|message| is_roster(message, feed.settings)) {
            feed.announced.merge(&copy.payload);
        }
    }
    Ok(())
}

/// Publishes until the connection fails, or an order comes that it does not fit.
pub async fn run(
    mut connection: BrokerConnection,
    mut feed: Feed<'_>,
    store: &Store,
    commands: &mut watch::Receiver<PublisherCommand>,
) -> anyhow::Result<()> {
    let (settings, mut changes, mut tick) = (feed.settings, store.follow(), interval(ROUND_EVERY));
    tick.set_missed_tick_behavior(MissedTickBehavior::Delay);
    feed.follow_config(store);
    feed.tell_online();
    loop {
        connection.publish(&mut feed.out).await?;
        tokio::select! {
            changed = commands.changed() => {
                let order = changed.map_or(PublisherCommand::Stop, |()| commands.borrow().clone());
                match order {
                    PublisherCommand::Publish(next) if *next == *settings => feed.follow_config(store),
                    PublisherCommand::Publish(next) if next.topics != settings.topics => break feed.clear_everything(),
                    _ => break,
                }
            }
            message = connection.receive() => {
                if let Some(message) = message? {
                    react(&message, &mut feed, settings, store);
                }
            }
            change = changes.recv() => match change {
                Ok(change) => feed.note(&change),
                Err(RecvError::Lagged(_)) => feed.note_missed_changes(),
                Err(RecvError::Closed) => break,
            },
            _ = tick.tick() => {
                // A slow broker gets fewer rounds, so old values never pile up in front of an alarm.
                if !connection.awaits_answer() && !feed.is_in_round() {
                    feed.start_round();
                }
                connection.keep_alive().await?;
            }
            () = ready(()), if feed.is_in_round() => feed.continue_round(),
        }
    }
    feed.tell_offline();
    // If this fails, the broker publishes the last will.
    let _ = timeout(GOODBYE_WAIT, connection.close(&mut feed.out)).await;
    Ok(())
}

fn is_roster(message: &Publish, settings: &Settings) -> bool {
    message.retain && message.topic == settings.topics.announced
}

fn react(message: &Publish, feed: &mut Feed, settings: &Settings, store: &Store) {
    let says = |topic: &str, payload: &str| message.topic == topic && message.payload == payload;
    if is_roster(message, settings) {
        feed.announced.merge(&message.payload);
        feed.follow_config(store);
    } else if says(HOME_ASSISTANT_STATUS, ONLINE) {
        feed.announce_again();
    } else if says(&settings.topics.status, OFFLINE) {
        // The last will of a connection from before a power cut, which the broker has only now given up.
        feed.tell_online();
    }
}
