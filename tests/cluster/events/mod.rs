//! Telling others of changes: service leases, the revocation feed and webhooks.

mod durability;
mod feed;
mod feed_faults;
mod leases;
mod webhook_faults;
mod webhooks;
