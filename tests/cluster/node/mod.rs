//! The `quorate serve` process: its settings, TLS, metrics and telemetry.

pub mod metrics;
mod settings;
mod telemetry;
mod tls;
