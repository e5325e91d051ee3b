//! What the recorder's task and its two threads share, and what other outputs see of it.

use std::path::PathBuf;
use std::sync::Arc;
use std::sync::mpsc::Sender;

use tokio::sync::oneshot;

use super::health::HistoryHealth;
use super::queue::WriteQueue;
use crate::outputs::history::{ClockState, Configured, Overview, StoredHistory};
use crate::util::shared::Shared;

pub enum WriterCommand {
    /// Write what waits.
    Write,
    /// A day's two forms differ.
    Mend(i64),
    /// A read has failed as if the file were damaged.
    Examine,
    /// Add what this backup has. The sender is told how that went.
    TakeIn(Box<StoredHistory>, Sender<Result<(), String>>),
    /// Write what waits, and end. The sender is dropped when that is done.
    Stop(oneshot::Sender<()>),
}

pub enum CheckerCommand {
    /// The file, the config or the time has changed.
    RenewOverview,
    /// Somebody has met damage.
    CheckAllDays,
    Stop,
}

#[derive(Clone)]
pub struct RecorderState {
    pub queue: Shared<WriteQueue>,
    pub clock: Shared<ClockState>,
    pub configured: Shared<Arc<Configured>>,
    pub health: Shared<HistoryHealth>,
    pub overview: Shared<Option<Arc<Overview>>>,
    pub writer: Sender<WriterCommand>,
    pub checker: Sender<CheckerCommand>,
}

/// It gives None while the history is off, and never waits for a disk.
pub type HistoryHandle = Arc<dyn Fn() -> Option<HistoryView> + Send + Sync>;

pub struct HistoryView {
    pub path: PathBuf,
    pub configured: Arc<Configured>,
    /// None until the file has been read.
    pub overview: Option<Arc<Overview>>,
    /// What the user should know, although readings are being recorded.
    pub notices: Vec<String>,
    /// Whether the file has been opened, and put right where it can be.
    pub is_ready: bool,
    /// Whether readings have been lost that a backup may still have.
    pub awaits_backup: bool,
    state: RecorderState,
}

impl HistoryView {
    pub(super) fn of(state: &RecorderState) -> Self {
        let (configured, overview) = (state.configured.lock().clone(), state.overview.lock().clone());
        let health = state.health.lock();
        let (path, notices, is_ready, awaits_backup) =
            (health.path.clone(), health.notices(), health.is_ready, health.awaits_backup);
        Self { path, configured, overview, notices, is_ready, awaits_backup, state: state.clone() }
    }

    pub fn report_damage(&self) {
        let _ = self.state.checker.send(CheckerCommand::CheckAllDays);
    }

    /// Waits until the writer has added what the backup has.
    pub fn take_in(&self, backup: StoredHistory) -> Result<(), String> {
        let (done, outcome) = std::sync::mpsc::channel();
        let _ = self.state.writer.send(WriterCommand::TakeIn(Box::new(backup), done));
        outcome.recv().unwrap_or_else(|_| Err("the history has been switched off".to_owned()))
    }
}
