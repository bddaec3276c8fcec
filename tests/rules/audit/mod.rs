//! The audit: what the trail and the activity record, and searches of both.

mod activity;
mod search;
mod subjects;
mod trail;
