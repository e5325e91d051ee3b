//! Makes the config's backup each night. Only its own thread touches the folder, so a hung stick holds up nothing else.

use std::path::PathBuf;
use std::sync::Arc;
use std::sync::mpsc::{self, Receiver, RecvTimeoutError};
use std::time::{Duration, Instant};

use anyhow::anyhow;
use futures_util::future::LocalBoxFuture;
use jiff::Timestamp;
use jiff::tz::TimeZone;

use super::last_success::LastSuccess;
use super::write::{Backup, ConfigNotSaved};
use crate::bus_task::Site;
use crate::outputs::history::{FileError, HistoryHandle, HistoryView, local, time_in_words};
use crate::outputs::life_cycle::Output;
use crate::store::{HealthProbe, MetricSample, OutputHealth};
use crate::util::files::folder_of;
use crate::util::heap;
use crate::util::shared::Shared;

/// The local time from which a night's backup is due. The readings of 02:00 have been written by then.
const NIGHTLY_AT: jiff::civil::Time = jiff::civil::time(2, 5, 0, 0);
const LOOK_EVERY: Duration = Duration::from_secs(2);
/// After a backup, the history may take this long to tell that it awaits none any more.
const LEAST_PAUSE: Duration = Duration::from_secs(20);
/// A try that has failed is repeated after this long, or after this many times as long as it took.
const RETRY: Duration = Duration::from_secs(60);
const RETRY_FACTOR: u32 = 20;
/// A bad config stays bad until somebody mends it and reloads, and each try writes to the stick.
const RETRY_OF_CONFIG: Duration = Duration::from_secs(6 * 3600);
/// No step takes this long on a sound medium.
const HUNG_AFTER: Duration = Duration::from_secs(120);

#[derive(Clone, PartialEq)]
struct Target {
    folder: PathBuf,
    config_file: PathBuf,
    history: Option<PathBuf>,
}

#[derive(Default)]
struct BackupHealth {
    last_success: Option<i64>,
    problem: Option<String>,
    is_beside_history: bool,
    /// When the last step ended, while a backup is being made.
    working_since: Option<Instant>,
}

struct Running {
    target: Target,
    health: Shared<BackupHealth>,
    /// Tells the thread of a reload. It ends when this is dropped.
    reloads: mpsc::Sender<()>,
}

pub struct NightlyBackup {
    history: HistoryHandle,
    running: Shared<Option<Running>>,
}

impl NightlyBackup {
    pub fn new(history: HistoryHandle) -> Self {
        Self { history, running: Shared::default() }
    }

    fn start(&self, target: Target) -> Running {
        let (health, (reloads, inbox)) = (Shared::<BackupHealth>::default(), mpsc::channel());
        let worker = Worker { target: target.clone(), history: self.history.clone(), health: health.clone() };
        if let Err(error) = std::thread::Builder::new().name("backup".to_owned()).spawn(move || worker.run(&inbox)) {
            health.lock().problem = Some(format!("its thread cannot be started: {error}"));
        }
        Running { target, health, reloads }
    }
}

impl Output for NightlyBackup {
    fn apply<'a>(&'a mut self, site: &'a Site) -> LocalBoxFuture<'a, anyhow::Result<()>> {
        let (config, mut running) = (&site.config, self.running.lock());
        let target = |folder| Target { folder, config_file: config.path.clone(), history: config.history.to_write() };
        let target = config.backup_folder.clone().map(target);
        match running.as_ref().filter(|running| Some(&running.target) == target.as_ref()) {
            Some(unchanged) => _ = unchanged.reloads.send(()),
            None => *running = target.map(|target| self.start(target)),
        }
        Box::pin(async { Ok(()) })
    }

    fn health(&self) -> HealthProbe {
        let running = self.running.clone();
        Arc::new(move || running.lock().as_ref().map(|running| running.health.lock().report(&running.target)))
    }
}

impl BackupHealth {
    fn report(&self, target: &Target) -> OutputHealth {
        let made = self.last_success.map(|time| format!("last made {}", time_in_words(time)));
        let mut summary = format!("{}, {}", target.folder.display(), made.as_deref().unwrap_or("not made yet"));
        summary
            .extend(self.is_beside_history.then_some(". It is on the same disk as the history, so copy it elsewhere"));
        let is_hung = self.working_since.is_some_and(|since| since.elapsed() > HUNG_AFTER);
        let problem = is_hung.then_some("its disk does not answer").or(self.problem.as_deref());
        let name = "gavazzi_exporter_backup_last_success_timestamp_seconds";
        let help = "When the backup was last written and read back.";
        OutputHealth {
            key: "backup",
            title: "Backup",
            summary,
            problem: problem.map(|problem| format!("cannot back up to {}: {problem}", target.folder.display())),
            metrics: Vec::from_iter(self.last_success.map(|time| MetricSample::new(name, help, time as f64))),
        }
    }
}

/// Whether none has been made since the last night began. One from a clock that was days ahead does not count.
pub(super) fn is_due(last_success: Option<i64>, now: i64, zone: &TimeZone) -> bool {
    let night_of = |time: i64| {
        let time = local(time, zone);
        if time.time() >= NIGHTLY_AT { time.date() } else { time.date().yesterday().unwrap_or(time.date()) }
    };
    last_success.is_none_or(|time| night_of(time) != night_of(now))
}

struct Worker {
    target: Target,
    history: HistoryHandle,
    health: Shared<BackupHealth>,
}

impl Worker {
    fn run(self, reloads: &Receiver<()>) {
        let (mut next_try, mut recorded) = (Instant::now(), None);
        loop {
            // The command may have made one.
            let latest = LastSuccess::time(self.target.history.as_deref(), &self.target.folder);
            if std::mem::replace(&mut recorded, latest) != latest && latest.is_some() {
                let mut health = self.health.lock();
                (health.last_success, health.problem) = (latest, None);
            }
            let view = (self.history)();
            let last_success = self.health.lock().last_success;
            let has_failed = self.health.lock().problem.is_some();
            let is_wanted = has_failed
                || is_due(last_success, Timestamp::now().as_second(), &TimeZone::system())
                || view.as_ref().is_some_and(|it| it.awaits_backup);
            if is_wanted && Instant::now() >= next_try && view.as_ref().is_none_or(|view| view.is_ready) {
                let pause = self.attempt(view.as_ref(), last_success.is_some());
                next_try = Instant::now() + pause;
                heap::return_free_memory();
            }
            match reloads.recv_timeout(LOOK_EVERY) {
                Ok(()) => next_try = Instant::now(),
                Err(RecvTimeoutError::Timeout) => {}
                Err(RecvTimeoutError::Disconnected) => return,
            }
        }
    }

    /// Gives the least time until the next.
    fn attempt(&self, view: Option<&HistoryView>, is_established: bool) -> Duration {
        let started = Instant::now();
        let Target { folder, config_file, history } = self.target.clone();
        let backup = Backup { folder, config_file, history, is_established };
        let progress = || self.health.lock().working_since = Some(Instant::now());
        progress();
        let filled =
            view.filter(|view| view.awaits_backup).map_or(Ok(()), |view| self.fill_history(&backup, view, &progress));
        let written = filled.and_then(|()| backup.write(&progress));
        let is_beside_history = written.is_ok() && backup.is_beside_history();
        match (&written, view) {
            (Ok(written), _) => LastSuccess::note(backup.history.as_deref(), &backup.folder, written.time),
            (Err(error), Some(view)) if error.downcast_ref().is_some_and(FileError::may_be_damage) => {
                view.report_damage()
            }
            (Err(_), _) => {}
        }

        let problem = written.as_ref().err().map(|error| format!("{error:#}"));
        let mut health = self.health.lock();
        let is_news = health.problem != problem;
        let last_success = written.as_ref().ok().map(|written| written.time).or(health.last_success);
        *health = BackupHealth { last_success, problem: problem.clone(), is_beside_history, working_since: None };
        drop(health);
        match (&written, problem) {
            (Ok(written), _) => tracing::info!("backed up to {}: {} bytes", backup.folder.display(), written.bytes),
            (_, Some(problem)) if is_news => {
                tracing::error!("cannot back up to {}: {problem}", backup.folder.display())
            }
            _ => {}
        }
        match written {
            Ok(_) => LEAST_PAUSE,
            Err(error) if error.is::<ConfigNotSaved>() => RETRY_OF_CONFIG,
            Err(_) => RETRY.max(RETRY_FACTOR * started.elapsed()),
        }
    }

    /// Has the history take back what it has lost, if the backup is its own.
    fn fill_history(&self, backup: &Backup, view: &HistoryView, progress: &dyn Fn()) -> anyhow::Result<()> {
        let folder = backup.open_folder();
        let Some(saved) = folder.manifest()?.and_then(|manifest| manifest.history) else { return Ok(()) };
        if backup.open_history()?.is_some_and(|live| live.index.id == saved.id && live.index.awaits_backup) {
            let source = folder.load(&saved, folder_of(&view.path), progress)?;
            // The rest is the history's work, whose own health tells if it hangs.
            self.health.lock().working_since = None;
            view.take_in(source).map_err(|problem| anyhow!("the history cannot take its readings back: {problem}"))?;
            tracing::warn!("the history has got back what the backup in {} has", backup.folder.display());
            progress();
        }
        Ok(())
    }
}
