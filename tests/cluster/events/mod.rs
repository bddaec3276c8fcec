//! Telling others of changes: the revocation feed and webhooks.

mod durability;
mod feed;
mod feed_faults;
mod webhook_faults;
mod webhooks;
