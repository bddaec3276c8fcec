//! Carries the first storage failure to whoever runs the node, in its own words: openraft keeps only a string.

use std::io;
use std::sync::Arc;

use tokio::sync::watch;

use crate::Error;

#[derive(Clone, Default)]
pub struct Alarm(watch::Sender<Option<Arc<Error>>>);

impl Alarm {
    /// Records `error` unless an earlier one stands, and returns it in the form that openraft takes.
    pub fn raise(&self, error: Error) -> io::Error {
        let error = Arc::new(error);
        self.0.send_modify(|first| {
            first.get_or_insert_with(|| error.clone());
        });
        io::Error::other(error)
    }

    pub fn cause(&self) -> Option<Arc<Error>> {
        self.0.borrow().clone()
    }

    pub async fn raised(&self) {
        // The channel cannot close, because `self` is a sender.
        let _ = self.0.subscribe().wait_for(Option::is_some).await;
    }
}
