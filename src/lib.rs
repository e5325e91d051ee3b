//! Prometheus exporter for Carlo Gavazzi energy meters.
