//! How the recording is doing, for `/metrics` and the status page.

use std::path::PathBuf;
use std::time::{Duration, Instant};

use super::queue::WriteQueue;
use crate::outputs::history::{SetAside, time_in_words};
use crate::store::{MetricSample, OutputHealth};

/// No write takes this long on a sound disk.
const HUNG_AFTER: Duration = Duration::from_secs(120);

#[derive(Default)]
pub struct HistoryHealth {
    pub path: PathBuf,
    /// Why the file cannot be written.
    pub problem: Option<String>,
    pub busy_since: Option<Instant>,
    pub last_write: Option<i64>,
    pub is_ready: bool,
    /// The files that have been set aside for a fault, and are still there.
    pub faults: Vec<(SetAside, PathBuf)>,
    pub mended_days: u64,
    pub awaits_backup: bool,
    /// Whether another daemon records in the same file.
    pub is_shared: bool,
    /// The seconds by which readings are stamped ahead of the host's clock.
    pub clock_lead: f64,
}

impl HistoryHealth {
    pub fn report(&self, queue: &WriteQueue) -> OutputHealth {
        let is_hung = self.busy_since.is_some_and(|since| since.elapsed() > HUNG_AFTER);
        let problem = self
            .problem
            .as_deref()
            .or(is_hung.then_some("the disk does not answer, or an upgrade or a repair takes long"));
        let written = self
            .last_write
            .map_or("not written yet".to_owned(), |time| format!("last written {}", time_in_words(time)));
        OutputHealth {
            key: "history",
            title: "History",
            summary: format!("{}, {written}", self.path.display()),
            problem: problem.map(|problem| {
                format!("cannot write the history: {problem}. Readings wait in memory, and a restart loses them")
            }),
            metrics: self.metrics(queue),
        }
    }

    fn metrics(&self, queue: &WriteQueue) -> Vec<MetricSample> {
        let mut metrics = vec![
            MetricSample::new(
                "gavazzi_exporter_history_readings_waiting",
                "Readings in memory that have not been written yet.",
                queue.readings() as f64,
            ),
            MetricSample::new(
                "gavazzi_exporter_history_readings_dropped_total",
                "Readings given up because too many were waiting.",
                queue.dropped as f64,
            ),
            MetricSample::new(
                "gavazzi_exporter_history_damaged_files",
                "Damaged history files that have been set aside, and are still there.",
                self.faults.len() as f64,
            ),
            MetricSample::new(
                "gavazzi_exporter_history_repairs_total",
                "Days whose stored readings were damaged or edited, and have been mended from their copy.",
                self.mended_days as f64,
            ),
        ];
        let help = "When the history was last written.";
        let name = "gavazzi_exporter_history_last_write_timestamp_seconds";
        metrics.extend(self.last_write.map(|time| MetricSample::new(name, help, time as f64)));
        metrics
    }

    /// What the user should know, although readings are being recorded.
    pub fn notices(&self) -> Vec<String> {
        let mut notices = Vec::new();
        for (cause, file) in &self.faults {
            let what = match cause {
                SetAside::Lost => {
                    "The history had vanished, been emptied or gone back in time. What was left of it is kept as"
                }
                _ => "A damaged history was set aside, and all that could be read of it is in use. It is kept as",
            };
            notices.push(format!(
                "{what} {}. Check the disk, and move that file away to end this notice.",
                file.display()
            ));
        }
        if self.awaits_backup && !self.faults.is_empty() {
            let cure = "If you have a backup, run `sudo gavazzi-exporter restore --history-only FOLDER`.";
            notices.push(format!("Stored readings have been lost, and reports mark their time as damaged. {cure}"));
        }
        if self.mended_days > 0 {
            let days = self.mended_days;
            notices.push(format!(
                "Days of the history that had to be mended: {days}. Unless they were edited, replace the disk."
            ));
        }
        if self.is_shared {
            notices.push("Another exporter records in the same history file. Give each its own `history`.".to_owned());
        }
        if self.clock_lead > 0.0 {
            notices.push(format!(
                "This host's clock is at least {} min slow, so the history goes on from its last reading. Set the \
                 clock. If it is right, confirm that by setting it all the same: `sudo date --set '+5 seconds'`.",
                (self.clock_lead / 60.0).ceil()
            ));
        }
        notices
    }
}
