//! The output: what was measured and on what, then a Markdown table with a row for each workload as it ends.

use std::path::Path;
use std::time::Duration;

use quorate_harness::Cluster;

use crate::load::Sample;
use crate::options::Options;
use crate::workload::{Target, Workload};
use crate::{Error, machine};

const NAME_WIDTH: usize = 32;
const COLUMNS: [&str; 5] = ["requests/s", "p50 ms", "p99 ms", "server CPU µs", "generator CPU µs"];

pub struct Figures {
    pub sample: Sample,
    /// Of all nodes together.
    pub server_cpu: Duration,
    pub generator_cpu: Duration,
    /// The node that was picked as a follower may then have led for part of the time.
    pub saw_election: bool,
}

pub fn heading(options: &Options, binary: &Path, cluster: &Cluster) {
    let Options { connections, duration, warm_up, .. } = options;
    println!("Server:  {}, {} nodes with default settings", binary.display(), cluster.nodes().len());
    machine(cluster);
    println!("Load:    {connections} HTTP/1.1 connections for {duration:?}, after {warm_up:?} of warm-up");
    println!("CPU:     per request; the server's is that of all nodes together\n");
    line("workload", COLUMNS.map(str::to_owned));
    line(&"-".repeat(NAME_WIDTH), COLUMNS.map(|column| "-".repeat(column.chars().count() - 1) + ":"));
}

pub fn machine(cluster: &Cluster) {
    let known = |fact: Option<String>| fact.unwrap_or_else(|| "unknown".into());
    let (cores, model) = (known(machine::cores().map(|cores| cores.to_string())), known(machine::cpu_model()));
    println!("Machine: {cores} cores of {model}, shared by the nodes and the load generator");
    println!("Disk:    {}", known(machine::file_system(cluster.dir())));
}

pub fn row(workload: &Workload, Figures { sample, server_cpu, generator_cpu, saw_election }: &Figures) {
    let latency = |percent| format!("{:.2}", sample.percentile(percent).as_secs_f64() * 1e3);
    let cost = |cpu: &Duration| format!("{:.1}", cpu.as_secs_f64() * 1e6 / sample.requests() as f64);
    let rate = format!("{:.0}", sample.per_second());
    line(&title(workload), [rate, latency(50), latency(99), cost(server_cpu), cost(generator_cpu)]);
    if *saw_election {
        eprintln!("warning: there was an election during {}", workload.name);
    }
}

pub fn failure(workload: &Workload, error: &Error) {
    line(&title(workload), COLUMNS.map(|_| "failed".to_owned()));
    eprintln!("{} failed: {error}", workload.name);
}

fn title(workload: &Workload) -> String {
    let target = match workload.target {
        Target::Follower => "a follower",
        Target::EveryNode => "all nodes",
    };
    format!("{} on {target}", workload.name)
}

fn line(name: &str, cells: [String; COLUMNS.len()]) {
    print!("| {name:NAME_WIDTH$} |");
    for (cell, column) in cells.iter().zip(COLUMNS) {
        print!(" {cell:>width$} |", width = column.chars().count());
    }
    println!();
}
