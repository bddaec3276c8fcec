//! One trial as a picture: faults, leaders, latency and errors against time.

use super::escape;
use crate::history::{Event, Micros};
use crate::trial::Record;

const LABELS: f64 = 170.0;
const WIDTH: f64 = 820.0;
const ROW: f64 = 16.0;
const CHART: f64 = 60.0;
const BUCKETS: usize = 100;

pub struct Timeline {
    pub svg: String,
}

/// Drawn from the top down.
struct Canvas {
    shapes: String,
    span: Micros,
    y: f64,
}

impl Timeline {
    pub fn of(record: &Record, nodes: usize) -> Self {
        let span = record.history.iter().map(|event| event.returned).fold(record.storm.end, Micros::max) + 1;
        let mut canvas = Canvas { shapes: String::new(), span, y: 0.0 };
        for injected in &record.faults {
            canvas.bar("fault", injected.from, injected.to, ROW - 3.0, &injected.detail);
            canvas.text(canvas.x(injected.from) + 4.0, &injected.detail);
            canvas.finish_row(injected.fault.name(), ROW);
        }
        for node in 0..nodes {
            for seen in record.leader_terms.iter().filter(|seen| seen.node == node) {
                canvas.bar("leader", seen.from, seen.to, ROW - 3.0, &format!("term {}", seen.term));
            }
            canvas.finish_row(&format!("n{} leads", node + 1), ROW);
        }

        let mut buckets = vec![Vec::new(); BUCKETS];
        for event in &record.history {
            buckets[(event.returned * BUCKETS as Micros / span) as usize].push(event);
        }
        let count =
            |definite| move |events: &[&Event]| events.iter().filter(|e| e.answer.is_definite() == definite).count();
        canvas.chart(
            "latency in µs",
            &buckets,
            &[("tail", &|events| latency(events, 99)), ("median", &|e| latency(e, 50))],
        );
        canvas.chart("answers", &buckets, &[("answered", &count(true))]);
        canvas.chart("errors", &buckets, &[("unanswered", &count(false))]);
        for second in (0..=span / 1_000_000).step_by(1 + span as usize / 20_000_000) {
            canvas.text(canvas.x(second * 1_000_000), &format!("{second} s"));
        }
        canvas.finish_row("log scales; p99 grey, p50 black", ROW);

        let (left, right) = (canvas.x(record.storm.start), canvas.x(record.storm.end.max(record.storm.start)));
        let Canvas { shapes, y: height, .. } = canvas;
        let storm = format!("<rect class='storm' x='{left:.0}' width='{:.0}' height='{height}'/>", right - left);
        Self { svg: format!("<svg viewBox='0 0 {} {height}'>{storm}{shapes}</svg>", LABELS + WIDTH + 30.0) }
    }
}

/// A class of the style sheet, and the value that it shows for a bucket.
type Series<'a> = (&'a str, &'a dyn Fn(&[&Event]) -> usize);

impl Canvas {
    fn x(&self, time: Micros) -> f64 {
        LABELS + WIDTH * time as f64 / self.span as f64
    }

    fn chart(&mut self, label: &str, buckets: &[Vec<&Event>], series: &[Series<'_>]) {
        let values = series.iter().flat_map(|(_, value)| buckets.iter().map(|events| value(events)));
        let (top, row_top) = (values.max().unwrap_or(0), self.y);
        for (class, value) in series {
            for (index, value) in buckets.iter().map(|events| value(events)).enumerate().filter(|(_, value)| *value > 0)
            {
                let height = (CHART - 6.0) * (value as f64).ln_1p() / (top as f64).ln_1p();
                let [from, to] = [index, index + 1].map(|edge| self.span * edge as Micros / BUCKETS as Micros);
                self.y = row_top + CHART - height;
                self.bar(class, from, to, height, &value.to_string());
            }
        }
        self.y = row_top;
        self.finish_row(&format!("{label}, up to {top}"), CHART + 4.0);
    }

    fn bar(&mut self, class: &str, from: Micros, to: Micros, height: f64, tip: &str) {
        let (x, y, width, tip) = (self.x(from), self.y, (self.x(to) - self.x(from)).max(2.0), escape(tip));
        self.shapes += &format!(
            "<rect class='{class}' x='{x:.1}' y='{y:.1}' width='{width:.1}' height='{height:.1}'><title>{tip}</title></rect>"
        );
    }

    fn text(&mut self, x: f64, text: &str) {
        self.shapes += &format!("<text x='{x:.0}' y='{:.0}'>{}</text>", self.y + 11.0, escape(text));
    }

    fn finish_row(&mut self, label: &str, height: f64) {
        self.text(0.0, label);
        self.y += height;
    }
}

fn latency(events: &[&Event], percentile: usize) -> usize {
    let answered = events.iter().filter(|event| event.answer.is_definite());
    let mut latencies: Vec<_> = answered.map(|event| (event.returned - event.called) as usize).collect();
    latencies.sort_unstable();
    latencies.get(latencies.len() * percentile / 100).copied().unwrap_or(0)
}
