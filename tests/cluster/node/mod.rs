//! The `quorate serve` process: its settings, TLS, metrics and telemetry.

pub mod metrics;
mod secret_command;
mod settings;
mod telemetry;
mod tls;
