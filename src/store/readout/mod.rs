//! One meter's values at one time, as `read` and the JSON routes give them.

mod hints;
mod printout;
mod values;

pub use hints::Hint;
pub use printout::Printout;
pub use values::{Readout, Sample};
