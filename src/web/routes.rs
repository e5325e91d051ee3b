//! The read-only routes. They see the store and nothing else, so no request can reach a bus.

use std::convert::Infallible;

use axum::Router;
use axum::body::Body;
use axum::extract::State;
use axum::http::{StatusCode, header};
use axum::response::IntoResponse;
use axum::routing::get;

use crate::store::{CONTENT_TYPE, Exposition, Store};

pub(crate) fn router(store: Store) -> Router {
    Router::new()
        .route("/metrics", get(metrics))
        .route("/-/healthy", get(healthy))
        .route("/-/ready", get(async || "ready\n"))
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
