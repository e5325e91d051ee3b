//! How the recording is doing, for `/metrics` and the status page.

use std::path::PathBuf;
use std::time::{Duration, Instant};

use jiff::tz::TimeZone;

use super::queue::WriteQueue;
use crate::outputs::history::local;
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
    pub damaged_files: Vec<PathBuf>,
    /// The seconds by which readings are stamped ahead of the host's clock.
    pub clock_lead: f64,
}

impl HistoryHealth {
    pub fn report(&self, queue: &WriteQueue) -> OutputHealth {
        let is_hung = self.busy_since.is_some_and(|since| since.elapsed() > HUNG_AFTER);
        let problem = self.problem.as_deref().or(is_hung.then_some("the disk does not answer"));
        let written = self.last_write.map_or("not written yet".to_owned(), |time| {
            let time = local(time, &TimeZone::system());
            format!("last written {} {:02}:{:02}", time.date(), time.hour(), time.minute())
        });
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
                self.damaged_files.len() as f64,
            ),
        ];
        let help = "When the history was last written.";
        let name = "gavazzi_exporter_history_last_write_timestamp_seconds";
        metrics.extend(self.last_write.map(|time| MetricSample::new(name, help, time as f64)));
        metrics
    }

    /// What the user should know, although readings are being recorded.
    pub fn notices(&self) -> Vec<String> {
        let damaged = self.damaged_files.iter().map(|file| {
            format!(
                "A damaged history was set aside as {}, and its readings are missing here. Restore a backup or \
                 recover it, and then move it away.",
                file.display()
            )
        });
        let clock = (self.clock_lead > 0.0).then(|| {
            format!(
                "This host's clock is at least {} min slow, so the history goes on from its last reading. Set the \
                 clock. If it is right, restart the exporter.",
                (self.clock_lead / 60.0).ceil()
            )
        });
        damaged.chain(clock).collect()
    }
}
