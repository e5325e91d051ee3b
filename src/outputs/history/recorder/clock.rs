//! The time that readings are stamped with, on a host whose clock may be wrong until it is set.

use nix::time::{ClockId, clock_gettime};

use crate::outputs::history::{ClockState, Entry, LastKnown};

/// The clock has been set if it moves by more than these seconds against the uptime.
const LEAST_STEP: f64 = 2.0;
/// A step of up to these seconds, and this share of the time run, only corrects drift.
const DRIFT: f64 = 5.0;
const DRIFT_RATE: f64 = 1e-4;
/// For how many seconds readings stay provisional with a time server, and without one. A host may call its clock
/// synchronised before a better source has set it.
const UNSURE_IF_SYNCED: f64 = 3600.0;
const UNSURE_AT_MOST: f64 = 30.0 * 86_400.0;

/// In seconds.
#[derive(Clone, Copy, Debug)]
pub struct HostTime {
    pub wall: f64,
    /// It also runs while the host is suspended, and nobody can set it.
    pub uptime: f64,
    pub is_synced: bool,
}

impl HostTime {
    pub fn now() -> Self {
        let read = |id| clock_gettime(id).map_or(0.0, |time| time.tv_sec() as f64 + time.tv_nsec() as f64 / 1e9);
        loop {
            let (uptime, wall) = (read(ClockId::CLOCK_BOOTTIME), read(ClockId::CLOCK_REALTIME));
            // A pause between the two would look like a step.
            if read(ClockId::CLOCK_BOOTTIME) - uptime < LEAST_STEP / 2.0 {
                return Self { wall, uptime, is_synced: is_synced() };
            }
        }
    }

    fn booted_at(self) -> f64 {
        self.wall - self.uptime
    }
}

#[allow(unsafe_code)]
fn is_synced() -> bool {
    // SAFETY: all zeros is a valid `timex`, and one with no mode set only reads.
    let state = unsafe { nix::libc::adjtimex(&mut std::mem::zeroed()) };
    (0..nix::libc::TIME_ERROR).contains(&state)
}

/// Empty if the host does not tell.
pub fn boot_id() -> String {
    std::fs::read_to_string("/proc/sys/kernel/random/boot_id").unwrap_or_default().trim().to_owned()
}

#[derive(Debug, Default)]
pub struct ClockChange {
    pub is_step: bool,
    /// What it means for the readings so far.
    pub entry: Option<Entry>,
}

pub struct Clock {
    boot: String,
    host: HostTime,
    /// How far our time is ahead of a host's that has booted into the past.
    lead: f64,
    /// The uptime from which readings are provisional, and how far they have been moved since.
    unsure_since: Option<f64>,
    moved: f64,
    knows_downtime: bool,
    /// Whether this quarter hour may hold the energy of hours for which the host was off.
    spans_downtime: bool,
}

impl Clock {
    /// Like `start`, but a clock that goes on from before a leap in the history is taken for the right one.
    pub fn resume(host: HostTime, boot: String, known: &LastKnown) -> (Self, Vec<Entry>) {
        let (clock, entry) = Self::start(host, boot.clone(), known.clock.as_ref());
        let is_retimed = matches!(entry, Some(Entry::Retime(_)));
        // What a time server has said holds against a host that has none now.
        let is_doubted = !is_retimed && known.clock.as_ref().is_some_and(|last| host.is_synced || !last.is_synced);
        let Some(time) = known.time_without_leap.filter(|_| is_doubted) else { return (clock, Vec::from_iter(entry)) };
        let (clock, _) = Self::start(host, boot, Some(&ClockState { time, ..ClockState::default() }));
        let now = clock.now() as i64;
        (clock, vec![Entry::Settle, Entry::ClockSet(now)])
    }

    /// Goes on from the clock of the last write. Gives what is to be done with the readings before.
    pub fn start(host: HostTime, boot: String, last: Option<&ClockState>) -> (Self, Option<Entry>) {
        let of_this_boot = last.filter(|last| last.boot == boot && !boot.is_empty());
        let has_not_stepped =
            |last: &ClockState| (host.booted_at() + last.lead as f64 - last.booted_at as f64).abs() <= LEAST_STEP;
        let (lead, spans_downtime) = match (of_this_boot, last) {
            _ if host.is_synced => (0.0, false),
            (Some(last), _) if has_not_stepped(last) => (last.lead as f64, last.spans_downtime),
            // A Pi boots with the time that it last saved. It cannot be earlier than our last write.
            (None, Some(last)) => (((last.time + 1) as f64 - host.wall).max(0.0), true),
            _ => (0.0, false),
        };
        let step = of_this_boot.map_or(0.0, |last| host.booted_at() + lead - last.booted_at as f64);
        // A step that we have not seen moves readings only if it is a time server's, or undoes one that we have.
        let is_followed = |last: &&ClockState| match step {
            ..=LEAST_STEP => last.moved as f64 + step >= -LEAST_STEP,
            _ => host.is_synced && !last.is_synced,
        };
        let inherited = of_this_boot.filter(is_followed).and_then(|last| Some((last.unsure_since?, last.moved)));
        let knows_downtime = host.is_synced || (of_this_boot.is_some() && !spans_downtime);
        let (since, moved) = inherited.map_or((host.uptime, 0.0), |(since, moved)| (since as f64, moved as f64));
        let mut clock = Self { boot, host, lead, unsure_since: Some(since), moved, knows_downtime, spans_downtime };
        let entry = if inherited.is_some() { clock.step(step) } else { Some(Entry::Settle) };
        (clock, entry)
    }

    pub fn follow(&mut self, host: HostTime) -> ClockChange {
        let step = host.booted_at() - self.host.booted_at();
        self.host = host;
        if step.abs() > LEAST_STEP || (self.lead > 0.0 && host.is_synced) {
            let by = step - std::mem::take(&mut self.lead);
            (self.knows_downtime, self.spans_downtime) = (true, false);
            return ClockChange { is_step: true, entry: self.step(by) };
        }
        let limit = if host.is_synced { UNSURE_IF_SYNCED } else { UNSURE_AT_MOST };
        let settled = self.unsure_since.take_if(|since| host.uptime - *since > limit);
        ClockChange { is_step: false, entry: settled.map(|_| Entry::Settle) }
    }

    fn step(&mut self, by: f64) -> Option<Entry> {
        let unsure_for = self.unsure_since.map_or(0.0, |since| self.host.uptime - since);
        if by.abs() <= DRIFT + DRIFT_RATE * unsure_for {
            return None;
        }
        // Readings move back only as far as they were moved ahead, so they never land on others.
        if self.unsure_since.is_some() && self.moved + by >= -LEAST_STEP {
            self.moved += by;
            return Some(Entry::Retime(by.round() as i64));
        }
        // This step may itself be the mistake.
        (self.unsure_since, self.moved) = (Some(self.host.uptime), by.max(0.0));
        Some(Entry::Settle)
    }

    pub fn now(&self) -> f64 {
        self.host.wall + self.lead
    }

    pub fn lead(&self) -> f64 {
        self.lead
    }

    pub fn is_unsure(&self) -> bool {
        self.unsure_since.is_some()
    }

    /// Whether the time since the last write is what the clock says.
    pub fn knows_downtime(&self) -> bool {
        self.knows_downtime
    }

    /// Ends a quarter hour, and tells whether it has lasted as long as the clock says.
    pub fn end_quarter(&mut self) -> bool {
        !std::mem::take(&mut self.spans_downtime) || self.host.is_synced
    }

    pub fn state(&self) -> ClockState {
        ClockState {
            time: self.now() as i64,
            boot: self.boot.clone(),
            booted_at: (self.host.booted_at() + self.lead).round() as i64,
            unsure_since: self.unsure_since.map(|since| since as i64),
            moved: self.moved.round() as i64,
            is_synced: self.host.is_synced,
            lead: self.lead.round() as i64,
            spans_downtime: self.spans_downtime,
        }
    }
}
