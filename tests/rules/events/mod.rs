//! Telling others of changes: the revocation feed and webhooks.

mod feed;
mod webhooks;
