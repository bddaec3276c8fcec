//! The `quorate` binary. It holds no rule about tokens.
//!
//! [`cli`] is what a person runs at a terminal, and [`node`] is the server that `quorate serve` starts. `cli` may use
//! `node`, and never the other way round. Both read files through [`text_file`], and [`escape`] what they print.

mod cli;
mod escape;
mod node;
mod text_file;

use std::process::ExitCode;

fn main() -> ExitCode {
    cli::run()
}
