//! What a series is: its metric, taken apart into types, and its labels.

/// Declares an enum together with a table that has a row for each variant. `ALL` lists the variants.
macro_rules! enum_with_table {
    (
        $(#[$attribute:meta])*
        enum $name:ident => $row:ident($($column:ident: $type:ty),*);
        $($variant:ident => $cells:expr,)*
        $(.. $other:ident($data:ty) => $other_cells:expr)?
    ) => {
        $(#[$attribute])*
        #[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
        pub enum $name { $($variant,)* $($other($data))? }

        pub(super) struct $row { $(pub $column: $type),* }

        impl $name {
            pub const ALL: &[Self] = &[$(Self::$variant),*];

            pub(super) fn row(&self) -> $row {
                let ($($column,)*) = match self { $(Self::$variant => $cells,)* $(Self::$other(_) => $other_cells)? };
                $row { $($column),* }
            }
        }
    };
}

type Text = &'static str;

mod counter;
mod importance;
mod labels;
mod metric;
mod own;
mod parts;
mod scale;
#[cfg(test)]
mod tests;

pub use counter::{Counter, CounterUnit};
pub use importance::Importance;
pub use labels::Labels;
pub use metric::{Metric, with_statistic};
pub use own::{OWN_LABELS, OwnMetric};
pub use parts::{Quantity, Scope, Statistic, Unit};
pub use scale::Scale;

/// Whether Prometheus takes it as the name of a metric or label.
pub fn is_name(name: &str) -> bool {
    name.starts_with(|c: char| c.is_ascii_alphabetic() || c == '_')
        && !name.starts_with("__")
        && name.len() <= 128
        && name.chars().all(|c| c.is_ascii_alphanumeric() || c == '_')
}
