//! The `human` format. Every request has a line, so the usual values are written without `fmt`'s machinery.

use std::cell::RefCell;
use std::fmt::{self, Write as _};
use std::sync::Arc;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use tracing::field::{Field, Visit};
use tracing::{Event, Level, Subscriber};
use tracing_subscriber::layer::{Context, Layer};

use super::queue::Queue;
use crate::escape::OneLine;

thread_local! {
    /// The last second in which this thread logged, and how that is written.
    static SECOND: RefCell<(u64, String)> = const { RefCell::new((u64::MAX, String::new())) };
}

pub(super) struct Human {
    pub queue: Arc<Queue>,
    pub colour: bool,
}

impl<S: Subscriber> Layer<S> for Human {
    fn on_event(&self, event: &Event<'_>, _: Context<'_, S>) {
        let (level, colour) = match *event.metadata().level() {
            Level::ERROR => (" ERROR", "\x1b[31m"),
            Level::WARN => ("  WARN", "\x1b[33m"),
            Level::INFO => ("  INFO", "\x1b[32m"),
            Level::DEBUG => (" DEBUG", "\x1b[34m"),
            Level::TRACE => (" TRACE", "\x1b[35m"),
        };
        let mut line = Line(String::with_capacity(256));
        line.time(SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default());
        match self.colour {
            true => line.0.extend([colour, level, "\x1b[0m"]),
            false => line.0.push_str(level),
        }
        event.record(&mut line);
        line.0.push('\n');
        self.queue.push(line.0.as_bytes());
    }
}

struct Line(String);

impl Line {
    fn time(&mut self, now: Duration) {
        SECOND.with_borrow_mut(|(second, text)| {
            if *second != now.as_secs() {
                *second = now.as_secs();
                *text = humantime::format_rfc3339_seconds(UNIX_EPOCH + now).to_string().replace('Z', ".");
            }
            self.0.push_str(text);
        });
        self.0.extend([&itoa::Buffer::new().format(1_000_000 + now.subsec_micros())[1..], "Z"]);
    }

    fn name(&mut self, field: &Field) {
        match field.name() {
            "message" => self.0.push(' '),
            name => self.0.extend([" ", name, "="]),
        }
    }
}

impl Visit for Line {
    /// Any value may hold a caller's text, so each is escaped however it was recorded.
    fn record_debug(&mut self, field: &Field, value: &dyn fmt::Debug) {
        self.name(field);
        // Writing to a string cannot fail.
        let _ = write!(OneLine(&mut self.0), "{value:?}");
    }

    fn record_str(&mut self, field: &Field, value: &str) {
        let plain = |byte: u8| (b' '..=b'~').contains(&byte) & (byte != b'"') & (byte != b'\\');
        if !value.bytes().fold(true, |all, byte| all & plain(byte)) {
            return self.record_debug(field, &value);
        }
        self.name(field);
        self.0.extend(["\"", value, "\""]);
    }

    fn record_u64(&mut self, field: &Field, value: u64) {
        self.name(field);
        self.0.push_str(itoa::Buffer::new().format(value));
    }

    fn record_f64(&mut self, field: &Field, value: f64) {
        self.name(field);
        self.0.push_str(zmij::Buffer::new().format(value));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_time_has_six_decimals_and_follows_the_second() {
        let mut line = Line(String::new());
        [Duration::new(86_400, 7_000), Duration::new(86_401, 999_999_999)].into_iter().for_each(|now| line.time(now));
        assert_eq!(line.0, "1970-01-02T00:00:00.000007Z1970-01-02T00:00:01.999999Z");
    }
}
