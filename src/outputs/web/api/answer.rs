//! Answers in JSON, for success and failure alike.

use axum::body::Body;
use axum::http::{StatusCode, header};
use axum::response::{IntoResponse, Response};
use serde_json::{Value, json};

pub fn json(body: &Value) -> Response {
    of_type("application/json", format!("{body}\n").into())
}

pub fn of_type(content_type: &'static str, body: Body) -> Response {
    let headers = [
        (header::CONTENT_TYPE, content_type),
        (header::CACHE_CONTROL, "no-store"),
        (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
    ];
    (headers, body).into_response()
}

pub fn error(status: StatusCode, message: &str) -> Response {
    (status, json(&json!({ "error": message }))).into_response()
}
