//! The thread that writes the file, so that a slow or hung disk holds up nothing else.

use std::fs::File;
use std::os::unix::fs::MetadataExt;
use std::path::PathBuf;
use std::sync::mpsc::{Receiver, RecvTimeoutError};
use std::time::{Duration, Instant};

use nix::fcntl::{Flock, FlockArg};
use tokio::sync::oneshot;

use super::state::{CheckerCommand, RecorderState, WriterCommand};
use crate::outputs::history::{FileError, HistoryFile, Keeper, LastKnown, SetAside, date_of};
use crate::util::files::with_ending;
use crate::util::heap;

/// How soon a write that has failed is tried again, and a change to the file or beside it is noticed.
const RETRY: Duration = Duration::from_secs(20);
/// A repair that fails may have written until the disk was full, so it waits this many times as long as it took.
const RETRY_FACTOR: u32 = 50;

pub struct Writer {
    path: PathBuf,
    state: RecorderState,
    keeper: Keeper,
    /// Whether the last write that was due has still to be made.
    is_behind: bool,
    next_try: Instant,
    /// The file's inode and length after our last work on it.
    last_seen: Option<(u64, u64)>,
    /// Tells another daemon that this one records here.
    claim: Option<Flock<File>>,
}

impl Writer {
    pub fn new(path: PathBuf, state: RecorderState) -> Self {
        Self {
            keeper: Keeper::new(&path),
            path,
            state,
            is_behind: false,
            next_try: Instant::now(),
            last_seen: None,
            claim: None,
        }
    }

    pub fn run(mut self, opened: oneshot::Sender<LastKnown>, commands: &Receiver<WriterCommand>) {
        // Polling waits for this, so it comes before an upgrade or a repair, which may take minutes.
        let now = self.state.clock.lock().time;
        let _ = opened.send(self.keeper.last_known(now));
        self.attempt(Self::check);
        loop {
            let has_failed = self.state.health.lock().problem.is_some();
            match commands.recv_timeout(RETRY) {
                Ok(WriterCommand::Write) => self.attempt(Self::write),
                Ok(WriterCommand::Mend(day)) => self.attempt(|writer| writer.mend(day)),
                Ok(WriterCommand::Examine) => self.attempt(|writer| writer.keeper.salvage_if_damaged()),
                Ok(WriterCommand::TakeIn(backup, done)) => self.attempt(|writer| {
                    let taken = writer.keeper.take_in(&backup, None).map(drop);
                    // Before the backup hears of it, or that would ask again.
                    writer.state.health.lock().awaits_backup = writer.keeper.awaits_backup;
                    let _ = done.send(taken.as_ref().map(|_| ()).map_err(FileError::to_string));
                    taken.map(|()| true)
                }),
                Ok(WriterCommand::Stop(_done)) => {
                    self.attempt(Self::write);
                    // Before the stop is told, or the next writer would find it taken.
                    self.claim = None;
                    return;
                }
                Err(RecvTimeoutError::Disconnected) => return,
                Err(RecvTimeoutError::Timeout) if Instant::now() < self.next_try => {}
                Err(RecvTimeoutError::Timeout) if self.is_behind => self.attempt(Self::write),
                Err(RecvTimeoutError::Timeout) if has_failed || self.inode_and_length() != self.last_seen => {
                    self.attempt(Self::check)
                }
                Err(RecvTimeoutError::Timeout) => self.note_other_files_and_daemons(),
            }
        }
    }

    fn check(&mut self) -> Result<bool, FileError> {
        self.keeper.with_file(HistoryFile::try_writing).map(|()| true)
    }

    fn write(&mut self) -> Result<bool, FileError> {
        let (clock, entries) = (self.state.clock.lock().clone(), self.state.queue.lock().take());
        let written = self.keeper.append(&entries, &clock);
        self.is_behind = written.is_err();
        match written {
            Ok(()) => self.state.health.lock().last_write = Some(clock.time),
            Err(_) => self.state.queue.lock().put_back(entries),
        }
        written.map(|()| true)
    }

    fn mend(&mut self, day: i64) -> Result<bool, FileError> {
        let is_mended = self.keeper.with_file(|file| file.mend_day(day))?;
        if is_mended {
            let date = date_of(day);
            tracing::warn!(
                "the stored readings of {date} were damaged or edited, and have been mended from their copy"
            );
            self.state.health.lock().mended_days += 1;
        }
        Ok(is_mended)
    }

    /// Does the work, and tells the log and the health how it went. Work that gives true has the overview renewed.
    fn attempt(&mut self, work: impl FnOnce(&mut Self) -> Result<bool, FileError>) {
        let started = Instant::now();
        self.state.health.lock().busy_since = Some(started);
        let done = work(self);
        let has_worked_in_vain = done.as_ref().is_err_and(|error| !error.is_locked());
        self.next_try = if has_worked_in_vain { started + RETRY_FACTOR * started.elapsed() } else { started };
        heap::return_free_memory();
        self.last_seen = self.inode_and_length();
        self.note_other_files_and_daemons();
        let mut health = self.state.health.lock();
        let is_first = !std::mem::replace(&mut health.is_ready, true);
        (health.busy_since, health.awaits_backup) = (None, self.keeper.awaits_backup);
        // Other work that goes well does not make up for the write.
        let problem =
            done.as_ref().err().map(FileError::to_string).or(health.problem.clone().filter(|_| self.is_behind));
        let before = std::mem::replace(&mut health.problem, problem.clone());
        drop(health);
        match problem {
            _ if problem == before => {}
            Some(problem) => tracing::error!("cannot write the history to {}: {problem}", self.path.display()),
            None => tracing::info!("the history can be written again"),
        }
        // A file that cannot be written may still be read.
        if is_first || done.is_ok_and(|has_changed| has_changed) {
            let _ = self.state.checker.send(CheckerCommand::RenewOverview);
        }
    }

    fn inode_and_length(&self) -> Option<(u64, u64)> {
        self.path.metadata().ok().map(|file| (file.ino(), file.len()))
    }

    fn note_other_files_and_daemons(&mut self) {
        let faults = SetAside::faults_beside(&self.path);
        let mut is_shared = false;
        if self.claim.is_none() && self.last_seen.is_some() {
            let file = File::options().create(true).append(true).open(with_ending(&self.path, ".lock"));
            match file.map(|file| Flock::lock(file, FlockArg::LockExclusiveNonblock)) {
                Ok(Ok(claim)) => self.claim = Some(claim),
                Ok(Err((_, error))) => is_shared = error == nix::Error::EWOULDBLOCK,
                Err(_) => {}
            }
        }
        let mut health = self.state.health.lock();
        if is_shared && !health.is_shared {
            tracing::warn!("another exporter records in {} too: give each its own `history`", self.path.display());
        }
        (health.faults, health.is_shared) = (faults, is_shared);
    }
}
