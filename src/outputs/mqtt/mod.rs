//! Publishes the store's values to an MQTT broker, and announces them to Home Assistant.
//!
//! Nothing is queued. A message is made from the store when the broker is ready for it, so a slow or absent broker
//! misses values, and costs neither memory nor a poll.

mod announced;
mod connection;
mod feed;
mod handle;
mod health;
mod home_assistant;
mod message;
mod meter;
mod publisher;
mod session;
mod settings;
mod state;
#[cfg(test)]
pub(super) mod tests;
mod topics;
mod transport;

pub use handle::Mqtt;
