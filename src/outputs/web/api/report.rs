//! `report` over HTTP, with the command's options as a query.

use std::collections::HashSet;
use std::io::ErrorKind;
use std::time::{Duration, Instant};

use axum::body::Body;
use axum::http::{HeaderValue, StatusCode, Uri, header};
use axum::response::{IntoResponse, Response};
use clap::ValueEnum;
use percent_encoding::percent_decode_str;
use tokio::sync::{Semaphore, mpsc};
use tokio::time::timeout;

use super::answer;
use crate::outputs::history::{Format, HistoryHandle, Query, Report, ReportError, Style, local_today, parse_date};
use crate::util::heap;
use crate::util::text::suggest;

const MOST_ROWS: usize = 100_000;
const KEYS: [&str; 8] = ["name", "month", "from", "to", "by", "format", "decimal-comma", "bom"];
/// Tells Excel that a file is UTF-8.
const BOM: &str = "\u{FEFF}";

/// A report keeps its turn until it has been sent, which bounds the processor and memory that requests can take.
static TURNS: Semaphore = Semaphore::const_new(2);
/// For how long a request waits for a turn, and after how many seconds it is told to come back.
const LONGEST_WAIT: Duration = Duration::from_secs(5);
const RETRY_AFTER: HeaderValue = HeaderValue::from_static("10");
/// A client that reads more slowly than this is cut off, so that others get their turn.
const LONGEST_DOWNLOAD: Duration = Duration::from_secs(600);

struct ReportRequest {
    query: Query,
    style: Style,
    has_bom: bool,
}

pub async fn report(history: HistoryHandle, uri: Uri) -> Response {
    let ReportRequest { query, style, has_bom } = match parse(uri.query().unwrap_or_default()) {
        Ok(request) => request,
        Err(problem) => return answer::error(StatusCode::BAD_REQUEST, &problem),
    };
    let Some(view) = history() else {
        return answer::error(StatusCode::NOT_FOUND, "the history is off: set `history` in the config");
    };
    let Ok(turn) = timeout(LONGEST_WAIT, TURNS.acquire()).await else {
        let busy = answer::error(StatusCode::SERVICE_UNAVAILABLE, "other reports are being made: try again in 10 s");
        return ([(header::RETRY_AFTER, RETRY_AFTER)], busy).into_response();
    };
    // It is worked out and printed on another thread, because this one also serves `/metrics`.
    let made = tokio::task::spawn_blocking(move || {
        let made = Report::make(&view.path, &view.configured, &query, &local_today(), MOST_ROWS);
        if matches!(&made, Err(ReportError::File(error)) if error.may_be_damage()) {
            view.report_damage();
        }
        made.map(|report| (report, turn))
    });
    let (report, turn) = match made.await {
        Ok(Ok(made)) => made,
        Ok(Err(ReportError::BadQuery(problem))) => return answer::error(StatusCode::BAD_REQUEST, &problem),
        Ok(Err(ReportError::Unknown(problem))) => return answer::error(StatusCode::NOT_FOUND, &problem),
        Ok(Err(ReportError::File(error))) => {
            return answer::error(StatusCode::SERVICE_UNAVAILABLE, &format!("cannot read the history: {error}"));
        }
        Err(error) => return answer::error(StatusCode::INTERNAL_SERVER_ERROR, &error.to_string()),
    };
    let (first, last) = report.days();
    let (content_type, disposition) = match style.format {
        Format::Json => ("application/json", "inline".to_owned()),
        Format::Table => ("text/plain; charset=utf-8", "inline".to_owned()),
        Format::Csv => ("text/csv; charset=utf-8", format!("attachment; filename=\"energy-{first}-to-{last}.csv\"")),
    };
    let (sender, mut chunks) = mpsc::channel(2);
    tokio::task::spawn_blocking(move || {
        send(has_bom.then(|| BOM.to_owned()).into_iter().chain(report.print(style)), &sender);
        heap::return_free_memory();
        drop(turn);
    });
    let body = Body::from_stream(futures_util::stream::poll_fn(move |context| chunks.poll_recv(context)));
    ([(header::CONTENT_DISPOSITION, disposition)], answer::of_type(content_type, body)).into_response()
}

/// Ends when the client has gone. An error cuts the connection, so that half a report does not pass for a whole one.
fn send(chunks: impl Iterator<Item = String>, sender: &mpsc::Sender<std::io::Result<String>>) {
    let started = Instant::now();
    for chunk in chunks {
        let is_late = started.elapsed() > LONGEST_DOWNLOAD;
        if sender.blocking_send(if is_late { Err(ErrorKind::TimedOut.into()) } else { Ok(chunk) }).is_err() || is_late {
            return;
        }
    }
}

fn parse(query: &str) -> Result<ReportRequest, String> {
    let style = Style { format: Format::Json, decimal_comma: false };
    let mut request = ReportRequest { query: Query::default(), style, has_bom: false };
    let mut given = HashSet::new();
    for pair in query.split('&').filter(|pair| !pair.is_empty()) {
        let (key, value) = pair.split_once('=').unwrap_or((pair, ""));
        let value = value.replace('+', " ");
        let value = percent_decode_str(&value).decode_utf8().map_err(|_| "it is not percent-encoded UTF-8".to_owned());
        value
            .and_then(|value| request.set(key, &value, &mut given))
            .map_err(|problem| format!("`{key}`: {problem}"))?;
    }
    Ok(request)
}

impl ReportRequest {
    fn set(&mut self, key: &str, value: &str, given: &mut HashSet<String>) -> Result<(), String> {
        match key {
            "name" | "meter" => {
                // A form sends an empty one for all.
                self.query.names.extend((!value.is_empty()).then(|| value.to_owned()));
            }
            _ if !given.insert(key.replace('_', "-")) => {
                return Err("it cannot be used multiple times: only `name` can".to_owned());
            }
            "month" => self.query.month = Some(value.parse()?),
            "from" => self.query.from = Some(parse_date(value)?),
            "to" => self.query.to = Some(parse_date(value)?),
            "by" => self.query.by = choice(value)?,
            "format" => self.style.format = choice(value)?,
            "decimal-comma" | "decimal_comma" => self.style.decimal_comma = flag(value)?,
            "bom" => self.has_bom = flag(value)?,
            _ => return Err(format!("there is no such option: {}", suggest(key, &KEYS))),
        }
        Ok(())
    }
}

fn choice<T: ValueEnum>(value: &str) -> Result<T, String> {
    T::from_str(value, true).map_err(|_| {
        let choices = Vec::from_iter(T::value_variants().iter().filter_map(T::to_possible_value));
        format!("{value:?} is not one of {}", Vec::from_iter(choices.iter().map(|it| it.get_name())).join(", "))
    })
}

fn flag(value: &str) -> Result<bool, String> {
    match value {
        "" | "1" | "true" | "on" | "yes" => Ok(true),
        "0" | "false" | "off" | "no" => Ok(false),
        _ => Err("write true or false".to_owned()),
    }
}
