//! JSON for scripts, under `/api`.

mod answer;
mod meters;
mod report;
mod usage;

use axum::Router;
use axum::http::StatusCode;
use axum::middleware::map_response;
use axum::response::Response;
use axum::routing::{any, get};

pub(super) use self::usage::Usage;
use crate::outputs::history::HistoryHandle;
use crate::store::Store;

pub(super) fn router(history: HistoryHandle, usage: Usage) -> Router<Store> {
    let unknown = async || answer::error(StatusCode::NOT_FOUND, "no such path: /api/v1/meters lists the meters");
    Router::new()
        .route("/api/v1/meters", get(meters::list))
        .route("/api/v1/meters/{*name}", get(meters::one))
        .route("/api/v1/report", get(move |uri| report::report(history.clone(), uri)))
        .method_not_allowed_fallback(async || answer::error(StatusCode::METHOD_NOT_ALLOWED, "read-only: use GET"))
        .route("/api/{*unknown}", any(unknown))
        .route_layer(map_response(move |response: Response| {
            usage.count(response.status());
            std::future::ready(response)
        }))
}
