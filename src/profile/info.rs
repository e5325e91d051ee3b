//! How a meter names itself.

use serde::{Deserialize, Serialize};

use super::identify::Identity;
use super::setup::Setup;

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct MeterInfo {
    pub model: String,
    pub variant: String,
    pub serial: String,
    pub firmware: String,
}

impl MeterInfo {
    pub fn new(identity: &Identity, setup: &Setup) -> Self {
        Self {
            model: identity.model.name().to_owned(),
            variant: identity.variant().map(|variant| variant.name.clone()).unwrap_or_default(),
            serial: setup.serial.clone(),
            firmware: setup.firmware.clone(),
        }
    }

    /// Whether both may be the same meter. A serial number that could not be read matches any.
    pub fn may_be(&self, other: &Self) -> bool {
        self.model == other.model && (self.serial == other.serial || self.serial.is_empty() || other.serial.is_empty())
    }
}
