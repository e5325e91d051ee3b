//! One section of the table: cells by row and column, fitted to the page.

use std::collections::{BTreeMap, BTreeSet};

use unicode_width::UnicodeWidthStr;

use crate::util::columns::{self, Column, GAP};
use crate::util::text::printable;

pub const PAGE_WIDTH: usize = 80;
/// Lines the sections up with each other, where there is room.
const USUAL_TITLE_WIDTH: usize = 34;
const UNIT_WIDTH: usize = " kvarh".len();
const LEAST_CELL_WIDTH: usize = 8;

/// Sorts by `rank`. The unit follows a row's cells, or stands under a column's text.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub struct Heading {
    pub rank: (usize, usize),
    pub text: String,
    pub unit: String,
}

impl Heading {
    pub fn new(rank: (usize, usize), text: &str, unit: &str) -> Self {
        Self { rank, text: printable(text), unit: unit.to_owned() }
    }
}

#[derive(Default)]
pub struct Grid {
    columns: BTreeSet<Heading>,
    rows: BTreeMap<Heading, BTreeMap<Heading, String>>,
}

impl Grid {
    pub fn cell(&mut self, row: Heading, column: Heading) -> &mut String {
        self.columns.insert(column.clone());
        self.rows.entry(row).or_default().entry(column).or_default()
    }

    /// Where the columns have units, there can be many. Those that pass the page's edge go into a further block.
    pub fn render(&self, title: &str) -> String {
        let has_units = self.columns.iter().any(|column| !column.unit.is_empty());
        let width = |column: &Heading| {
            let cells = self.rows.values().filter_map(|cells| cells.get(column)).map(|cell| cell.width());
            let least = if has_units { column.unit.width() } else { LEAST_CELL_WIDTH };
            cells.fold(least.max(column.text.width()), usize::max)
        };
        let of_cells: usize = self.columns.iter().map(|column| GAP.len() + width(column)).sum();
        let room = if has_units { 0 } else { PAGE_WIDTH.saturating_sub(of_cells + UNIT_WIDTH) };
        let titles = self.rows.keys().map(|row| GAP.len() + row.text.width());
        let title_width = titles.fold(title.width().max(USUAL_TITLE_WIDTH.min(room)), usize::max);

        let (mut blocks, mut used): (Vec<Vec<_>>, _) = (Vec::new(), 0);
        for (column, width) in self.columns.iter().map(|column| (column, width(column))) {
            used += GAP.len() + width;
            match blocks.last_mut() {
                Some(block) if !has_units || used <= PAGE_WIDTH => block.push((column, width)),
                _ => {
                    blocks.push(vec![(column, width)]);
                    used = title_width + GAP.len() + width;
                }
            }
        }
        Vec::from_iter(blocks.iter().map(|block| self.block(title, title_width, block, has_units))).join("\n\n")
    }

    fn block(&self, title: &str, title_width: usize, columns: &[(&Heading, usize)], has_units: bool) -> String {
        let line = |title: &str, cell: &dyn Fn(&Heading) -> String, unit: &str| {
            let cells = columns.iter().map(|(column, width)| (cell(column), Column::Right(*width)));
            let line = columns::line([(title.to_owned(), Column::Left(title_width))].into_iter().chain(cells));
            format!("{line} {unit}").trim_end().to_owned()
        };
        let mut lines = vec![line(title, &|column| column.text.clone(), "")];
        lines.extend(has_units.then(|| line("", &|column| column.unit.clone(), "")));
        for (row, cells) in &self.rows {
            if columns.iter().any(|(column, _)| cells.contains_key(column)) {
                let cell = |column: &Heading| cells.get(column).cloned().unwrap_or_default();
                lines.push(line(&format!("{GAP}{}", row.text), &cell, &row.unit));
            }
        }
        lines.join("\n")
    }
}
