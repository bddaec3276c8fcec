//! The `quorate` binary, less its `main`. It holds no rule about tokens.
//!
//! `cli` is what a person runs at a terminal, and `node` is the server that `quorate serve` starts. `cli` may use
//! `node`, and never the other way round. Both read files through `text_file`, and `escape` what they print.
//!
//! It is a library so that `tests/rules` can make a [`Plan`] from the same settings, with the same defaults, as a node.

mod cli;
mod escape;
mod node;
mod text_file;
mod toml_json;

pub use cli::run;
pub use node::settings::{BOOTSTRAP_PASSWORD, Flags, Plan, variable};
