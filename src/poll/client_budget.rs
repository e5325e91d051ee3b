//! How much of a line the clients of the Modbus TCP server may have, and what that leaves for the poller.

use smart_default::SmartDefault;

use super::load::Load;
use super::pace::Pressure;

/// Under a third, so that catching up after a pause stays within it.
const MOST_FOR_CLIENTS: f64 = 0.32;
const LEAST_FOR_CLIENTS: f64 = 0.01;
/// Alarms that take more of the wire may leave no gap that a long read fits in.
const DENSE_ALARMS: f64 = 0.15;

/// With clients, the pressure on alarms is scaled by this, to make up for the client reads that they wait behind.
const ALARM_ADVANCE: f64 = 0.92;

/// Shares of the wire that recently went to something other than successful polls.
#[derive(Clone, Copy, Default)]
pub struct Overhead {
    pub clients: f64,
    /// Requests that failed. Without clients the schedule needs no plan for them, and this is 0.
    pub failures: f64,
}

#[derive(Clone, Copy, Debug, SmartDefault)]
pub struct ClientBudget {
    /// The clients' share of a busy line.
    #[default(MOST_FOR_CLIENTS)]
    pub limit: f64,
    /// The pressure that the line would have without clients.
    pub usual_pressure: Pressure,
    pub has_dense_alarms: bool,
}

impl ClientBudget {
    /// Reads take `scale` times as long as `load` says, and may fill `room` of the wire.
    pub fn new(load: &Load, scale: f64, room: f64) -> Self {
        let usual_pressure = load.pressure_for(room / scale);
        let of_alarms = load.of_alarms(usual_pressure * ALARM_ADVANCE) * scale;
        // The other values keep at least half of what the alarms leave.
        let limit = ((room - of_alarms) / 2.0).clamp(LEAST_FOR_CLIENTS, MOST_FOR_CLIENTS);
        Self { limit, usual_pressure, has_dense_alarms: of_alarms > DENSE_ALARMS }
    }

    /// The pressure that alarms go by while clients use the line.
    pub fn alarm_pressure(self) -> Pressure {
        self.usual_pressure * ALARM_ADVANCE
    }

    /// The pressure on all but the alarms, while clients take this share of the wire.
    pub fn pressure(self, load: &Load, scale: f64, room: f64, clients: f64) -> Pressure {
        if clients == 0.0 {
            return self.usual_pressure;
        }
        let left = (room - clients) / scale - load.of_alarms(self.alarm_pressure());
        load.without_alarms().pressure_for(left).max(self.usual_pressure)
    }
}
