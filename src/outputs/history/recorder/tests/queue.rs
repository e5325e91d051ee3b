//! Readings that wait for a disk.

use std::sync::Arc;

use jiff::tz::TimeZone;

use super::world::time;
use crate::outputs::history::recorder::queue::{MOST_WAITING, WriteQueue};
use crate::outputs::history::{Entry, QUARTER, Reading, RecordedMeter};
use crate::profile::{Counter, Labels};
use crate::store::{Rename, RunStart};

/// One for each quarter hour from midnight.
fn readings(count: usize, run_start: Option<RunStart>) -> Vec<Entry> {
    let text = String::new;
    let source = Arc::new(RecordedMeter {
        name: text(),
        labels: Labels::default(),
        bus: text(),
        address: 1,
        model: text(),
        serial: text(),
    });
    let (counter, start) = (Arc::new(Counter::main()), time("2026-11-01T00:00Z"));
    let reading = |value: i64| {
        let (source, counter, time) = (source.clone(), counter.clone(), start + value * QUARTER - 3);
        Reading { source, counter, time, value, on_quarter: true, run_start, is_unusual: false, is_provisional: false }
    };
    (0..count as i64).map(reading).map(Entry::Reading).collect()
}

fn values(queue: &mut WriteQueue) -> Vec<i64> {
    let value = |entry| if let Entry::Reading(reading) = entry { Some(reading.value) } else { None };
    queue.take().into_iter().filter_map(value).collect()
}

#[test]
fn a_full_queue_gives_up_old_quarter_hours_and_keeps_the_midnights() {
    let mut queue = WriteQueue::default();
    queue.add(readings(MOST_WAITING, None));
    queue.thin(&TimeZone::UTC);
    let values = values(&mut queue);
    assert_eq!(values[..3], [0, 96, 192]);
    assert_eq!(values[values.len() - 2..], [99_998, 99_999]);
    assert_eq!((values.len(), queue.dropped), (75_000, 25_000));
}

#[test]
fn it_stays_bounded_if_nothing_can_be_spared() {
    let mut queue = WriteQueue::default();
    queue.add(vec![Entry::Rename(Rename { from: "old".to_owned(), to: "new".to_owned() })]);
    queue.add(readings(MOST_WAITING, Some(RunStart::Jumped)));
    assert_eq!(queue.readings(), 75_000);
    assert!(matches!(queue.take()[0], Entry::Rename(_)), "or the readings would go to another past");
}
