//! Just enough of a broker for the daemon: a login, retained messages, subscriptions to whole topics and a last will.

use std::collections::BTreeMap;
use std::io::{Read, Write};
use std::net::{Shutdown, SocketAddr, TcpListener, TcpStream};
use std::sync::{Arc, Mutex, MutexGuard};

use bytes::BytesMut;
use rumqttc::{ConnAck, ConnectReturnCode, Packet, PubAck, Publish, QoS, SubAck, SubscribeReasonCode};
use serde_json::Value;

use super::eventually;

#[derive(Clone)]
pub struct Broker {
    pub address: SocketAddr,
    state: Arc<Mutex<State>>,
}

#[derive(Default)]
pub struct State {
    pub password: Option<String>,
    pub retained: BTreeMap<String, String>,
    /// Every message, as its topic and payload.
    pub heard: Vec<(String, String)>,
    /// While there is a list, confirmations go there instead of to the client.
    pub withheld: Option<Vec<(Arc<TcpStream>, Packet)>>,
    pub wills_published: usize,
    subscriptions: Vec<(String, Arc<TcpStream>)>,
}

fn send(mut client: &TcpStream, packet: &Packet) {
    let mut bytes = BytesMut::new();
    packet.write(&mut bytes, usize::MAX).unwrap();
    let _ = client.write_all(&bytes);
}

impl State {
    pub fn publish(&mut self, topic: &str, payload: &str, retain: bool) {
        self.heard.push((topic.to_owned(), payload.to_owned()));
        if retain {
            self.retained.insert(topic.to_owned(), payload.to_owned());
            self.retained.retain(|_, payload| !payload.is_empty());
        }
        for (_, client) in self.subscriptions.iter().filter(|(wanted, _)| wanted == topic) {
            send(client, &Packet::Publish(Publish::new(topic, QoS::AtMostOnce, payload)));
        }
    }

    /// Drops its clients, and forgets everything.
    pub fn restart(&mut self) {
        self.subscriptions.drain(..).for_each(|(_, client)| drop(client.shutdown(Shutdown::Both)));
        self.retained.clear();
        self.heard.clear();
    }

    pub fn confirm_all(&mut self) {
        self.withheld.take().into_iter().flatten().for_each(|(client, packet)| send(&client, &packet));
    }

    pub fn json_on(&self, topic: &str) -> Vec<Value> {
        let payloads = self.heard.iter().filter(|(on, payload)| on == topic && !payload.is_empty());
        payloads.map(|(_, payload)| serde_json::from_str(payload).unwrap()).collect()
    }

    /// The retained announcements, by their topics.
    pub fn devices(&self) -> BTreeMap<String, Value> {
        let announcements = self.retained.iter().filter(|(topic, _)| topic.starts_with("homeassistant/device/"));
        announcements.map(|(topic, payload)| (topic.clone(), serde_json::from_str(payload).unwrap())).collect()
    }

    fn answer(&mut self, packet: Packet, client: &Arc<TcpStream>) {
        match packet {
            Packet::Connect(connect) => {
                let is_known = self.password == connect.login.map(|login| login.password);
                let code = if is_known { ConnectReturnCode::Success } else { ConnectReturnCode::NotAuthorized };
                send(client, &Packet::ConnAck(ConnAck::new(code, false)));
            }
            Packet::Subscribe(subscribe) => {
                let codes = vec![SubscribeReasonCode::Success(QoS::AtMostOnce); subscribe.filters.len()];
                send(client, &Packet::SubAck(SubAck::new(subscribe.pkid, codes)));
                for filter in subscribe.filters {
                    if let Some(payload) = self.retained.get(&filter.path) {
                        let message = Publish::new(&filter.path, QoS::AtMostOnce, payload.as_str());
                        send(client, &Packet::Publish(Publish { retain: true, ..message }));
                    }
                    self.subscriptions.push((filter.path, client.clone()));
                }
            }
            Packet::Publish(message) => {
                self.publish(&message.topic, std::str::from_utf8(&message.payload).unwrap(), message.retain);
                let confirmation = Packet::PubAck(PubAck::new(message.pkid));
                match &mut self.withheld {
                    Some(withheld) => withheld.push((client.clone(), confirmation)),
                    None => send(client, &confirmation),
                }
            }
            Packet::PingReq => send(client, &Packet::PingResp),
            other => panic!("unexpected {other:?}"),
        }
    }
}

impl Broker {
    pub fn new() -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let broker = Self { address: listener.local_addr().unwrap(), state: Arc::default() };
        let serving = broker.clone();
        std::thread::spawn(move || {
            for client in listener.incoming() {
                let broker = serving.clone();
                std::thread::spawn(move || broker.serve(&Arc::new(client.unwrap())));
            }
        });
        broker
    }

    fn serve(&self, client: &Arc<TcpStream>) {
        let (mut incoming, mut chunk, mut will) = (BytesMut::new(), [0; 16384], None);
        while let Ok(count @ 1..) = (&**client).read(&mut chunk) {
            incoming.extend_from_slice(&chunk[..count]);
            while let Ok(packet) = Packet::read(&mut incoming, usize::MAX) {
                match &packet {
                    Packet::Disconnect => return,
                    Packet::Connect(connect) => will.clone_from(&connect.last_will),
                    _ => {}
                }
                self.state().answer(packet, client);
            }
        }
        if let Some(will) = will {
            let mut state = self.state();
            state.wills_published += 1;
            state.publish(&will.topic, std::str::from_utf8(&will.message).unwrap(), will.retain);
        }
    }

    pub fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap()
    }

    /// `[mqtt]` for this broker, with more keys.
    pub fn table(&self, keys: &str) -> String {
        format!("[mqtt]\nbroker = \"mqtt://{}\"\n{keys}\n", self.address)
    }

    #[track_caller]
    pub fn wait_until(&self, holds: impl Fn(&State) -> bool) {
        eventually(|| {
            let state = self.state();
            if holds(&state) { Ok(()) } else { Err(format!("{:?}, {:?}", state.retained.keys(), state.heard.last())) }
        });
    }

    #[track_caller]
    pub fn wait_for_retained(&self, topic: &str, payload: &str) {
        self.wait_until(|state| state.retained.get(topic).is_some_and(|retained| retained == payload));
    }

    /// The newest state on the topic, once it is as wanted.
    #[track_caller]
    pub fn wait_for_state(&self, topic: &str, holds: impl Fn(&Value) -> bool) -> Value {
        eventually(|| {
            let newest = self.state().heard.iter().rfind(|(on, _)| on == topic).ok_or(topic)?.1.clone();
            Some(serde_json::from_str(&newest).unwrap()).filter(&holds).ok_or(newest)
        })
    }
}
