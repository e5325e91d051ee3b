//! Which readings of one counter are kept: one for each quarter hour, and those on both sides of an outage, of the
//! start of a run and of an unusual rise.

use std::sync::Arc;

use tokio::time::Instant;

use crate::outputs::history::Reading;
use crate::store::{CounterReading, Run, RunStart};

pub struct Track {
    last: Reading,
    read_at: Instant,
    run: Run,
    /// Whether `last` has been kept because none might follow.
    is_closed: bool,
    /// A quarter hour that has passed with no reading near it.
    missed: Option<i64>,
}

impl Track {
    /// `reading` is `judged` as the file takes it. A run that began before `since` is not known to follow on from
    /// what is in the file.
    pub fn start(judged: &CounterReading, reading: &Reading, since: Instant, kept: &mut Vec<Reading>) -> Self {
        let (first, read_at) = match judged.run.first_read_at >= since {
            true => (first_of_run(judged, reading), judged.run.first_read_at),
            false => (Reading { run_start: Some(RunStart::First), ..reading.clone() }, judged.read_at),
        };
        kept.push(first.clone());
        Self { last: going_on(first), read_at, run: judged.run, is_closed: false, missed: None }
    }

    /// `near` is by how many seconds a reading may miss a quarter hour and still stand for it.
    pub fn follow(&mut self, judged: &CounterReading, next: Reading, near: i64, kept: &mut Vec<Reading>) {
        if judged.read_at == self.read_at {
            return;
        }
        let is_unusual = judged.unusual_at.is_some_and(|at| at > self.read_at.max(judged.run.first_read_at));
        if judged.run != self.run {
            self.run = judged.run;
            self.keep_after_break(first_of_run(judged, &next), near, kept);
        }
        if is_unusual || self.is_closed || !Arc::ptr_eq(&next.source, &self.last.source) {
            self.keep_after_break(Reading { is_unusual, ..next.clone() }, near, kept);
        }
        (self.last, self.read_at) = (next, judged.read_at);
    }

    fn keep_after_break(&mut self, reading: Reading, near: i64, kept: &mut Vec<Reading>) {
        self.close(kept);
        let on_quarter = self.missed.take().is_some_and(|quarter| (reading.time - quarter).abs() <= near);
        kept.push(Reading { on_quarter, ..reading.clone() });
        (self.last, self.is_closed) = (going_on(reading), false);
    }

    pub fn end_quarter(&mut self, quarter: i64, near: i64, kept: &mut Vec<Reading>) {
        if !self.is_closed && (self.last.time - quarter).abs() <= near {
            kept.push(Reading { on_quarter: true, ..self.last.clone() });
        } else {
            self.close(kept);
            self.missed = Some(quarter);
        }
    }

    /// Keeps the last reading, since none may follow for a while.
    pub fn close(&mut self, kept: &mut Vec<Reading>) {
        if !std::mem::replace(&mut self.is_closed, true) {
            kept.push(self.last.clone());
        }
    }
}

/// It may lie well before `reading`, since the judge takes time to believe a reset.
fn first_of_run(judged: &CounterReading, reading: &Reading) -> Reading {
    let Run { cause, first_value, first_read_at } = judged.run;
    Reading {
        time: reading.time - (judged.read_at - first_read_at).as_secs() as i64,
        value: first_value.round() as i64,
        run_start: Some(cause),
        is_unusual: judged.unusual_at == Some(first_read_at),
        ..reading.clone()
    }
}

fn going_on(reading: Reading) -> Reading {
    Reading { run_start: None, is_unusual: false, ..reading }
}
