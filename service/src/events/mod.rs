//! Telling others of revocations and policy changes: service leases, the feed, webhooks and the Redis blocklist.
//!
//! A revocation waits for the holders of leases. The other three read the journal, and each keeps a number that says
//! how far it has got. None makes an event, and no revocation waits for one of them.

mod blocklist;
mod feed;
mod journal;
mod leases;
pub(crate) mod webhooks;

pub use quorate_raft::{Behind, Forget, Outdated, Tag};

pub(crate) use self::blocklist::Blocklist;
pub use self::feed::Feed;
pub use self::journal::FeedEvent;
pub(crate) use self::journal::Journal;
pub use self::leases::{Grounds, Holder, Keep, Leases, Recall};
pub(crate) use self::webhooks::WebhookSender;
pub use self::webhooks::{NewWebhook, NewWebhookSecret, WebhookChange, WebhookInfo, Webhooks};
