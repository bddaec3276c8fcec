//! The process around one node: what `quorate serve` sets up before the first request, and takes down after the last.
//!
//! [`serve`] checks the [`settings`], opens the ports ([`listen`], [`tls`]), starts [`logging`] and [`telemetry`], wires
//! replication, the service and the API together, and waits for [`signals`]. The [`allocator`] is chosen here too.
//!
//! Nothing here handles a request, which is the work of `quorate_api` and the crates below it. Nothing here prompts or
//! prints a result either: a node speaks only through its log.

mod allocator;
pub mod listen;
mod logging;
pub mod serve;
pub mod settings;
pub mod signals;
mod telemetry;
mod tls;
