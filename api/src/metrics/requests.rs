//! Counting and timing requests.
//!
//! No label is a caller's text, so the series are bounded. Each thread keeps the handles that it has used, which
//! spares a request the recorder's locks and the allocation of its labels.

use std::cell::RefCell;
use std::collections::HashMap;
use std::time::Duration;

use axum::http::{Method, StatusCode};
use metrics::{Counter, Histogram, counter, histogram};

const METHODS: [&str; 7] = ["GET", "POST", "DELETE", "PATCH", "PUT", "HEAD", "OPTIONS"];

thread_local! {
    static ROUTES: RefCell<HashMap<String, Handles>> = RefCell::default();
}

struct Handles {
    duration: Histogram,
    answers: Vec<((&'static str, StatusCode), Counter)>,
}

pub(crate) fn method_label(method: &Method) -> &'static str {
    METHODS.into_iter().find(|known| *known == method.as_str()).unwrap_or("OTHER")
}

/// `route` is a template, never a path.
pub(crate) fn record(route: &str, method: &'static str, status: StatusCode, duration: Duration) {
    ROUTES.with_borrow_mut(|routes| {
        let handles = match routes.get_mut(route) {
            Some(handles) => handles,
            None => routes.entry(route.to_owned()).or_insert(Handles {
                duration: histogram!("quorate_http_request_duration_seconds", "route" => route.to_owned()),
                answers: Vec::new(),
            }),
        };
        handles.duration.record(duration);
        if let Some((_, counter)) = handles.answers.iter().find(|(answer, _)| *answer == (method, status)) {
            return counter.increment(1);
        }
        let (route, code) = (route.to_owned(), status.as_str().to_owned());
        let counter = counter!("quorate_http_requests_total", "route" => route, "method" => method, "status" => code);
        counter.increment(1);
        handles.answers.push(((method, status), counter));
    });
}
