//! `report` over HTTP, with the command's options as a query.

use std::collections::HashSet;
use std::convert::Infallible;

use axum::body::Body;
use axum::http::{StatusCode, Uri, header};
use axum::response::{IntoResponse, Response};
use clap::ValueEnum;
use percent_encoding::percent_decode_str;
use tokio::sync::Semaphore;

use super::answer;
use crate::outputs::history::{Format, HistoryHandle, Query, Report, ReportError, Style, local_today, parse_date};
use crate::util::text::suggest;

const MOST_ROWS: usize = 100_000;
const KEYS: [&str; 8] = ["name", "month", "from", "to", "by", "format", "decimal-comma", "bom"];
/// Tells Excel that a file is UTF-8.
const BOM: &str = "\u{FEFF}";

/// One at a time, which bounds the processor and memory that requests can take.
static TURN: Semaphore = Semaphore::const_new(1);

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
    let turn = TURN.acquire().await;
    let made = tokio::task::spawn_blocking(move || {
        let _turn = turn;
        let report = Report::make(&view.path, &view.configured, &query, &local_today(), MOST_ROWS)?;
        Ok((report.days(), report.print(style)))
    });
    let ((first, last), chunks) = match made.await {
        Ok(Ok(made)) => made,
        Ok(Err(ReportError::BadQuery(problem))) => return answer::error(StatusCode::BAD_REQUEST, &problem),
        Ok(Err(ReportError::Unknown(problem))) => return answer::error(StatusCode::NOT_FOUND, &problem),
        Ok(Err(ReportError::File(error))) => {
            return answer::error(StatusCode::SERVICE_UNAVAILABLE, &format!("cannot read the history: {error}"));
        }
        Err(error) => return answer::error(StatusCode::INTERNAL_SERVER_ERROR, &error.to_string()),
    };
    let (content_type, disposition) = match style.format {
        Format::Json => ("application/json", "inline".to_owned()),
        Format::Table => ("text/plain; charset=utf-8", "inline".to_owned()),
        Format::Csv => ("text/csv; charset=utf-8", format!("attachment; filename=\"energy-{first}-to-{last}.csv\"")),
    };
    let chunks = has_bom.then(|| BOM.to_owned()).into_iter().chain(chunks).map(Ok::<_, Infallible>);
    let body = Body::from_stream(futures_util::stream::iter(chunks));
    ([(header::CONTENT_DISPOSITION, disposition)], answer::of_type(content_type, body)).into_response()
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
