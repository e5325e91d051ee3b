//! Which reads are cheapest, which is due next, and whether a meter is up. No I/O; time is a parameter.

mod adopt;
mod limits;
mod load;
mod meter;
mod pace;
mod plan;
mod presence;
mod schedule;
mod survey;
mod sweep;

pub use load::Load;
pub use meter::{Meter, Task};
pub use pace::target;
pub use schedule::{Next, Schedule, Turn};
