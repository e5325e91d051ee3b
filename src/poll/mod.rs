//! Which read is next, and what its outcome means. No I/O, no lock and no log: time is a parameter, and all that
//! happens is returned as [`Event`]s.

mod agenda;
mod event;
mod forecast;
mod layout;
mod limits;
mod load;
mod menu;
mod meter;
mod pace;
mod plan;
mod presence;
mod request;
mod schedule;
mod share;
mod state;
mod survey;
mod terms;
#[cfg(test)]
mod tests;
mod timing;
mod tries;

pub use event::{Event, Gap, Notice, Outage};
pub use forecast::{Forecast, Pacing};
pub use meter::{Meter, Step};
pub use pace::Cadence;
pub use request::{Request, Task};
pub use schedule::{Next, Schedule, Turn};
pub use share::{Bid, Grant, Share};
pub use terms::Detours;
pub use timing::{Surroundings, target};
pub use tries::{Attempt, Tries};
