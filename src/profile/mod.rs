//! What a model's registers mean: words in, readings out. No I/O.

mod built_in;
mod catalog;
pub mod codec;
mod decode;
pub mod dump;
mod encode;
mod facts;
mod family;
mod format;
mod group;
mod identify;
mod info;
mod layout;
mod limits;
mod load;
mod row;
pub mod settings;
mod setup;
#[cfg(test)]
mod tests;
mod unread;
pub mod vocabulary;

pub use built_in::BUILT_IN;
pub use catalog::{Catalog, ModelId};
pub use codec::{Endian, Kind};
pub use decode::{Context, Decoded, Encoding, tidy};
#[cfg(test)]
pub use facts::REPLY_DELAY;
pub use facts::{Condition, Facts};
pub use family::Profile;
pub use format::{Info, Password, Protocol, Row};
pub use group::Group;
pub use identify::{Identification, Identity};
pub use info::MeterInfo;
pub use layout::{Options, Point, Selection, is_within};
pub use row::compile;
pub use setup::{Image, Setup};
pub use vocabulary::{Counter, CounterUnit, Importance, Labels, Metric, Quantity, Scale, Scope, Statistic, Unit};
