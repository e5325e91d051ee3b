//! A report as JSON, CSV or a table, in chunks, so that its text is never all in memory.

use super::cell::Note;
use super::figures::{Figures, Report};
use super::periods::with_offset;
use super::table::TextTable;
use super::words::{labels_text, thousandths};
use crate::util::text::spreadsheet_text;

const COLUMNS: [&str; 12] =
    ["meter", "counter", "labels", "start", "end", "opening", "closing", "used", "unit", "peak", "serial", "notes"];
const ROWS_A_CHUNK: usize = 100;

#[derive(Clone, Copy, Debug, PartialEq, clap::ValueEnum)]
pub enum Format {
    Table,
    Csv,
    Json,
}

#[derive(Clone, Copy, Debug, clap::Args)]
pub struct Style {
    /// The table is for people, and leaves out counters that have never counted
    #[arg(long, default_value = "table")]
    pub format: Format,
    /// Write 1,5 for 1.5, and separate the fields of a CSV with semicolons
    #[arg(long)]
    pub decimal_comma: bool,
}

enum Printer {
    Table(TextTable),
    Csv { decimal_comma: bool },
    Json,
}

impl Report {
    pub fn print(mut self, Style { format, decimal_comma }: Style) -> impl Iterator<Item = String> + Send {
        let (printer, head, foot) = match format {
            Format::Json => (Printer::Json, "{\"rows\": [".to_owned(), "\n]}\n".to_owned()),
            Format::Csv => (Printer::Csv { decimal_comma }, csv_record(&COLUMNS, decimal_comma), String::new()),
            Format::Table => {
                let table = TextTable::new(&mut self, decimal_comma);
                let (head, foot) = (table.head(), table.foot());
                (Printer::Table(table), head, foot)
            }
        };
        let periods = self.bounds.len() - 1;
        let count = self.lines.len() * periods;
        let chunks = (0..count).step_by(ROWS_A_CHUNK).map(move |first| {
            let row = |row: usize| {
                let (line, period) = (&self.lines[row / periods], row % periods);
                match &printer {
                    Printer::Table(table) => table.row(&self, line, period),
                    Printer::Csv { decimal_comma } => self.csv_row(line, period, *decimal_comma),
                    Printer::Json => [if row == 0 { "\n" } else { ",\n" }, &self.json_row(line, period)].concat(),
                }
            };
            String::from_iter((first..count.min(first + ROWS_A_CHUNK)).map(row))
        });
        [head].into_iter().chain(chunks).chain([foot])
    }

    fn start_and_end(&self, period: usize) -> [String; 2] {
        [period, period + 1].map(|bound| with_offset(self.bounds[bound], &self.zone))
    }

    /// By hand, to keep the order of the keys and all three decimals.
    fn json_row(&self, line: &Figures, period: usize) -> String {
        let text = |text: &str| serde_json::Value::from(text).to_string();
        let number = |number: Option<i64>| number.map_or("null".to_owned(), |number| thousandths(number, false));
        let (cell, [start, end]) = (&line.cells[period], self.start_and_end(period));
        let values: [String; COLUMNS.len()] = [
            text(&line.name),
            text(&line.counter.name),
            serde_json::to_string(&line.counter.labels).unwrap_or_default(),
            text(&start),
            text(&end),
            number(cell.opening),
            number(cell.closing),
            number(cell.used),
            text(line.counter.unit.symbol_of_thousand()),
            number(cell.peak),
            line.serial(cell).map_or("null".to_owned(), text),
            format!("[{}]", Vec::from_iter(cell.notes().map(|note| text(note.word()))).join(", ")),
        ];
        let pairs = COLUMNS.iter().zip(values).map(|(key, value)| format!("\"{key}\": {value}"));
        format!("{{{}}}", Vec::from_iter(pairs).join(", "))
    }

    fn csv_row(&self, line: &Figures, period: usize, decimal_comma: bool) -> String {
        // A spreadsheet that expects the other separator starts a cell after each of those, quoted or not.
        let text = |text: &str| match decimal_comma {
            true => quoted(&String::from_iter(text.split_inclusive(',').map(spreadsheet_text))),
            false => quoted(&spreadsheet_text(text)),
        };
        let number = |number: Option<i64>| number.map(|number| thousandths(number, decimal_comma)).unwrap_or_default();
        let (cell, [start, end]) = (&line.cells[period], self.start_and_end(period));
        let fields: [String; COLUMNS.len()] = [
            text(&line.name),
            text(&line.counter.name),
            text(&labels_text(&line.counter.labels)),
            start,
            end,
            number(cell.opening),
            number(cell.closing),
            number(cell.used),
            line.counter.unit.symbol_of_thousand().to_owned(),
            number(cell.peak),
            line.serial(cell).map(text).unwrap_or_default(),
            Vec::from_iter(cell.notes().map(Note::word)).join(" "),
        ];
        csv_record(&fields.each_ref().map(String::as_str), decimal_comma)
    }
}

/// Always, which lets a spreadsheet tell the name "007" from a number. The `csv` crate cannot quote by column.
fn quoted(text: &str) -> String {
    format!("\"{}\"", text.replace('"', "\"\""))
}

fn csv_record(fields: &[&str], decimal_comma: bool) -> String {
    fields.join(if decimal_comma { ";" } else { "," }) + "\n"
}
