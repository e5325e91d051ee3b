//! Looks at the store every few seconds, and at the end of each quarter hour.

use std::sync::mpsc::Sender;
use std::time::Duration;

use tokio::sync::watch;
use tokio::task::JoinSet;
use tokio::time::{Instant, sleep_until};

use super::clock::HostTime;
use super::notebook::{Notebook, Sighting};
use super::rush::Rush;
use super::writer::{Desk, Order};
use crate::outputs::history::Source;
use crate::store::Store;

/// Counters are seldom read more often, so the last reading before a reset or an outage is seen.
const LOOK_EVERY: Duration = Duration::from_secs(5);

pub struct Task {
    pub store: Store,
    pub notebook: Notebook,
    pub desk: Desk,
    pub orders: Sender<Order>,
    pub rushes: watch::Receiver<Vec<Rush>>,
    pub host_time: Box<dyn Fn() -> HostTime + Send>,
}

impl Task {
    /// Ends, with the last readings in the queue, when the sender of the `rushes` is dropped.
    pub async fn run(mut self) {
        let mut rushing = JoinSet::new();
        let mut rushing_for = None;
        loop {
            let end = self.notebook.end_of_quarter();
            // The end moves with each quarter hour and each step of the clock.
            if rushing_for.is_none_or(|earlier: Instant| end.max(earlier) - end.min(earlier) > Duration::from_secs(1)) {
                if rushing_for.is_none_or(|earlier| earlier > Instant::now() + Duration::from_secs(1)) {
                    rushing.abort_all();
                }
                while rushing.try_join_next().is_some() {}
                self.rushes.borrow().iter().for_each(|rush| drop(rushing.spawn(rush.clone().end_by(end))));
                rushing_for = Some(end);
            }
            tokio::select! {
                () = sleep_until(end.min(Instant::now() + LOOK_EVERY)) => {}
                changed = self.rushes.changed() => match changed {
                    Ok(()) => rushing_for = None,
                    Err(_) => break,
                },
            }
            if self.look(self.sightings()) {
                let _ = self.orders.send(Order::Write);
            }
        }
        self.look(self.sightings());
        self.look(Vec::new());
    }

    fn sightings(&self) -> Vec<Sighting> {
        let mut sightings = Vec::new();
        for bus in self.store.buses().iter() {
            let near = self.rushes.borrow().iter().find(|rush| rush.bus == bus.config.name).map_or(0, Rush::near);
            for meter in &bus.meters {
                let Some(energy) = meter.energy() else { continue };
                let source = Source::new(&bus.config.name, &meter.config, &energy.info);
                sightings.push(Sighting { source, energy, near });
            }
        }
        sightings
    }

    /// Tells whether a write is due.
    fn look(&mut self, sightings: Vec<Sighting>) -> bool {
        let outcome = self.notebook.look(sightings, (self.host_time)(), Instant::now());
        self.desk.queue.lock().add(outcome.entries);
        *self.desk.clock.lock() = self.notebook.clock.mark();
        self.desk.health.lock().clock_lead = self.notebook.clock.lead();
        for source in outcome.newcomers {
            let _ = self.orders.send(Order::Meet(source));
        }
        outcome.is_turning_point
    }
}
