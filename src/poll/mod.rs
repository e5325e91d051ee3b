//! Which read is next, and what its outcome means. No I/O, no lock and no log: time is a parameter, and all that
//! happens is returned as [`Event`]s.

mod arbiter;
mod client_budget;
mod due_list;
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
mod state;
mod survey;
#[cfg(test)]
mod tests;
mod timing;
mod tries;

pub use arbiter::{Arbiter, Bid, Grant};
pub use client_budget::Overhead;
pub use event::{Event, Gap, Notice, Outage};
pub use forecast::{Forecast, Pacing};
pub use meter::{Meter, Step};
pub use pace::PollClass;
pub use request::{Request, Task};
pub use schedule::{Next, Schedule, Turn};
pub use timing::{MeterContext, target};
pub use tries::{Attempt, Tries};
