//! The parties to stories about TLS. Those that also play in process are in `tests/actors`.

pub mod authority;
pub mod secured;
