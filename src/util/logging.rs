//! Logs go to standard error, in a form that suits a terminal, a collector or the journal.

use std::io::{IsTerminal, stderr};
use std::os::fd::AsFd;
use std::time::Duration;

use tokio::time::Instant;
use tracing::{Event, Level, Subscriber};
use tracing_subscriber::filter::Targets;
use tracing_subscriber::fmt::format::Writer;
use tracing_subscriber::fmt::{FmtContext, FormatEvent, FormatFields, layer};
use tracing_subscriber::prelude::*;
use tracing_subscriber::registry::LookupSpan;

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
pub enum Format {
    #[value(alias = "logfmt")]
    Text,
    Json,
}

pub fn init(level: Level, format: Format) {
    let filter = Targets::new().with_target(env!("CARGO_CRATE_NAME"), level).with_default(Level::WARN);
    let plain = layer().with_writer(stderr).with_target(false).with_ansi(false).log_internal_errors(false);
    let layer = match (format, is_journal()) {
        (Format::Text, true) => plain.without_time().with_level(false).map_event_format(WithPriority).boxed(),
        (Format::Text, false) => {
            plain.with_ansi(stderr().is_terminal() && std::env::var_os("NO_COLOR").is_none()).boxed()
        }
        (Format::Json, true) => {
            plain.json().flatten_event(true).with_span_list(false).without_time().map_event_format(WithPriority).boxed()
        }
        (Format::Json, false) => plain.json().flatten_event(true).with_span_list(false).boxed(),
    };
    tracing_subscriber::registry().with(layer).with(filter).init();
}

/// systemd names the journal's stream, which a child process may have inherited without writing to it.
pub fn is_journal() -> bool {
    let stream = nix::sys::stat::fstat(stderr().as_fd()).map(|stat| format!("{}:{}", stat.st_dev, stat.st_ino));
    stream.is_ok_and(|stream| std::env::var("JOURNAL_STREAM") == Ok(stream))
}

struct WithPriority<F>(F);

impl<S, N, F> FormatEvent<S, N> for WithPriority<F>
where
    S: Subscriber + for<'a> LookupSpan<'a>,
    N: for<'a> FormatFields<'a> + 'static,
    F: FormatEvent<S, N>,
{
    fn format_event(
        &self,
        context: &FmtContext<'_, S, N>,
        mut writer: Writer<'_>,
        event: &Event<'_>,
    ) -> std::fmt::Result {
        writer.write_str(match *event.metadata().level() {
            Level::ERROR => "<3>",
            Level::WARN => "<4>",
            Level::INFO => "<6>",
            _ => "<7>",
        })?;
        self.0.format_event(context, writer, event)
    }
}

/// Limits the log lines of something that keeps changing state, which would wear out an SD card.
#[derive(Default)]
pub struct Damper {
    since: Option<Instant>,
    lines: u32,
}

impl Damper {
    const LINES: u32 = 12;
    const PER: Duration = Duration::from_secs(3600);

    pub fn allows(&mut self, now: Instant) -> bool {
        if self.since.is_none_or(|since| now >= since + Self::PER) {
            *self = Self { since: Some(now), lines: 0 };
        }
        self.lines = self.lines.saturating_add(1);
        if self.lines == Self::LINES {
            tracing::warn!(
                "the subject of the next line keeps changing state: it is left out of the log for up to an hour"
            );
        }
        self.lines <= Self::LINES
    }
}
