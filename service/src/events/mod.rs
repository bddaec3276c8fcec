//! Telling others of revocations and policy changes: the feed, webhooks and the Redis blocklist.
//!
//! Each reads the journal, and keeps a number that says how far it has got. None makes an event, and no revocation
//! waits for one of them.

mod blocklist;
mod feed;
mod journal;
mod webhooks;

pub(crate) use self::blocklist::Blocklist;
pub use self::feed::Feed;
pub use self::journal::FeedEvent;
pub(crate) use self::journal::Journal;
pub(crate) use self::webhooks::WebhookSender;
pub use self::webhooks::{NewWebhook, NewWebhookSecret, WebhookChange, WebhookInfo, Webhooks};
