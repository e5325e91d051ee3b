//! What can be asked of a site.

use anyhow::ensure;
use serde::{Deserialize, Serialize};

use super::events::EventSender;
use super::{ping, read, scan, settings};
use crate::bus_task::Site;
use crate::util::text::MAX_DURATION;

const LONGEST_TEXT: usize = 10_000;

#[derive(Debug, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum ControlRequest {
    Read { meter: String, dump: bool },
    Scan(scan::Scan),
    Ping(ping::Ping),
    Settings(settings::SettingsRequest),
}

impl ControlRequest {
    /// Anything may have written to the daemon's socket. Names and values are checked where they are looked up.
    fn check(&self) -> anyhow::Result<()> {
        let texts = match self {
            Self::Read { meter, dump: _ } => vec![meter],
            Self::Scan(scan) => return scan.check(),
            Self::Ping(ping::Ping { meter, count, interval }) => {
                ensure!(*count > 0, "the count must be 1 or more");
                ensure!(*interval <= MAX_DURATION, "the interval is longer than a year");
                vec![meter]
            }
            Self::Settings(request) => request.texts(),
        };
        ensure!(
            texts.iter().all(|text| text.len() <= LONGEST_TEXT),
            "a name or value is longer than {LONGEST_TEXT} bytes"
        );
        Ok(())
    }
}

pub async fn execute(request: ControlRequest, site: &Site, events: EventSender) -> anyhow::Result<()> {
    request.check()?;
    match request {
        ControlRequest::Read { meter, dump } => read::run(site, &meter, dump, &events).await,
        ControlRequest::Scan(scan) => scan::run(site, scan, &events).await,
        ControlRequest::Ping(ping) => ping::run(site, ping, &events).await,
        ControlRequest::Settings(request) => settings::execute(request, site, events).await,
    }
}
