//! `get`, `set` and `reset`. Requests hold only names, and every check is made here, on the side that has the bus.

mod execute;
mod job;
mod list;
mod old_values;
mod plan;
mod port;
mod read_back;
mod request;
mod send;
mod session;

pub(super) use execute::execute;
pub use job::{WritePreview, WriteReport};
pub use list::{Listing, ResetRow, SettingRow};
pub use request::{Action, Order, SettingsRequest};
