//! The read-only routes. They see the store and the history and nothing else, so no request can reach a bus.

use std::convert::Infallible;

use axum::Router;
use axum::body::Body;
use axum::extract::State;
use axum::http::{StatusCode, Uri, header};
use axum::response::{IntoResponse, Response};
use axum::routing::get;

use super::{api, status};
use crate::outputs::history::HistoryHandle;
use crate::store::{CONTENT_TYPE, Exposition, Store};

/// The browser runs no script but ours and loads nothing from elsewhere, whatever a name may hold.
const PAGE_POLICY: &str =
    "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; img-src data:; base-uri 'none'";

pub(crate) fn router(store: Store, history: HistoryHandle, usage: api::Usage) -> Router {
    let api = api::router(history.clone(), usage);
    Router::new()
        .route("/", get(move |store, uri| status_page(store, history.clone(), uri)))
        .route("/status.css", get(async || for_browsers("text/css; charset=utf-8", status::STYLE)))
        .route("/status.js", get(async || for_browsers("text/javascript; charset=utf-8", status::SCRIPT)))
        .route("/metrics", get(metrics))
        .route("/-/healthy", get(healthy))
        .route("/-/ready", get(async || "ready\n"))
        .merge(api)
        .fallback(async || (StatusCode::NOT_FOUND, "Not found. The status page is at /, and metrics at /metrics.\n"))
        .with_state(store)
}

async fn metrics(State(store): State<Store>) -> impl IntoResponse {
    let chunks = Exposition::new(store.snapshot()).map(Ok::<_, Infallible>);
    ([(header::CONTENT_TYPE, CONTENT_TYPE)], Body::from_stream(futures_util::stream::iter(chunks)))
}

async fn healthy(State(store): State<Store>) -> impl IntoResponse {
    if store.is_healthy() {
        (StatusCode::OK, "healthy\n")
    } else {
        (StatusCode::SERVICE_UNAVAILABLE, "a bus task is hung\n")
    }
}

async fn status_page(State(store): State<Store>, history: HistoryHandle, uri: Uri) -> Response {
    match status::render(&store.snapshot(), history(), uri.query().unwrap_or_default()) {
        Ok(html) => for_browsers("text/html; charset=utf-8", html),
        Err(error) => (StatusCode::INTERNAL_SERVER_ERROR, error.to_string()).into_response(),
    }
}

fn for_browsers(content_type: &'static str, body: impl Into<Body>) -> Response {
    let headers = [
        (header::CONTENT_TYPE, content_type),
        (header::CACHE_CONTROL, "no-store"),
        (header::CONTENT_SECURITY_POLICY, PAGE_POLICY),
        (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
    ];
    (headers, body.into()).into_response()
}
