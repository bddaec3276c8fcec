//! A release build aborts on a panic, as when the harness gives up waiting, and so runs no destructor to end a server.

use std::fs;

use rustix::process::{Pid, Signal, kill_process};

use crate::usage;

/// Makes a panic kill this process's children first. Their folders stay, with the logs.
pub fn prevent() {
    let report = std::panic::take_hook();
    std::panic::set_hook(Box::new(move |panic| {
        for child in children().filter_map(|pid| Pid::from_raw(pid.cast_signed())) {
            // It fails only if the child has already ended.
            let _ = kill_process(child, Signal::KILL);
        }
        report(panic);
    }));
}

fn children() -> impl Iterator<Item = u32> {
    let entries = fs::read_dir("/proc").into_iter().flatten().flatten();
    let pids = entries.filter_map(|entry| entry.file_name().to_str()?.parse().ok());
    pids.filter(|pid| usage::parent(*pid) == Some(std::process::id()))
}
