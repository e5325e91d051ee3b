//! Which meter each name in the config last was, so that two lines that trade places are noticed.

use std::collections::BTreeMap;
use std::sync::Arc;

use crate::profile::MeterInfo;

#[derive(Default)]
pub struct Serials(BTreeMap<String, Arc<MeterInfo>>);

impl Serials {
    /// Notes what was found under this name, unless that has changed to what another name last was.
    pub fn claim(&mut self, name: &str, found: &Arc<MeterInfo>) -> Result<(), String> {
        if found.serial.is_empty() {
            return Ok(());
        }
        let has_changed = self.0.get(name).is_some_and(|known| !known.may_be(found));
        if let Some((other, _)) = self.0.iter().find(|(_, known)| has_changed && known.may_be(found)) {
            return Err(format!(
                "it now has the serial number of meter {other:?}, {}: adapters, gateways or addresses may have traded \
                 places. Correct the config and reload, or restart the exporter if this is meant",
                found.serial
            ));
        }
        self.0.insert(name.to_owned(), found.clone());
        Ok(())
    }

    pub fn keep(&mut self, is_configured: impl Fn(&str) -> bool) {
        self.0.retain(|name, _| is_configured(name));
    }
}
