//! Keeps another count from showing as energy used.
//!
//! Home Assistant books each rise of a counter, and after a fall the whole new value. That is right for a reset, but
//! not for another meter or a jump. So the entity of a counter bears a mark, and gets a new one when the store says that
//! it is another count. The mark is in its name too, because history goes by the entity id, which is made from the name.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use tokio::time::Instant;

use crate::profile::MeterInfo;

const FORMER_KEPT: usize = 3;

#[derive(Clone, Serialize, Deserialize)]
pub struct Marks {
    pub mark: String,
    /// Marks whose entities are to be removed, the newest last.
    former: Vec<String>,
}

impl Marks {
    pub fn former(&self) -> impl Iterator<Item = &str> {
        self.former.iter().take(FORMER_KEPT).map(String::as_str)
    }

    fn renew(&mut self, meter: &MeterInfo) {
        self.former.push(std::mem::replace(&mut self.mark, plain_mark(meter)));
        // A mark is never used again, not even by a meter that returns: it may have counted elsewhere meanwhile.
        if self.former.iter().any(|mark| mark.starts_with(&self.mark)) {
            self.mark = format!("{} since {}", self.mark, jiff::Timestamp::now().strftime("%F %T"));
        }
        while self.former.contains(&self.mark) {
            self.mark.push_str(" again");
        }
        self.former.drain(..self.former.len().saturating_sub(FORMER_KEPT));
    }
}

#[derive(Serialize, Deserialize)]
pub struct Counters {
    meter: MeterInfo,
    #[serde(flatten)]
    of_meter: Marks,
    /// By the key in the state, for each counter that has jumped.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    jumped: BTreeMap<String, Marks>,
    /// The last jump of each that has been given a mark.
    #[serde(skip)]
    jumped_at: BTreeMap<String, Instant>,
}

impl Counters {
    pub fn new(meter: &MeterInfo) -> Self {
        let of_meter = Marks { mark: plain_mark(meter), former: Vec::new() };
        Self { meter: meter.clone(), of_meter, jumped: BTreeMap::new(), jumped_at: BTreeMap::new() }
    }

    pub fn marks(&self, key: &str) -> &Marks {
        self.jumped.get(key).unwrap_or(&self.of_meter)
    }

    /// Takes new marks for another device, and for each counter whose last jump is news. Tells whether it took any.
    pub fn follow<'a>(&mut self, meter: &MeterInfo, jumps: impl Iterator<Item = (&'a String, Instant)>) -> bool {
        let is_replaced = !self.meter.may_be(meter);
        if is_replaced {
            self.jumped.values_mut().chain([&mut self.of_meter]).for_each(|marks| marks.renew(meter));
        }
        if is_replaced || !meter.serial.is_empty() {
            self.meter.clone_from(meter);
        }
        let mut has_renewed = is_replaced;
        for (key, at) in jumps {
            if self.jumped_at.insert(key.clone(), at) != Some(at) && !is_replaced {
                self.jumped.entry(key.clone()).or_insert_with(|| self.of_meter.clone()).renew(&self.meter);
                has_renewed = true;
            }
        }
        has_renewed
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
        assert!(!counters.follow(&meter("em540", ""), [].into_iter()));
        assert!(counters.follow(&meter("em540", "B2"), [].into_iter()));
        assert_eq!((&*counters.marks("any").mark, Vec::from_iter(counters.marks("any").former())), ("B2", vec!["A1"]));
        assert!(counters.follow(&meter("em540", "A1"), [].into_iter()));
        assert!(counters.marks("any").mark.starts_with("A1 since 20"), "{}", counters.marks("any").mark);
    }

    #[test]
    fn each_jump_gives_that_counter_alone_a_mark_that_it_has_not_had() {
        let (basic, key, now) = (meter("wm14-basic", ""), "energy".to_owned(), Instant::now());
        let (mut counters, mut marks) = (Counters::new(&basic), vec!["WM14-BASIC".to_owned()]);
        for at in [now, now + std::time::Duration::from_millis(1)] {
            assert!(counters.follow(&basic, [(&key, at)].into_iter()));
            assert!(!counters.follow(&basic, [(&key, at)].into_iter()));
            assert!(!marks.contains(&counters.marks(&key).mark));
            marks.push(counters.marks(&key).mark.clone());
        }
        assert_eq!(counters.marks("hours").mark, "WM14-BASIC");
        let from_broker: Counters = serde_json::from_str(&serde_json::to_string(&counters).unwrap()).unwrap();
        assert_eq!(from_broker.marks(&key).mark, marks[2]);
    }
}
