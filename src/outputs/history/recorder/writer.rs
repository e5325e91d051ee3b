//! The thread that writes the file, so that a slow or hung disk holds up nothing else.

use std::path::PathBuf;
use std::sync::Arc;
use std::sync::mpsc::{Receiver, RecvTimeoutError};
use std::time::{Duration, Instant};

use jiff::tz::TimeZone;
use tokio::sync::oneshot;

use super::health::HistoryHealth;
use super::queue::WriteQueue;
use crate::outputs::history::{
    ClockState, Configured, FileError, HistoryFile, LastKnown, Overview, damaged_files, set_aside,
};
use crate::util::shared::Shared;

/// How soon a write that has failed is tried again, and a damaged file that has been moved away is noticed.
const RETRY: Duration = Duration::from_secs(20);

pub enum WriterCommand {
    /// Write what waits.
    Write,
    /// The config or the time has changed.
    Review,
    /// Write what waits, and end. The sender is dropped when that is done.
    Stop(oneshot::Sender<()>),
}

/// What the writer shares with the task that fills the queue, and with those who ask how it is doing.
#[derive(Clone, Default)]
pub struct RecorderState {
    pub queue: Shared<WriteQueue>,
    pub clock: Shared<ClockState>,
    pub configured: Shared<Arc<Configured>>,
    pub health: Shared<HistoryHealth>,
    pub overview: Shared<Option<Arc<Overview>>>,
}

pub struct Writer {
    path: PathBuf,
    state: RecorderState,
    /// Whether the last write that was due has still to be made.
    is_behind: bool,
    has_days_to_pack: bool,
    is_overview_old: bool,
}

impl Writer {
    pub fn new(path: PathBuf, state: RecorderState) -> Self {
        Self { path, state, is_behind: false, has_days_to_pack: true, is_overview_old: false }
    }

    pub fn run(mut self, opened: oneshot::Sender<LastKnown>, commands: &Receiver<WriterCommand>) {
        self.attempt(|writer| HistoryFile::open_or_create(&writer.path).map(drop));
        // Apart, since a file that cannot be written may still be read.
        let last_known = HistoryFile::open(&self.path).and_then(|mut file| file.last_known());
        let _ = opened.send(last_known.unwrap_or_default());
        self.attempt(Self::check);
        loop {
            let has_failed = self.state.health.lock().problem.is_some();
            let has_work = self.is_overview_old || (self.has_days_to_pack && !has_failed);
            match commands.recv_timeout(if has_work { Duration::ZERO } else { RETRY }) {
                Ok(WriterCommand::Write) => {
                    (self.is_behind, self.is_overview_old) = (true, true);
                    self.attempt(Self::write);
                }
                Ok(WriterCommand::Review) => self.is_overview_old = true,
                Ok(WriterCommand::Stop(_done)) => {
                    self.attempt(Self::write);
                    return;
                }
                Err(RecvTimeoutError::Disconnected) => return,
                Err(RecvTimeoutError::Timeout) if self.has_days_to_pack && !has_failed => {
                    self.attempt(Self::pack);
                }
                Err(RecvTimeoutError::Timeout) if self.is_overview_old => self.renew_overview(),
                Err(RecvTimeoutError::Timeout) if has_failed => {
                    self.is_overview_old =
                        self.attempt(if self.is_behind { Self::write } else { Self::check }).is_some();
                }
                Err(RecvTimeoutError::Timeout) => self.count_damaged_files(),
            }
        }
    }

    fn check(&mut self) -> Result<(), FileError> {
        HistoryFile::open_or_create(&self.path)?.try_writing()
    }

    fn write(&mut self) -> Result<(), FileError> {
        let mut file = HistoryFile::open_or_create(&self.path)?;
        let clock = self.state.clock.lock().clone();
        let entries = self.state.queue.lock().take();
        match file.append(&entries, &clock) {
            Ok(has_days_to_pack) => (self.has_days_to_pack, self.is_behind) = (has_days_to_pack, false),
            Err(error) => {
                self.state.queue.lock().put_back(entries);
                return Err(error);
            }
        }
        self.state.health.lock().last_write = Some(clock.time);
        Ok(())
    }

    fn pack(&mut self) -> Result<(), FileError> {
        let now = self.state.clock.lock().time;
        self.has_days_to_pack = HistoryFile::open_or_create(&self.path)?.catch_up(now)?;
        Ok(())
    }

    fn renew_overview(&mut self) {
        self.is_overview_old = false;
        let (now, configured) = (self.state.clock.lock().time, self.state.configured.lock().clone());
        let made = Overview::make(&self.path, &configured, now, &TimeZone::system());
        match &made {
            Err(FileError::Damaged(how)) => {
                self.is_overview_old = self.attempt(|writer| writer.replace_damaged(how)).is_some();
            }
            Err(error) => tracing::debug!("cannot read the history: {error}"),
            Ok(_) => {}
        }
        *self.state.overview.lock() = made.ok().map(Arc::new);
    }

    fn replace_damaged(&mut self, how: &str) -> Result<(), FileError> {
        let now = jiff::Timestamp::now().as_second();
        let kept_as = set_aside(&self.path, now).map_err(|error| {
            std::io::Error::other(format!("it is damaged ({how}), and cannot be set aside: {error}"))
        })?;
        tracing::error!("the history is damaged ({how}): it is kept as {}, and a new one begins", kept_as.display());
        self.check()
    }

    /// Does the work, on a new file if this one is damaged, and tells the log and the health how it went.
    fn attempt<T>(&mut self, work: impl Fn(&mut Self) -> Result<T, FileError>) -> Option<T> {
        self.state.health.lock().busy_since = Some(Instant::now());
        let result = match work(self) {
            Err(FileError::Damaged(how)) => self.replace_damaged(&how).and_then(|()| work(self)),
            result => result,
        };
        self.note(result.as_ref().err().map(FileError::to_string));
        result.ok()
    }

    fn note(&self, problem: Option<String>) {
        self.count_damaged_files();
        let mut health = self.state.health.lock();
        health.busy_since = None;
        let before = std::mem::replace(&mut health.problem, problem.clone());
        drop(health);
        match problem {
            _ if problem == before => {}
            Some(problem) => tracing::error!("cannot write the history to {}: {problem}", self.path.display()),
            None => tracing::info!("the history can be written again"),
        }
    }

    fn count_damaged_files(&self) {
        let files = damaged_files(&self.path);
        self.state.health.lock().damaged_files = files;
    }
}
