//! Sends a command's output to its caller.

use serde::Serialize;
use tokio::sync::mpsc;

/// Takes a command's results and progress to the process that asked.
pub struct EventSender(pub(super) mpsc::UnboundedSender<serde_json::Value>);

impl EventSender {
    pub fn send(&self, event: &impl Serialize) -> anyhow::Result<()> {
        self.0.send(serde_json::to_value(event)?).map_err(|_| anyhow::anyhow!("the command was interrupted"))
    }
}
