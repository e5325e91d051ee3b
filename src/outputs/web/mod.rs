//! HTTP: a server that is safe to expose, and its read-only routes.

mod api;
mod auth;
mod config;
mod connections;
mod routes;
mod server;
#[cfg(test)]
mod server_tests;
mod service;
mod status;
mod tls;

pub(crate) use config::{WebConfig, WebConfigError};
pub(crate) use server::Server;
pub(crate) use service::Web;
