//! What a report is asked for, on the command line or over HTTP.

use std::fmt;
use std::str::FromStr;

use jiff::civil::Date;

use super::periods::By;
use crate::outputs::history::file::FileError;

#[derive(Debug, thiserror::Error)]
pub enum ReportError {
    #[error("{0}")]
    BadQuery(String),
    #[error("{0}")]
    Unknown(String),
    #[error(transparent)]
    File(#[from] FileError),
}

/// Its first day.
#[derive(Clone, Copy, Debug, PartialEq, PartialOrd)]
pub struct Month(pub Date);

impl Month {
    pub fn of(date: Date) -> Self {
        Self(date.first_of_month())
    }

    pub fn before(self) -> Self {
        Self::of(self.0.yesterday().unwrap_or(self.0))
    }
}

impl FromStr for Month {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let first = parse_date(&format!("{}-01", text.trim()));
        first.map(Self).map_err(|_| format!("{text:?} is not a month: write it like 2026-11"))
    }
}

impl fmt::Display for Month {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}-{:02}", self.0.year(), self.0.month())
    }
}

pub fn parse_date(text: &str) -> Result<Date, String> {
    let date = || {
        let [year, month, day] = Vec::from_iter(text.trim().split('-'))[..] else { return None };
        let year = year.parse().ok().filter(|year| (1970..=2999).contains(year))?;
        Date::new(year, month.parse().ok()?, day.parse().ok()?).ok()
    };
    date().ok_or_else(|| format!("{text:?} is not a date from 1970 to 2999: write it like 2026-11-30"))
}

#[derive(Clone, Debug, Default, clap::Args)]
pub struct Query {
    /// Meters, sums, or parts such as panel-a/channel/3 [default: all]
    #[arg(value_name = "NAME")]
    pub names: Vec<String>,
    /// A month, such as 2026-11 [default: the last full month]
    #[arg(long)]
    pub month: Option<Month>,
    /// The first day, such as 2026-11-01
    #[arg(long, value_name = "DATE", value_parser = parse_date)]
    pub from: Option<Date>,
    /// The last day, which is included [default: today]
    #[arg(long, value_name = "DATE", value_parser = parse_date)]
    pub to: Option<Date>,
    /// The length of a row
    #[arg(long, value_name = "PERIOD", default_value = "month")]
    pub by: By,
}

impl Query {
    /// The first and the last day.
    pub(super) fn days(&self, today: Date) -> Result<(Date, Date), ReportError> {
        let refuse = |problem: String| Err(ReportError::BadQuery(problem));
        match (self.month, self.from, self.to) {
            (month, None, None) => {
                let Month(first) = month.unwrap_or(Month::of(today).before());
                Ok((first, first.last_of_month()))
            }
            (Some(_), ..) => refuse("give either `month`, or `from` and `to`".to_owned()),
            (None, None, Some(_)) => refuse("`to` needs a `from`".to_owned()),
            (None, Some(from), to) => match to.unwrap_or(today) {
                to if to < from => refuse(format!("the last day, {to}, is before the first, {from}")),
                to => Ok((from, to)),
            },
        }
    }
}
