//! Energy by day or month as bars in an SVG.

use std::fmt::Write;

use super::units::kilowatt_hours;
use crate::outputs::history::{Cell, Note};

/// The templates' `viewBox` is this high, and this wide for each bar.
const HEIGHT: f64 = 100.0;
const PITCH: usize = 10;
/// A bar is at least this high, so that a little energy can be told from none.
const LEAST_HEIGHT: f64 = 1.0;

pub(super) struct Bars {
    pub width: usize,
    pub bars: Vec<Bar>,
    pub top: String,
    pub bottom: String,
}

pub(super) struct Bar {
    pub x: usize,
    pub y: i64,
    pub height: i64,
    pub label: String,
    pub used: String,
    pub notes: String,
}

impl Bars {
    pub fn new(cells: &[Cell], labels: impl Iterator<Item = String>) -> Self {
        let known = || cells.iter().filter_map(|cell| cell.used).chain([0]);
        let (low, high) = (known().min().unwrap_or(0), known().max().unwrap_or(0));
        let level = |used: i64| HEIGHT * (high as f64 - used as f64) / (high as f64 - low as f64).max(1.0);
        let bar = |(index, (cell, label)): (usize, (&Cell, String))| {
            let used = cell.used.unwrap_or(0);
            let height = if used == 0 { 0.0 } else { (level(used) - level(0)).abs().max(LEAST_HEIGHT).round() };
            let y = level(0).round() - if used > 0 { height } else { 0.0 };
            let (x, used, notes) = (index * PITCH + 1, kilowatt_hours(cell.used), notes(cell));
            Bar { x, y: y as i64, height: height as i64, label, used, notes }
        };
        Self {
            width: cells.len() * PITCH,
            bars: cells.iter().zip(labels).enumerate().map(bar).collect(),
            top: kilowatt_hours(Some(high)),
            bottom: kilowatt_hours(Some(low)),
        }
    }

    /// All bars in one short path, for a row that is closed.
    pub fn path(&self) -> String {
        let mut path = String::new();
        for Bar { x, y, height, .. } in self.bars.iter().filter(|bar| bar.height > 0) {
            let _ = write!(path, "M{x} {y}h7v{height}h-7z");
        }
        path
    }
}

pub(super) fn notes(cell: &Cell) -> String {
    Vec::from_iter(cell.notes().map(Note::word)).join(", ")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn bars_stand_on_zero_and_an_unknown_day_has_none() {
        let cells = [Some(3000), None, Some(-1000), Some(1), Some(0)].map(|used| {
            let mut cell = Cell::default();
            cell.used = used;
            cell
        });
        let bars = Bars::new(&cells, std::iter::repeat(String::new()));
        assert_eq!(bars.path(), "M1 0h7v75h-7zM21 75h7v25h-7zM31 74h7v1h-7z");
        assert_eq!([&*bars.top, &bars.bottom, &bars.bars[1].used], ["3.0 kWh", "−1.0 kWh", "–"]);
    }
}
