//! Storage is tested on real files, through the traits that openraft calls.

mod apply_once;
mod conformance;
mod damage;
mod fixture;
mod folder;
mod log;
mod snapshot;
mod torn_tail;
