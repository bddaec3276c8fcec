//! The audit: the replicated trail, each node's activity, and searches of both.

mod activity;
mod files;
mod search;
mod trail;
