//! Why the node stopped reading a body. The server decides it, and each protocol reports it in its own way.

use std::error::Error;

#[derive(Debug, Clone, Copy, thiserror::Error)]
pub(crate) enum Cut {
    #[error("the body did not arrive in time (header-timeout)")]
    TimedOut,
    #[error("this node has no room for more request bodies (body-budget-bytes)")]
    NoRoom,
}

impl Cut {
    /// If that is the cause of `error`.
    pub fn behind(error: &(dyn Error + 'static)) -> Option<Self> {
        std::iter::successors(Some(error), |&error| error.source()).find_map(|error| error.downcast_ref().copied())
    }
}
