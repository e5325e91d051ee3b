//! Makes one index of a history and its backup. Each may have what the other lacks.

use std::collections::BTreeMap;

use crate::outputs::history::entry::ClockState;
use crate::outputs::history::file::{Index, KnownMeter, Placement, Segment, SegmentCause, place};
use crate::store::RunStart;

pub(super) struct Merged {
    /// The backup's segments keep their ids, so that its files still hold.
    pub index: Index,
    /// By the id of a merged segment: what it is in the live history, if it is there.
    pub of_live: BTreeMap<i64, Segment>,
}

impl Merged {
    pub fn alone(live: &Index) -> Self {
        Self { index: live.clone(), of_live: live.segments().map(|segment| (segment.id, segment.clone())).collect() }
    }

    pub fn of(live: &Index, backup: &Index) -> Self {
        let is_same_history = live.id == backup.id;
        // A new card may have a stale clock.
        let is_current =
            |own: &&ClockState| is_same_history || backup.clock.as_ref().is_none_or(|it| it.time <= own.time);
        let own_clock = live.clock.as_ref().filter(is_current);
        let index = Index {
            id: backup.id,
            writes: live.writes.max(backup.writes),
            clock: own_clock.or(backup.clock.as_ref()).cloned(),
            last_segment: live.last_segment.max(backup.last_segment),
            undone: [&backup.undone[..], if is_same_history { &live.undone } else { &[] }].concat(),
            rewrites: if is_same_history { live.rewrites.clone() } else { Vec::new() },
            moves: if is_same_history { live.moves.clone() } else { Vec::new() },
            awaits_backup: false,
            meters: live.meters.clone(),
        };
        let mut merged = Self { index, of_live: BTreeMap::new() };
        let mut last_id = merged.index.last_segment;
        for segment in merged.index.segments_mut() {
            let own = segment.clone();
            if segment.id <= backup.last_segment {
                last_id += 1;
                segment.id = last_id;
            }
            merged.of_live.insert(segment.id, own);
        }
        for meter in &backup.meters {
            merged.add_meter(meter, is_same_history);
        }
        let in_use = merged.index.segments().map(|segment| segment.id);
        merged.index.last_segment = in_use.fold(merged.index.last_segment, i64::max);
        merged
    }

    fn add_meter(&mut self, of_backup: &KnownMeter, is_same_history: bool) {
        // By its id where that can be, since it may have been renamed.
        let by_id = self.index.meters.iter().position(|meter| is_same_history && meter.id == of_backup.id);
        let meter = by_id.unwrap_or_else(|| self.index.meter_named(&of_backup.name));
        let known = &mut self.index.meters[meter];
        if known.counters.is_empty() {
            *known = KnownMeter { id: known.id, name: known.name.clone(), counters: Vec::new(), ..of_backup.clone() };
        }
        for old in &of_backup.counters {
            let counter = self.index.counter_of(meter, &old.counter);
            let live = std::mem::take(&mut self.index.meters[meter].counters[counter].segments);
            let kept = Vec::from_iter(old.segments.iter().filter(|it| !self.index.undone.contains(&it.id)).cloned());
            self.index.meters[meter].counters[counter].segments = self.in_order(kept, live, is_same_history);
        }
    }

    /// The backup's segments of one counter, and then those that only the live history has.
    fn in_order(&mut self, mut all: Vec<Segment>, live: Vec<Segment>, is_same_history: bool) -> Vec<Segment> {
        all.iter_mut().for_each(|segment| segment.provisional_from = None);
        for mut segment in live {
            let own_id = self.of_live.get(&segment.id).map(|own| own.id).filter(|_| is_same_history);
            let is_it = |old: &Segment| {
                old.first_value == segment.first_value
                    && (Some(old.id) == own_id || old.first_time == segment.first_time)
            };
            let mut joins = all.iter().position(is_it);
            // A new card has begun the counter afresh. The judge says if it goes on from the backup's last reading.
            if let (None, SegmentCause::Start, Some(last)) = (joins, segment.cause, all.last()) {
                match place(last, &segment.device(), segment.first(), Some(RunStart::First)) {
                    Placement::Starts(cause) => segment.cause = cause,
                    Placement::StepsBack => segment.cause = SegmentCause::Reset,
                    placement => {
                        if matches!(placement, Placement::GoesOn { is_unusual: true }) {
                            segment.unusual.push((last.last_value, segment.first_value));
                        }
                        joins = Some(all.len() - 1);
                    }
                }
            }
            let Some(old) = joins.map(|position| &mut all[position]) else {
                all.push(segment);
                continue;
            };
            let own = self.of_live.remove(&segment.id);
            self.of_live.extend(own.map(|own| (old.id, own)));
            segment.unusual.retain(|rise| !old.unusual.contains(rise));
            *old = Segment {
                id: old.id,
                cause: old.cause,
                unusual: [&old.unusual[..], &segment.unusual].concat(),
                ..segment
            };
        }
        all
    }
}
