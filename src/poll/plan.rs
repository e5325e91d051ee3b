//! Finds the cheapest reads that cover a set of values.

use std::time::Duration;

use super::limits::Limits;
use crate::bus::Read;
use crate::profile::{Point, Protocol};

/// The addresses of one value, which a read takes whole or not at all.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct ValueSpan {
    pub read: Read,
    pub alone: bool,
}

impl From<&Point> for ValueSpan {
    fn from(point: &Point) -> Self {
        Self { read: point.read(), alone: point.value.alone }
    }
}

#[derive(Clone, Copy, Debug)]
pub struct Cost {
    /// The answer time and the gap.
    pub wait: Duration,
    /// Those, and both frames without their data.
    pub request: Duration,
    pub word: Duration,
}

impl Cost {
    pub fn of(self, read: Read) -> Duration {
        self.request + self.word * (read.reply().length as u32 - 2) / 2
    }
}

pub struct Planner<'a> {
    pub protocol: &'a Protocol,
    pub max_words: u16,
    pub cost: Cost,
    pub limits: &'a Limits,
}

impl Protocol {
    pub fn covers(&self, outer: Read, inner: Read) -> bool {
        outer.function == inner.function && outer.at <= inner.at && self.end(inner) <= self.end(outer)
    }

    pub fn overlap(&self, one: Read, other: Read) -> bool {
        one.function == other.function && u32::from(one.at) < self.end(other) && u32::from(other.at) < self.end(one)
    }

    /// Those of these sorted values that the read covers, each once.
    pub fn within(&self, read: Read, values: impl Iterator<Item = Read>) -> Vec<Read> {
        let mut covered: Vec<_> = values.filter(|value| self.covers(read, *value)).collect();
        covered.dedup();
        covered
    }

    /// The part of the reply to `outer` that `inner` asks for.
    pub fn words_of<'w>(&self, outer: Read, words: &'w [u16], inner: Read) -> Option<&'w [u16]> {
        let first = usize::from(inner.at.checked_sub(outer.at)? / self.addresses_per_word);
        words.get(first..first + usize::from(inner.count)).filter(|_| outer.function == inner.function)
    }

    fn lists(&self, function: u8, from: u32, to: u32) -> bool {
        function == self.function
            && self.listed.iter().any(|range| u32::from(*range.start()) <= from && to - 1 <= u32::from(*range.end()))
    }
}

impl Planner<'_> {
    /// Each read begins and ends on a wanted value, and crosses only listed addresses.
    pub fn plan(&self, wanted: impl IntoIterator<Item = ValueSpan>) -> Vec<Read> {
        let mut spans: Vec<ValueSpan> = wanted.into_iter().collect();
        spans.sort_unstable();
        spans.dedup();
        for span in &mut spans {
            span.alone |= self.limits.isolates(span.read);
        }
        let max_words =
            if self.limits.is_narrow() { self.max_words.min(self.protocol.fallback_words) } else { self.max_words };

        // best[i]: the cost of the spans from i on, the first read for them, and the first span after that read.
        let mut best = vec![(Duration::ZERO, None, 0); spans.len() + 1];
        for (first, span) in spans.iter().enumerate().rev() {
            let mut read = span.read;
            best[first] = (self.cost.of(read) + best[first + 1].0, Some(read), first + 1);
            for (last, next) in spans.iter().enumerate().skip(first + 1) {
                let Some(longer) = self.extend(read, next.read).filter(|longer| longer.count <= max_words) else {
                    break;
                };
                if span.alone || next.alone {
                    break;
                }
                read = longer;
                let total = self.cost.of(read) + best[last + 1].0;
                if total <= best[first].0 {
                    best[first] = (total, Some(read), last + 1);
                }
            }
        }
        let steps = std::iter::successors(best.first(), |(_, _, next)| best.get(*next));
        steps.map_while(|(_, read, _)| *read).collect()
    }

    fn extend(&self, read: Read, next: Read) -> Option<Read> {
        let (end, start) = (self.protocol.end(read), u32::from(next.at));
        let crossable = start <= end || self.protocol.lists(read.function, end, start);
        if read.function != next.function || !crossable || self.limits.separates(read, next) {
            return None;
        }
        let addresses = end.max(self.protocol.end(next)) - u32::from(read.at);
        Some(Read { count: (addresses / u32::from(self.protocol.addresses_per_word)).try_into().ok()?, ..read })
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::util::testing::seeded;

    /// 9600 baud with 40 ms answers: a request costs as much as 27 words.
    const COST: Cost = Cost {
        wait: Duration::from_micros(43_645),
        request: Duration::from_micros(57_187),
        word: Duration::from_micros(2083),
    };

    fn plan(values: &[(u16, u16)], listed: &[(u16, u16)], max_words: u16) -> Vec<(u16, u16)> {
        let protocol =
            Protocol { listed: listed.iter().map(|(from, to)| *from..=*to).collect(), ..Protocol::default() };
        let spans = values.iter().map(|&(at, count)| ValueSpan { read: Read { function: 3, at, count }, alone: false });
        let planner = Planner { protocol: &protocol, max_words, cost: COST, limits: &Limits::default() };
        planner.plan(spans).iter().map(|read| (read.at, read.count)).collect()
    }

    #[test]
    fn a_hole_is_crossed_only_if_it_is_listed_and_cheaper_than_a_request() {
        assert_eq!(plan(&[(0, 2), (29, 2)], &[(0, 99)], 125), [(0, 31)]);
        assert_eq!(plan(&[(0, 2), (30, 2)], &[(0, 99)], 125), [(0, 2), (30, 2)]);
        assert_eq!(plan(&[(0, 2), (4, 2)], &[(0, 2)], 125), [(0, 2), (4, 2)]);
    }

    #[test]
    fn the_split_falls_in_the_widest_hole_where_a_greedy_plan_would_not_put_it() {
        assert_eq!(plan(&[(0, 2), (8, 2), (10, 2), (12, 2)], &[(0, 99)], 12), [(0, 2), (8, 6)]);
    }

    proptest! {
        #![proptest_config(seeded(200))]

        #[test]
        fn no_way_to_split_the_values_is_cheaper(
            steps in prop::collection::vec((0..35u16, 1..5u16), 1..10), max_words in 4..80u16, unlisted in 0..200u16,
        ) {
            let values: Vec<_> = steps.iter().scan(1, |end, (hole, count)| {
                *end += hole + count;
                Some((*end - count, *count))
            }).collect();
            let cost = |reads: &[(u16, u16)]| reads.iter().map(|read| COST.request + COST.word * read.1.into()).sum::<Duration>();
            let takes = |(at, count): (u16, u16), address| (at..at + count).contains(&address);
            let allowed = |read: &(u16, u16)| {
                read.1 <= max_words && (!takes(*read, unlisted) || values.iter().any(|value| takes(*value, unlisted)))
            };
            let splits = (0..1u32 << values.len()).map(|cuts| {
                let mut reads = vec![values[0]];
                for (index, (at, count)) in values.iter().enumerate().skip(1) {
                    let last = reads.last_mut().unwrap();
                    if cuts >> index & 1 == 0 { last.1 = at + count - last.0 } else { reads.push((*at, *count)) }
                }
                reads
            });
            let cheapest = splits.filter(|reads| reads.iter().all(allowed)).map(|reads| cost(&reads)).min();

            let planned = plan(&values, &[(0, unlisted.saturating_sub(1)), (unlisted + 1, 999)], max_words);
            prop_assert!(planned.iter().all(allowed));
            prop_assert!(values.iter().all(|(at, count)| planned.iter().any(|read| takes(*read, *at) && takes(*read, at + count - 1))));
            prop_assert_eq!(Some(cost(&planned)), cheapest);
        }
    }
}
