//! What the command line asks for.

use serde::{Deserialize, Serialize};

/// Each is answered with one event.
#[derive(Debug, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum SettingsRequest {
    Get { meter: String, setting: Option<String> },
    ListResets { meter: String },
    Preview(Order),
    Write { order: Order, seen: u64 },
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Order {
    pub meter: String,
    pub action: Action,
    /// To every meter on that meter's bus.
    pub broadcast: bool,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Action {
    Set { setting: String, value: String },
    Reset { what: String, parts: Option<String> },
}

impl SettingsRequest {
    /// All that the user has typed.
    pub fn texts(&self) -> Vec<&String> {
        match self {
            Self::Get { meter, setting } => [meter].into_iter().chain(setting).collect(),
            Self::ListResets { meter } => vec![meter],
            Self::Preview(order) | Self::Write { order, .. } => match &order.action {
                Action::Set { setting, value } => vec![&order.meter, setting, value],
                Action::Reset { what, parts } => [&order.meter, what].into_iter().chain(parts).collect(),
            },
        }
    }
}
