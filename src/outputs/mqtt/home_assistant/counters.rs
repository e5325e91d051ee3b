//! Keeps another meter's count from showing as energy used.
//!
//! Home Assistant books each rise of a counter, and after a fall the whole new value. That is right for a reset, but
//! not for another meter. So the entities of counters bear a mark of the physical meter, and another gets new ones. The
//! mark is in their names too, because history goes by the entity id, which is made from the name.

use serde::{Deserialize, Serialize};

use crate::profile::{MeterInfo, Quantity, Scope};
use crate::store::MeterSnapshot;

const FORMER_KEPT: usize = 3;
/// Home Assistant takes a fall below this share for a reset, and a smaller one for negative use.
const RESET_BELOW: f64 = 0.9;
/// What a meter may have counted between a reset and our hearing of it: this much, and an hour at its present power.
const SLACK_WATT_HOURS: f64 = 1000.0;

#[derive(Serialize, Deserialize)]
pub struct Counters {
    meter: MeterInfo,
    mark: String,
    /// Marks whose entities are to be removed, the newest last.
    former: Vec<String>,
    #[serde(skip)]
    last_watt_hours: Option<f64>,
}

/// The whole meter's imported energy, with its power.
#[derive(Clone, Copy)]
pub struct Total {
    watt_hours: f64,
    watts: f64,
}

impl Total {
    pub fn of(snapshot: &MeterSnapshot) -> Option<Self> {
        let value = |quantity: Quantity| {
            snapshot.samples().find(|(series, _)| series.metric.is(Scope::Total, &quantity)).map(|(_, value)| value)
        };
        let watt_hours = value(Quantity::ActiveEnergyImported)?;
        Some(Self { watt_hours, watts: value(Quantity::ActivePower).unwrap_or(0.0) })
    }

    /// Whether it has fallen in a way that no reset explains. Only this gives away a meter without a serial number.
    fn is_another_count_than(self, last: f64) -> bool {
        let booked = if self.watt_hours < RESET_BELOW * last { self.watt_hours } else { last - self.watt_hours };
        booked > SLACK_WATT_HOURS + self.watts.abs()
    }
}

impl Counters {
    pub fn new(meter: &MeterInfo) -> Self {
        Self { meter: meter.clone(), mark: plain_mark(meter), former: Vec::new(), last_watt_hours: None }
    }

    pub fn mark(&self) -> &str {
        &self.mark
    }

    pub fn former(&self) -> impl Iterator<Item = &str> {
        self.former.iter().take(FORMER_KEPT).map(String::as_str)
    }

    pub fn has_former(&self) -> bool {
        !self.former.is_empty()
    }

    /// Takes a new mark if these are other counters, and says so.
    pub fn follow(&mut self, meter: &MeterInfo, total: Option<Total>) -> bool {
        let has_jumped = total.zip(self.last_watt_hours).is_some_and(|(total, last)| total.is_another_count_than(last));
        let are_others = has_jumped || !self.meter.may_be(meter);
        if are_others {
            self.renew(meter);
        } else if !meter.serial.is_empty() {
            self.meter.clone_from(meter);
        }
        self.last_watt_hours = total.map(|total| total.watt_hours).or(self.last_watt_hours);
        are_others
    }

    fn renew(&mut self, meter: &MeterInfo) {
        let mut new = Self::new(meter);
        new.former = std::mem::take(&mut self.former);
        new.former.push(std::mem::take(&mut self.mark));
        // A mark is never used again, not even by a meter that returns: it may have counted elsewhere meanwhile.
        if new.former.iter().any(|mark| mark.starts_with(&new.mark)) {
            new.mark = format!("{} since {}", new.mark, jiff::Timestamp::now().strftime("%F %T"));
        }
        new.former.drain(..new.former.len().saturating_sub(FORMER_KEPT));
        *self = new;
    }
}

fn plain_mark(meter: &MeterInfo) -> String {
    if meter.serial.is_empty() { meter.model.to_uppercase() } else { meter.serial.clone() }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn meter(model: &str, serial: &str) -> MeterInfo {
        MeterInfo { model: model.to_owned(), serial: serial.to_owned(), ..MeterInfo::default() }
    }

    #[test]
    fn another_meter_gets_another_mark_and_an_unread_serial_number_does_not() {
        let mut counters = Counters::new(&meter("em540", "A1"));
        assert!(!counters.follow(&meter("em540", ""), None));
        assert!(counters.follow(&meter("em540", "B2"), None));
        assert_eq!((counters.mark(), Vec::from_iter(counters.former())), ("B2", vec!["A1"]));
        assert!(counters.follow(&meter("em540", "A1"), None));
        assert!(counters.mark().starts_with("A1 since 20"), "{}", counters.mark());
    }

    #[test]
    fn a_fall_gives_another_mark_only_where_it_would_be_booked_wrongly() {
        let is_renewed = |before: f64, after: f64| {
            let basic = meter("wm14-basic", "");
            let mut counters = Counters::new(&basic);
            let totals = [Some(before), None, Some(after)];
            let renewals =
                totals.map(|total| counters.follow(&basic, total.map(|watt_hours| Total { watt_hours, watts: 5e3 })));
            assert_eq!(renewals[2], counters.mark() != "WM14-BASIC");
            renewals[2]
        };
        for (before, after) in [(9e6, 0.0), (9e6, 400.0), (50e3, 49.9e3), (9e6, 9.5e6)] {
            assert!(!is_renewed(before, after), "{before} to {after}");
        }
        assert!(is_renewed(9e6, 2e6) && is_renewed(9e6, 8.5e6));
    }
}
