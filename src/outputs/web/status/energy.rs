//! The page's section on energy, from the history's overview.

use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};

use jiff::civil::Date;

use super::bars::{Bars, notes};
use super::units::kilowatt_hours;
use crate::outputs::history::{Account, Cell, Month, Overview};

const MOST_MONTHS_OFFERED: usize = 120;

pub(super) struct EnergySection {
    pub until: String,
    pub accounts: Vec<AccountRow>,
    /// Those that can be downloaded, newest first. Empty while there is no reading.
    pub months: Vec<MonthChoice>,
}

pub(super) struct MonthChoice {
    pub value: Month,
    pub title: String,
    pub is_default: bool,
}

pub(super) struct AccountRow {
    pub key: String,
    pub name: String,
    pub kind: &'static str,
    pub is_export: bool,
    /// Today's and this month's: a title, the energy and its notes.
    pub figures: [(&'static str, String, String); 2],
    pub days: Bars,
    /// Only while it is open.
    pub months: Option<Bars>,
}

impl EnergySection {
    pub fn new(overview: &Overview, is_open: impl Fn(&str) -> bool) -> Self {
        let Overview { until, first_month, accounts, .. } = overview;
        let this_month = Month::of(until.date());
        let months = std::iter::successors(Some(this_month), |month| Some(month.before()));
        let months = months.take(MOST_MONTHS_OFFERED).take_while(|month| first_month.is_some_and(|it| *month >= it));
        let choice = |value| MonthChoice { value, title: month_title(value), is_default: value == this_month.before() };
        Self {
            until: format!("{}, {:02}:{:02}", day_title(until.date()), until.hour(), until.minute()),
            accounts: accounts.iter().map(|account| AccountRow::new(account, overview, &is_open)).collect(),
            months: months.map(choice).collect(),
        }
    }
}

impl AccountRow {
    fn new(account: &Account, overview: &Overview, is_open: impl Fn(&str) -> bool) -> Self {
        // A name may hold anything, and a key goes into ids and addresses.
        let hash = BuildHasherDefault::<DefaultHasher>::default().hash_one((&account.name, account.is_export));
        let key = format!("e{:x}", hash >> 16);
        let figure = |title, cells: &[Cell]| {
            let last = cells.last().copied().unwrap_or_default();
            (title, kilowatt_hours(last.used), if last.used.is_some() { notes(&last) } else { String::new() })
        };
        Self {
            name: account.name.clone(),
            kind: match (account.is_sum, account.is_export) {
                (false, false) => "",
                (false, true) => "exported",
                (true, false) => "sum",
                (true, true) => "sum, exported",
            },
            is_export: account.is_export,
            figures: [figure("Today", &account.days), figure("This month", &account.months)],
            days: Bars::new(&account.days, overview.days.iter().copied().map(day_title)),
            months: is_open(&key).then(|| Bars::new(&account.months, overview.months.iter().copied().map(month_title))),
            key,
        }
    }
}

fn day_title(date: Date) -> String {
    date.strftime("%-d %b").to_string()
}

fn month_title(Month(first): Month) -> String {
    first.strftime("%b %-Y").to_string()
}
