//! What is said to the broker.

pub const ONLINE: &str = "online";
pub const OFFLINE: &str = "offline";

pub struct Message {
    pub topic: String,
    pub payload: String,
    pub is_retained: bool,
}

impl Message {
    /// The broker keeps it for those who subscribe later.
    pub fn retained(topic: String, payload: String) -> Self {
        Self { topic, payload, is_retained: true }
    }

    pub fn status(topic: String, is_online: bool) -> Self {
        Self::retained(topic, if is_online { ONLINE } else { OFFLINE }.to_owned())
    }

    /// Makes the broker forget what it has retained.
    pub fn clearing(topic: String) -> Self {
        Self::retained(topic, String::new())
    }
}
