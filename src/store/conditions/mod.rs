//! What is amiss with a meter that answers.

mod concern;
mod standstill;
mod stillness;

pub use concern::Concern;
pub use standstill::Standstill;
pub use stillness::Stillness;
