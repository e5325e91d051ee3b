//! The thread that reads the file: for the status page, and to find damage while the other form is still sound.

use std::ops::Range;
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::mpsc::{Receiver, RecvTimeoutError};
use std::time::{Duration, Instant};

use jiff::tz::TimeZone;

use super::state::{CheckerCommand, RecorderState, WriterCommand};
use crate::outputs::history::{DAY, FileError, HistoryFile, Overview, StoredHistory, with_retries};

/// Every day is checked at the start, and then this often.
const CHECK_EVERY: Duration = Duration::from_secs(7 * DAY as u64);
/// Between two days, so that a Pi with one core still polls on time.
const PAUSE: Duration = Duration::from_millis(20);

pub struct Checker {
    path: PathBuf,
    state: RecorderState,
    /// The newest is checked first.
    unchecked_days: Range<i64>,
    has_found_damage: bool,
    next_round: Instant,
}

impl Checker {
    pub fn new(path: PathBuf, state: RecorderState) -> Self {
        Self { path, state, unchecked_days: 0..0, has_found_damage: false, next_round: Instant::now() }
    }

    pub fn run(mut self, commands: &Receiver<CheckerCommand>) {
        loop {
            let done = match commands.recv_timeout(if self.unchecked_days.is_empty() { CHECK_EVERY } else { PAUSE }) {
                Ok(CheckerCommand::RenewOverview) => self.renew_overview(),
                Ok(CheckerCommand::CheckAllDays) => {
                    self.next_round = Instant::now();
                    self.renew_overview()
                }
                Err(RecvTimeoutError::Timeout) => self.check_next_day(),
                Ok(CheckerCommand::Stop) | Err(RecvTimeoutError::Disconnected) => return,
            };
            if let Err(error) = done {
                tracing::debug!("cannot read the history: {error}");
                // The writer asks for an overview when the file is in order again.
                (self.unchecked_days, self.next_round) = (0..0, Instant::now());
                if error.may_be_damage() {
                    let _ = self.state.writer.send(WriterCommand::Examine);
                }
            }
        }
    }

    fn renew_overview(&mut self) -> Result<(), FileError> {
        let (now, configured) = (self.state.clock.lock().time, self.state.configured.lock().clone());
        let made = with_retries(|| {
            let source = StoredHistory::open(&self.path)?;
            Ok((Overview::make(&source, &configured, now, &TimeZone::system())?, source.index.days()))
        });
        let (overview, days) = made.inspect_err(|_| *self.state.overview.lock() = None)?;
        let is_round_due = overview.has_met_damage || Instant::now() >= self.next_round;
        *self.state.overview.lock() = Some(Arc::new(overview));
        if is_round_due && self.unchecked_days.is_empty() {
            (self.unchecked_days, self.next_round) = (days, Instant::now() + CHECK_EVERY);
        }
        Ok(())
    }

    fn check_next_day(&mut self) -> Result<(), FileError> {
        let Some(day) = self.unchecked_days.next_back() else { return Ok(()) };
        if !with_retries(|| HistoryFile::is_day_sound(&self.path, day))? {
            let _ = self.state.writer.send(WriterCommand::Mend(day));
            self.has_found_damage = true;
        }
        // A row whose time has been hit may be out of order in its table, where mending a day does not reach it.
        if self.unchecked_days.is_empty() && std::mem::take(&mut self.has_found_damage) {
            let _ = self.state.writer.send(WriterCommand::Examine);
        }
        Ok(())
    }
}
