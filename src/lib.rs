//! Prometheus exporter for Carlo Gavazzi energy meters.

#[allow(dead_code, unused_imports)]
mod web;
