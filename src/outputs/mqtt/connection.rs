//! Speaks MQTT 3.1.1 on a stream, and gives up on a broker that owes an answer for too long.

use std::time::Duration;

use anyhow::{Context, anyhow, bail};
use bytes::BytesMut;
use rumqttc::{
    Connect, ConnectReturnCode, LastWill, Login, Packet, Publish, QoS, Subscribe, SubscribeFilter, SubscribeReasonCode,
};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::time::{Instant, timeout, timeout_at};

use super::health::MqttHealth;
use super::message::{Message, OFFLINE};
use super::settings::Settings;
use crate::bus::Stream;

/// The broker publishes the last will after half as long again without a word from us.
const KEEP_ALIVE_SECONDS: u16 = 60;
const PING_AFTER: Duration = Duration::from_secs(15);
const PATIENCE: Duration = Duration::from_secs(60);
/// Room for the list of announced meters of the largest config.
const MAX_INCOMING_BYTES: usize = 4 << 20;
/// Some brokers close the connection at a message from about this size.
const LARGE_BYTES: usize = 100_000;
const SILENT: &str = "the broker does not answer: check its load, and the network";

pub struct BrokerConnection {
    stream: Box<dyn Stream>,
    health: MqttHealth,
    incoming: BytesMut,
    last_id: u16,
    last_sent: Instant,
    /// Each packet that we send gets one answer.
    unanswered: usize,
    largest_unanswered: usize,
    /// Since the last answer, or since the first was owed.
    waiting_since: Option<Instant>,
}

impl BrokerConnection {
    pub fn new(stream: Box<dyn Stream>, health: MqttHealth) -> Self {
        let (incoming, last_sent) = (BytesMut::new(), Instant::now());
        Self {
            stream,
            health,
            incoming,
            last_id: 0,
            last_sent,
            unanswered: 0,
            largest_unanswered: 0,
            waiting_since: None,
        }
    }

    pub async fn log_in(&mut self, client_id: &str, settings: &Settings) -> anyhow::Result<()> {
        let password = settings.password.as_deref().unwrap_or_default();
        let connect = Connect {
            keep_alive: KEEP_ALIVE_SECONDS,
            last_will: Some(LastWill::new(&settings.topics.status, OFFLINE, QoS::AtLeastOnce, true)),
            login: settings.config.username.as_ref().map(|name| Login::new(name, password)),
            ..Connect::new(client_id)
        };
        self.send(Packet::Connect(connect)).await?;
        let hint = if settings.config.broker.has_tls { "" } else { ". A port with TLS, such as 8883, takes mqtts://" };
        let answer = self.next_packet().await.map_err(|error| anyhow!("{error:#}{hint}"))?;
        let Packet::ConnAck(answer) = answer else { bail!("what answers there is not an MQTT broker") };
        self.note_answer();
        match answer.code {
            ConnectReturnCode::Success => Ok(()),
            ConnectReturnCode::BadUserNamePassword | ConnectReturnCode::NotAuthorized => {
                bail!("the broker refuses the login: check `username` and `password_file`")
            }
            ConnectReturnCode::RefusedProtocolVersion => bail!("the broker does not speak MQTT 3.1.1"),
            ConnectReturnCode::BadClientId => bail!("the broker refuses the client id {client_id}"),
            ConnectReturnCode::ServiceUnavailable => bail!("the broker says that it is unavailable"),
        }
    }

    pub async fn subscribe(&mut self, topics: &[&str]) -> anyhow::Result<()> {
        let filters = topics.iter().map(|topic| SubscribeFilter::new((*topic).to_owned(), QoS::AtMostOnce)).collect();
        let pkid = self.next_id();
        self.send(Packet::Subscribe(Subscribe { pkid, filters })).await
    }

    /// Waits only until the stream has taken them.
    pub async fn publish(&mut self, messages: &mut Vec<Message>) -> anyhow::Result<()> {
        for Message { topic, payload, is_retained } in std::mem::take(messages) {
            let publish = Publish::new(topic, QoS::AtLeastOnce, payload);
            let pkid = self.next_id();
            self.send(Packet::Publish(Publish { pkid, retain: is_retained, ..publish })).await?;
        }
        Ok(())
    }

    pub async fn ping(&mut self) -> anyhow::Result<()> {
        self.send(Packet::PingReq).await
    }

    pub async fn keep_alive(&mut self) -> anyhow::Result<()> {
        if self.last_sent.elapsed() >= PING_AFTER { self.ping().await } else { Ok(()) }
    }

    pub fn awaits_answer(&self) -> bool {
        self.unanswered > 0
    }

    /// Takes one packet, and gives it if it is a message. Nothing is lost if this is cancelled.
    pub async fn receive(&mut self) -> anyhow::Result<Option<Publish>> {
        match self.next_packet().await? {
            Packet::Publish(message) => return Ok(Some(message)),
            Packet::PubAck(_) => self.health.note_delivery(),
            Packet::SubAck(answer) if answer.return_codes.contains(&SubscribeReasonCode::Failure) => {
                tracing::warn!(
                    "MQTT: the broker refuses a subscription, so a removed or replaced meter can go unnoticed"
                );
            }
            Packet::SubAck(_) | Packet::PingResp => {}
            _ => bail!("the broker sends a packet that only a client may send, or that nobody asked for"),
        }
        self.note_answer();
        Ok(None)
    }

    /// Leaves without the last will, once the broker has confirmed these last messages.
    pub async fn close(mut self, messages: &mut Vec<Message>) -> anyhow::Result<()> {
        self.publish(messages).await?;
        while self.awaits_answer() {
            self.receive().await?;
        }
        self.send(Packet::Disconnect).await?;
        Ok(self.stream.shutdown().await?)
    }

    fn next_id(&mut self) -> u16 {
        self.last_id = self.last_id.checked_add(1).unwrap_or(1);
        self.last_id
    }

    async fn send(&mut self, packet: Packet) -> anyhow::Result<()> {
        let mut bytes = BytesMut::with_capacity(packet.size());
        packet.write(&mut bytes, usize::MAX)?;
        drop(packet);
        self.unanswered += 1;
        self.largest_unanswered = self.largest_unanswered.max(bytes.len());
        self.last_sent = Instant::now();
        self.wait_since(self.waiting_since.or(Some(self.last_sent)));
        let write = async {
            self.stream.write_all(&bytes).await?;
            self.stream.flush().await
        };
        timeout(PATIENCE, write).await.map_err(|_| anyhow!(SILENT))?.map_err(|_| self.closed())
    }

    async fn next_packet(&mut self) -> anyhow::Result<Packet> {
        loop {
            match Packet::read(&mut self.incoming, MAX_INCOMING_BYTES) {
                Err(rumqttc::Error::InsufficientBytes(_)) => {}
                packet => return packet.context("what comes from the broker is not MQTT 3.1.1"),
            }
            let read = self.stream.read_buf(&mut self.incoming);
            let count = match self.waiting_since {
                Some(since) => timeout_at(since + PATIENCE, read).await.map_err(|_| anyhow!(SILENT))?,
                None => read.await,
            };
            if !matches!(count, Ok(1..)) {
                return Err(self.closed());
            }
        }
    }

    fn note_answer(&mut self) {
        self.unanswered = self.unanswered.saturating_sub(1);
        if !self.awaits_answer() {
            self.largest_unanswered = 0;
        }
        self.wait_since(self.awaits_answer().then(Instant::now));
    }

    fn wait_since(&mut self, since: Option<Instant>) {
        self.waiting_since = since;
        self.health.note_waiting(since);
    }

    fn closed(&self) -> anyhow::Error {
        match self.largest_unanswered {
            size @ LARGE_BYTES.. => {
                anyhow!("the connection was closed at a message of {} kB: check the broker's size limit", size / 1000)
            }
            _ => anyhow!("the connection was closed: the broker's log may say why"),
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use tokio::io::{DuplexStream, duplex};
    use tokio::time::advance;

    use super::*;
    use crate::util::testing::{bytes, seeded};

    fn connection() -> (BrokerConnection, DuplexStream) {
        let (ours, brokers) = duplex(1000);
        (BrokerConnection::new(Box::new(ours), MqttHealth::default()), brokers)
    }

    fn message(length: usize) -> Vec<Message> {
        vec![Message::retained("a/b".to_owned(), "x".repeat(length))]
    }

    #[tokio::test(start_paused = true)]
    async fn an_idle_link_is_pinged_and_a_silent_broker_given_up() {
        let (mut connection, mut broker) = connection();
        advance(Duration::from_secs(15)).await;
        connection.keep_alive().await.unwrap();
        assert_eq!(broker.read_u16().await.unwrap(), 0xC000);
        let start = Instant::now();
        assert_eq!(connection.receive().await.unwrap_err().to_string(), SILENT);
        assert_eq!(start.elapsed().as_secs(), 60);
    }

    #[tokio::test(start_paused = true)]
    async fn a_broker_that_takes_no_more_or_closes_at_a_large_message_is_named() {
        let (mut stalled, _broker) = connection();
        assert_eq!(stalled.publish(&mut message(2000)).await.unwrap_err().to_string(), SILENT);
        let (mut closed, _) = connection();
        let error = closed.publish(&mut message(300_000)).await.unwrap_err();
        assert!(error.to_string().contains("300 kB: check the broker's size limit"), "{error}");
    }

    #[tokio::test]
    async fn packet_ids_wrap_past_zero_and_an_answer_ends_the_wait() {
        let (mut connection, mut broker) = connection();
        connection.last_id = u16::MAX;
        connection.publish(&mut message(1)).await.unwrap();
        let mut sent = [0; 10];
        broker.read_exact(&mut sent).await.unwrap();
        assert_eq!(sent[..], bytes("33 08 00 03 61 2F 62 00 01 78"));
        assert!(connection.awaits_answer());
        broker.write_all(&bytes("40 02 00 01")).await.unwrap();
        assert!(connection.receive().await.unwrap().is_none() && !connection.awaits_answer());
    }

    proptest! {
        #![proptest_config(seeded(3000))]
        #[test]
        fn whatever_a_broker_sends_ends_in_an_error_at_worst(
            first: u8,
            body in prop::collection::vec(prop_oneof![0..5_u8, any::<u8>()], 0..24),
        ) {
            let runtime = tokio::runtime::Builder::new_current_thread().enable_time().build().unwrap();
            let packets_taken = runtime.block_on(async {
                let (mut connection, mut broker) = connection();
                broker.write_all(&[&[first, body.len() as u8], &body[..]].concat()).await.unwrap();
                drop(broker);
                let mut count = 0;
                while connection.receive().await.is_ok() {
                    count += 1;
                }
                count
            });
            prop_assert!(packets_taken <= 1);
        }
    }
}
