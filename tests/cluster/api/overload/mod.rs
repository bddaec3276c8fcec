//! A node that is asked for more than it has: more writes, more memory for bodies, more connections.
//!
//! These tests judge order and outcome. `bench/` measures how long things take.

mod bodies;
mod caller;
mod connections;
mod writes;

use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use tokio::sync::{Mutex, MutexGuard};

/// Keeps two floods from running at once, which would starve the other tests, and makes room for their sockets.
async fn one_flood_at_a_time() -> MutexGuard<'static, ()> {
    static FLOOD: Mutex<()> = Mutex::const_new(());
    let hard = getrlimit(Resource::Nofile).maximum;
    setrlimit(Resource::Nofile, Rlimit { current: hard, maximum: hard }).unwrap();
    FLOOD.lock().await
}
