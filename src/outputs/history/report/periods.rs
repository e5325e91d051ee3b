//! Months, days and hours as the local calendar has them.

use jiff::Timestamp;
use jiff::civil::Date;
use jiff::tz::TimeZone;

use crate::outputs::history::entry::QUARTER;

#[derive(Clone, Copy, Debug, Default, PartialEq, clap::ValueEnum)]
pub enum By {
    #[default]
    Month,
    Day,
    Hour,
    #[value(name = "15min")]
    Quarter,
}

impl By {
    /// About how many periods there are, without listing them.
    pub(super) fn estimate(self, from: Date, to: Date) -> usize {
        let days = to.duration_since(from).as_hours().unsigned_abs() as usize / 24 + 1;
        match self {
            Self::Month => days / 31,
            Self::Day => days,
            Self::Hour => days * 24,
            Self::Quarter => days * 96,
        }
    }

    /// The start of each period from the start of `from`, and the end of `to`.
    pub(super) fn bounds(self, from: Date, to: Date, zone: &TimeZone) -> Vec<i64> {
        let (start, end) = (start_of(from, zone), start_of(to.tomorrow().unwrap_or(to), zone));
        let quarters = (start..end).step_by(QUARTER as usize);
        let following = |next: fn(Date) -> Option<Date>| {
            let dates = std::iter::successors(Some(from), move |date| next(*date)).take_while(|date| *date <= to);
            Vec::from_iter(dates.map(|date| start_of(date, zone)))
        };
        let mut bounds = match self {
            Self::Month => following(|date| date.last_of_month().tomorrow().ok()),
            Self::Day => following(|date| date.tomorrow().ok()),
            Self::Hour => quarters.filter(|time| *time == start || local(*time, zone).minute() == 0).collect(),
            Self::Quarter => quarters.collect(),
        };
        bounds.push(end);
        // A zone that has crossed the date line lacks a day.
        bounds.dedup();
        bounds
    }
}

/// The host's zone, and the date in it.
pub fn local_today() -> (TimeZone, Date) {
    let zone = TimeZone::system();
    let today = zone.to_datetime(Timestamp::now()).date();
    (zone, today)
}

pub fn start_of(date: Date, zone: &TimeZone) -> i64 {
    zone.to_timestamp(date.at(0, 0, 0, 0)).unwrap_or(Timestamp::MAX).as_second()
}

pub fn local(time: i64, zone: &TimeZone) -> jiff::civil::DateTime {
    zone.to_datetime(Timestamp::from_second(time).unwrap_or_default())
}

/// In the host's zone, such as `2026-10-25 14:05`.
pub fn time_in_words(time: i64) -> String {
    local(time, &TimeZone::system()).strftime("%F %H:%M").to_string()
}

/// Such as `2026-10-25T00:00:00+02:00`.
pub(super) fn with_offset(time: i64, zone: &TimeZone) -> String {
    let time = Timestamp::from_second(time).unwrap_or_default();
    time.display_with_offset(zone.to_offset(time)).to_string()
}
