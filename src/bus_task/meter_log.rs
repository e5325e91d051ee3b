//! A line in the log for each change of one meter's state.

use std::mem::discriminant;
use std::sync::Arc;

use tokio::time::Instant;

use crate::poll::{Event, Gap, Notice, Outage};
use crate::profile::MeterInfo;
use crate::store::{Applied, Concern, MeterSnapshot};
use crate::util::logging::Damper;

#[derive(Default)]
pub struct MeterLog {
    damper: Damper,
    info: Arc<MeterInfo>,
    down: Option<(Outage, Arc<str>)>,
    told: Vec<Notice>,
    /// Those told since the meter last had none.
    concerns: Vec<Concern>,
}

impl MeterLog {
    pub fn note(&mut self, meter: &str, event: &Event, now: Instant) {
        match event {
            Event::Identified(info) => self.info = info.clone(),
            Event::Down { outage, problem } => {
                if self.is_news(*outage, problem) && self.damper.allows(now) {
                    tracing::warn!(meter, "meter is down: {problem}");
                }
                self.down = Some((*outage, problem.clone()));
            }
            Event::Notice(notice) if !self.told.iter().any(|told| is_same_subject(told, notice)) => {
                tracing::warn!(meter, "{notice}");
                self.told.push(notice.clone());
            }
            _ => {}
        }
    }

    pub fn note_applied(&mut self, meter: &str, applied: &Applied, now: Instant) {
        let (model, serial) = (&self.info.model, &self.info.serial);
        if let Some(old) = applied.replaced.as_ref().filter(|_| self.damper.allows(now)) {
            let (what, old, new) =
                if old.model == *model { ("serial number", &old.serial, serial) } else { ("model", &old.model, model) };
            tracing::warn!(meter, old, new, "its {what} has changed: its counters are another meter's");
        }
        if applied.has_come_up {
            self.down = None;
            if self.damper.allows(now) {
                tracing::info!(meter, model, serial, "meter is up");
            }
        }
    }

    pub fn review(&mut self, meter: &MeterSnapshot, now: Instant) {
        if meter.health.up && meter.concerns().next().is_none() {
            self.concerns.clear();
        }
        for concern in meter.concerns() {
            let subject = match concern {
                // The one is no fault, and the other has its notice.
                Concern::Missing(Gap::Unread | Gap::Refused, _) => continue,
                Concern::Missing(gap, _) => Concern::Missing(gap, 0),
                other => other,
            };
            if !self.concerns.contains(&subject) {
                self.concerns.push(subject);
                if self.damper.allows(now) {
                    tracing::warn!(meter = meter.config.name, "{concern}");
                }
            }
        }
    }

    fn is_news(&self, outage: Outage, problem: &str) -> bool {
        match (outage, &self.down) {
            // The bus's own line tells this, once for all of its meters.
            (Outage::Unreachable, _) => false,
            // On a bad line, the way in which requests fail changes all the time.
            (Outage::Silent, Some((Outage::Silent, _))) => false,
            (_, Some((_, last))) => **last != *problem,
            (_, None) => true,
        }
    }
}

fn is_same_subject(one: &Notice, other: &Notice) -> bool {
    match (one, other) {
        (Notice::Refuses { group: one, .. }, Notice::Refuses { group: other, .. }) => one == other,
        _ => discriminant(one) == discriminant(other),
    }
}
