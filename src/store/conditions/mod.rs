//! What is amiss with a meter that answers.

mod concern;
mod frozen;

pub use concern::Concern;
pub use frozen::Stillness;
