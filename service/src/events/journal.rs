//! The journal's events as others are shown them, and word of when there are more.

use std::time::Duration;

use quorate_domain::model::{Client, EndReason, Event, EventKind};
use serde::Serialize;
use tokio::sync::watch;
use utoipa::ToSchema;

use crate::base::input::given;
use crate::base::time::precise;
use crate::state::Store;
use crate::tenancy::SharedWith;

/// The least time between announcements, so that a storm of revocations wakes each reader for many at once.
const COALESCE: Duration = Duration::from_millis(5);

/// Members that do not apply to its type are absent.
#[derive(Debug, Default, Serialize, ToSchema)]
pub struct FeedEvent {
    #[serde(skip_serializing_if = "Option::is_none")]
    pub id: Option<String>,
    pub r#type: String,
    pub tenant_id: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub at: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub expires_at: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub session_id: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub subject: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub client_id: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub reason: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub jti: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub jti_prefix: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub kid: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub share_id: Option<String>,
    /// On a stream's first heartbeat, the other tenants whose events it has.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub tenants: Option<SharedWith>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub as_of: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub elapsed_ms: Option<u64>,
}

/// What the feed, webhooks and the blocklist all read.
#[derive(Clone)]
pub(crate) struct Journal {
    store: Store,
    head: watch::Sender<u64>,
}

impl Journal {
    pub fn new(store: &Store) -> Self {
        Self { store: store.clone(), head: watch::Sender::default() }
    }

    /// Changes whenever this node's journal has grown.
    pub fn growth(&self) -> watch::Receiver<u64> {
        self.head.subscribe()
    }

    /// Passes on the growth of the journal, so that readers are not each woken by every write.
    pub async fn announce_events(&self) {
        let mut seen = 0;
        while let Some(fence) = self.store.node().next_fence(seen).await {
            let head = self.store.peek(|reader| reader.view.journal_head());
            self.head.send_if_modified(|announced| std::mem::replace(announced, head) != head);
            seen = fence;
            tokio::time::sleep(COALESCE).await;
        }
    }

    /// `leeway_ms` is how long after their expiry tokens may still be accepted.
    pub fn describe_event(&self, event: &Event, leeway_ms: u64) -> FeedEvent {
        let id_of = |kind| (event.kind() == kind).then(|| hex::encode(&event.id));
        FeedEvent {
            id: Some(self.store.event_id(event.number)),
            r#type: event.kind().label(),
            tenant_id: given(&event.tenant),
            at: Some(precise(event.at_ms)),
            expires_at: Some(precise(event.expires_at_ms.saturating_add(leeway_ms))),
            session_id: id_of(EventKind::SessionRevoked),
            subject: given(&event.subject),
            client_id: given(Client::public_id_of(&event.client_id)),
            reason: (event.reason() != EndReason::Unspecified).then(|| event.reason().label()),
            jti: id_of(EventKind::TokenRevoked),
            jti_prefix: id_of(EventKind::ClientRevoked),
            kid: given(&event.kid),
            share_id: id_of(EventKind::ShareRevoked),
            ..FeedEvent::default()
        }
    }
}
