//! Aligns cells under their column's heading.

use std::collections::{BTreeMap, BTreeSet};

use unicode_width::UnicodeWidthStr;

use crate::text::printable;

const PAGE_WIDTH: usize = 80;
/// Lines the sections up with each other, where there is room.
const USUAL_TITLE_WIDTH: usize = 34;
const UNIT_WIDTH: usize = " kvarh".len();
const LEAST_CELL_WIDTH: usize = 8;

/// Sorts by `rank`. The unit follows a row's cells, or stands under a column's text.
#[derive(Clone, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Heading {
    pub rank: (usize, usize),
    pub text: String,
    pub unit: &'static str,
}

#[derive(Default)]
pub struct Grid {
    columns: BTreeSet<Heading>,
    rows: BTreeMap<Heading, BTreeMap<Heading, String>>,
}

fn padding(text: &str, width: usize) -> String {
    " ".repeat(width.saturating_sub(text.width()))
}

impl Grid {
    pub fn cell(&mut self, row: Heading, column: Heading) -> &mut String {
        let [row, column] = [row, column].map(|heading| Heading { text: printable(&heading.text), ..heading });
        self.columns.insert(column.clone());
        self.rows.entry(row).or_default().entry(column).or_default()
    }

    /// Where the columns have units, there can be many. Those that pass the page's edge go into a further block.
    pub fn render(&self, title: &str) -> String {
        let has_units = self.columns.iter().any(|column| !column.unit.is_empty());
        let width = |column: &Heading| {
            let cells = self.rows.values().filter_map(|cells| cells.get(column)).map(|cell| cell.width());
            let least = if has_units { column.unit.width() } else { LEAST_CELL_WIDTH };
            2 + cells.fold(least.max(column.text.width()), usize::max)
        };
        let room = PAGE_WIDTH.saturating_sub(self.columns.iter().map(width).sum::<usize>() + UNIT_WIDTH);
        let least_title = if has_units { 0 } else { USUAL_TITLE_WIDTH.min(room) };
        let titles = self.rows.keys().map(|row| row.text.width() + 2);
        let title_width = titles.fold(title.width().max(least_title), usize::max);
        let (mut blocks, mut used): (Vec<Vec<_>>, _) = (Vec::new(), 0);
        for (column, width) in self.columns.iter().map(|column| (column, width(column))) {
            match blocks.last_mut() {
                Some(block) if !has_units || used + width <= PAGE_WIDTH => block.push((column, width)),
                _ => {
                    blocks.push(vec![(column, width)]);
                    used = title_width;
                }
            }
            used += width;
        }
        let block = |columns: &Vec<(&Heading, usize)>| {
            let line = |title: &str, cell: &dyn Fn(&Heading) -> String, unit: &str| {
                let cells = columns.iter().map(|(column, width)| padding(&cell(column), *width) + &cell(column));
                format!("{title}{}{} {unit}", padding(title, title_width), String::from_iter(cells)).trim_end().into()
            };
            let mut lines: Vec<String> = vec![line(title, &|column| column.text.clone(), "")];
            lines.extend(has_units.then(|| line("", &|column| column.unit.to_owned(), "")));
            let filled =
                self.rows.iter().filter(|(_, cells)| columns.iter().any(|(column, _)| cells.contains_key(column)));
            lines.extend(filled.map(|(row, cells)| {
                line(&format!("  {}", row.text), &|column| cells.get(column).cloned().unwrap_or_default(), row.unit)
            }));
            lines.join("\n")
        };
        Vec::from_iter(blocks.iter().map(block)).join("\n\n")
    }
}
