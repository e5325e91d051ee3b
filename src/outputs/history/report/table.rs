//! A report for people.

use unicode_width::UnicodeWidthStr;

use super::cell::Note;
use super::figures::{Figures, Report};
use super::periods::{By, local, with_offset};
use super::words::thousandths;
use crate::profile::Counter;
use crate::util::columns::{self, Column};
use crate::util::text::printable;

const HEADINGS: [&str; 10] =
    ["Meter", "Counter", "From", "Opening", "Closing", "Used", "Unit", "Peak", "Serial", "Notes"];
const NUMBERS: [&str; 4] = ["Opening", "Closing", "Used", "Peak"];

pub(super) struct TextTable {
    title: String,
    widths: [usize; HEADINGS.len()],
    notes: Vec<Note>,
    decimal_comma: bool,
}

impl TextTable {
    /// Takes the counters that have never counted out of the report.
    pub fn new(report: &mut Report, decimal_comma: bool) -> Self {
        report.lines.retain(|line| line.has_counted || line.counter.is_same(&Counter::main()));
        let (first, last) = report.days();
        let zone = report.zone.iana_name().unwrap_or(if report.zone.is_unknown() { "UTC" } else { "local time" });
        let title = format!("Energy from {first} to {last} ({zone}). Peak is the highest quarter hour, in kW or kvar.");
        let mut table = Self { title, widths: HEADINGS.map(str::len), notes: Vec::new(), decimal_comma };
        for line in &report.lines {
            for (period, cell) in line.cells.iter().enumerate() {
                let texts = table.texts(report, line, period);
                table.widths = std::array::from_fn(|column| table.widths[column].max(texts[column].width()));
                table.notes.extend(Vec::from_iter(cell.notes().filter(|note| !table.notes.contains(note))));
            }
        }
        table
    }

    fn texts(&self, report: &Report, line: &Figures, period: usize) -> [String; HEADINGS.len()] {
        let number = |number: Option<i64>| number.map(|it| thousandths(it, self.decimal_comma)).unwrap_or_default();
        let (cell, start) = (&line.cells[period], report.bounds[period]);
        let start = match report.by {
            By::Month | By::Day => local(start, &report.zone).date().to_string(),
            // With the offset, since an hour comes twice in autumn.
            By::Hour | By::Quarter => with_offset(start, &report.zone).replace('T', " "),
        };
        [
            printable(&line.name),
            printable(&title(&line.counter)),
            start,
            number(cell.opening),
            number(cell.closing),
            number(cell.used),
            line.counter.unit.symbol_of_thousand().to_owned(),
            number(cell.peak),
            printable(line.serial(cell).unwrap_or_default()),
            Vec::from_iter(cell.notes().map(Note::word)).join(", "),
        ]
    }

    fn line(&self, texts: &[impl AsRef<str>]) -> String {
        let column =
            |(heading, width)| if NUMBERS.contains(heading) { Column::Right(width) } else { Column::Left(width) };
        columns::line(texts.iter().zip(HEADINGS.iter().zip(self.widths).map(column))).trim_end().to_owned() + "\n"
    }

    pub fn head(&self) -> String {
        format!("{}\n\n{}", self.title, self.line(&HEADINGS))
    }

    pub fn row(&self, report: &Report, line: &Figures, period: usize) -> String {
        self.line(&self.texts(report, line, period))
    }

    pub fn foot(&self) -> String {
        let meanings = self.notes.iter().map(|note| format!("{}: {}.\n", note.word(), note.meaning()));
        if self.notes.is_empty() { String::new() } else { format!("\n{}", String::from_iter(meanings)) }
    }
}

/// Such as "imported", "reactive exported, tariff 2" or "imported, channel 3 Lifts".
fn title(counter: &Counter) -> String {
    let kind = counter.item.split_once('=').map_or("", |(kind, _)| kind);
    let words = counter.name.split('_').filter(|word| !["active", "energy", kind].contains(word));
    let mut title = Vec::from_iter(words).join(" ");
    if !counter.item.is_empty() {
        title += &format!(", {}", counter.item.replace('=', " "));
    }
    title + &counter.labels.get("name").map(|name| format!(" {name}")).unwrap_or_default()
}
