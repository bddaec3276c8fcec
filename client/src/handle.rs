//! A shared value that many threads can each take a hold on, for every request, without slowing one another.
//!
//! Cloning one `Arc` from several cores moves its count between their caches, which costs more than a validation under a
//! lease does. So each thread counts on one of several.

use std::ops::Deref;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

const STRIPES: usize = 32;

pub(crate) struct Striped<T>([Handle<T>; STRIPES]);

/// Keeps the value alive.
pub(crate) struct Handle<T>(Arc<OwnLine<T>>);

#[repr(align(128))]
struct OwnLine<T>(Arc<T>);

impl<T> Striped<T> {
    pub fn new(value: T) -> Self {
        let value = Arc::new(value);
        Self(std::array::from_fn(|_| Handle(Arc::new(OwnLine(value.clone())))))
    }

    pub fn handle(&self) -> Handle<T> {
        static THREADS: AtomicUsize = AtomicUsize::new(0);
        thread_local!(static STRIPE: usize = THREADS.fetch_add(1, Ordering::Relaxed) % STRIPES);
        Handle(self.0[STRIPE.try_with(|stripe| *stripe).unwrap_or(0)].0.clone())
    }
}

impl<T> Deref for Striped<T> {
    type Target = T;

    fn deref(&self) -> &T {
        &self.0[0]
    }
}

impl<T> Deref for Handle<T> {
    type Target = T;

    fn deref(&self) -> &T {
        &self.0.0
    }
}
