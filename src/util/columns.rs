//! Lines cells up in columns, for every command that prints a table.

use unicode_width::UnicodeWidthStr;

/// How a column's cells are aligned, and its width.
#[derive(Clone, Copy)]
pub enum Column {
    Left(usize),
    Right(usize),
}

pub const GAP: &str = "  ";

pub fn line(cells: impl IntoIterator<Item = (impl AsRef<str>, Column)>) -> String {
    let padding = |text: &str, width: usize| " ".repeat(width.saturating_sub(text.width()));
    let padded = cells.into_iter().map(|(text, column)| match (text.as_ref(), column) {
        (text, Column::Left(width)) => text.to_owned() + &padding(text, width),
        (text, Column::Right(width)) => padding(text, width) + text,
    });
    Vec::from_iter(padded).join(GAP)
}

/// Each column is as wide as its widest cell.
pub fn table<'a, const N: usize>(heading: [&'a str; N], rows: impl Iterator<Item = [&'a str; N]>) -> String {
    let rows = Vec::from_iter([heading].into_iter().chain(rows));
    let widest = |column: usize| rows.iter().map(|row| row[column].width()).max().unwrap_or(0);
    let columns: [Column; N] = std::array::from_fn(|column| Column::Left(widest(column)));
    Vec::from_iter(rows.iter().map(|row| line(row.iter().zip(columns)).trim_end().to_owned())).join("\n")
}
