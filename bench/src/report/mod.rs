//! The output: what was measured and on what, the figures as Markdown tables, and a chart of the ratios.

mod chart;
mod ratio;
mod table;
mod versions;

use std::fs;
use std::path::Path;
use std::time::Duration;

use self::ratio::Ratio;
pub use self::ratio::Target;
use crate::figures::{Figures, Paired};
use crate::options::Options;
use crate::{Error, machine};

#[derive(Default)]
pub struct Report {
    loads: Vec<[String; 5]>,
    facts: Vec<[String; 2]>,
    ratios: Vec<Ratio>,
    notes: Vec<String>,
    failures: Vec<String>,
}

impl Report {
    /// Prints the setting, and fails if a program that the run needs is missing.
    pub fn start(options: &Options, with_peers: bool) -> Result<Self, Error> {
        let Options { connections, streams, rounds, duration, warm_up, .. } = options;
        machine();
        versions::print(options, with_peers)?;
        println!("Load:    {connections} requests in flight, after {warm_up:?} of warm-up");
        println!("         A connection has one over HTTP, and up to {streams} over gRPC");
        println!("Rounds:  {rounds} of {duration:?}, of which the median is shown");
        println!("Latency: at saturation, corrected for the requests that a stall held back");
        println!("CPU:     for each request, of all the system's processes\n");
        Ok(Self::default())
    }

    pub fn load(&mut self, name: &str, figures: &Figures) {
        let ms = |time: Duration| format!("{:.2}", time.as_secs_f64() * 1e3);
        let (rate, cpu) = (format!("{:.0}", figures.per_second), format!("{:.1}", figures.cpu_us));
        self.loads.push([name.to_owned(), rate, ms(figures.p50), ms(figures.p99), cpu]);
    }

    pub fn fact(&mut self, name: impl Into<String>, value: impl Into<String>) {
        let (name, value) = (name.into(), value.into());
        eprintln!("{name}: {value}");
        self.facts.push([name, value]);
    }

    pub fn ratio(&mut self, name: impl Into<String>, value: f64, target: Target) {
        self.ratios.push(Ratio { name: name.into(), value, target });
    }

    /// The median of the rounds' own ratios, with their range.
    pub fn paired(&mut self, name: impl Into<String>, paired: &Paired, target: Target) {
        let name = name.into();
        self.fact(&name, paired.to_string());
        self.ratio(name, paired.median, target);
    }

    /// Says how something was measured.
    pub fn note(&mut self, note: impl Into<String>) {
        let note = note.into();
        if !self.notes.contains(&note) {
            self.notes.push(note);
        }
    }

    /// A failure is kept for the end, so that the other measurements go on.
    pub fn outcome(&mut self, name: &str, outcome: Result<(), Error>) {
        if let Err(error) = outcome {
            eprintln!("{name} failed: {error}");
            self.failures.push(format!("{name} failed: {error}"));
        }
    }

    pub fn finish(self, chart_file: &Path) -> Result<(), Error> {
        print!("{}", table::markdown(["Work", "Requests/s", "p50 ms", "p99 ms", "Server CPU µs"], 1..5, &self.loads));
        print!("{}", table::markdown(["Measure", "Value"], 0..0, &self.facts));
        let ratios: Vec<_> = self.ratios.iter().map(Ratio::cells).collect();
        print!("{}", table::markdown(["Ratio", "Measured", "Target", "Result"], 1..3, &ratios));
        self.notes.iter().for_each(|note| println!("- {note}"));
        if let Some((text, svg)) = chart::draw(&self.ratios) {
            chart_file.parent().map(fs::create_dir_all).transpose()?;
            fs::write(chart_file, svg)?;
            println!("\n{text}\nChart: {}", chart_file.display());
        }
        if self.failures.is_empty() { Ok(()) } else { Err(self.failures.join("\n").into()) }
    }
}

pub fn machine() {
    let known = |fact: Option<String>| fact.unwrap_or_else(|| "unknown".into());
    let (cores, model) = (known(machine::cores().map(|cores| cores.to_string())), known(machine::cpu_model()));
    println!("Machine: {cores} cores of {model}, shared by the servers and the load generator");
    println!("Disk:    {}", known(machine::file_system(&std::env::temp_dir())));
}

pub fn megabytes(bytes: u64) -> String {
    format!("{:.1} MB", bytes as f64 / 1e6)
}
