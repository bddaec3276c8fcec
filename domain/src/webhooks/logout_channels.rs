//! Where clients take logout tokens (OpenID Connect Back-Channel Logout).
//!
//! A **logout channel** is a webhook that belongs to a client, and whose events are the ends of that client's sessions.
//! It outlasts a deleted client until the last of those has been sent.

use crate::model::webhook::LogoutChannel;
use crate::model::{Client, SessionKind, Webhook};
use crate::{Session, State};

impl State {
    /// Makes the channel agree with a client that has been stored. What it has yet to send goes to the new URI, even if
    /// the tenant has deleted the client and made it again.
    pub(crate) fn set_logout_channel(&mut self, client: &Client) {
        let made_at_ms = self.tenants.get(&client.tenant).map_or(u64::MAX, |realm| realm.tenant.created_at_ms);
        let is_own = |logout: &LogoutChannel| logout.owner == client.tenant && made_at_ms <= logout.since_ms;
        let old = self.logout_channels.remove(&client.id).filter(|channel| channel.logout.iter().any(is_own));
        if client.backchannel_logout_uri.is_empty() {
            return;
        }
        let since_ms = old.iter().flat_map(|old| &old.logout).next().map_or(client.created_at_ms, |old| old.since_ms);
        let logout = LogoutChannel { algorithm: client.id_algorithm().into(), since_ms, owner: client.tenant.clone() };
        let channel = Webhook {
            id: client.id.clone(),
            url: client.backchannel_logout_uri.clone(),
            logout: Some(logout),
            retry_at_ms: None,
            ..old.unwrap_or_else(|| Webhook { delivered: self.journal.head, ..Webhook::default() })
        };
        self.logout_channels.insert(client.id.clone(), channel);
    }

    /// If the session's client is to be told of its end, what the logout token is made from.
    pub(crate) fn logout_claims(&self, session: &Session) -> Option<String> {
        if session.kind != SessionKind::Code || self.logout_channels.is_empty() {
            return None;
        }
        let details = session.details();
        let channel = self.logout_channels.get(&details.client_id)?.logout.as_ref()?;
        let had_id_token = details.scope.split(' ').any(|scope| scope == "openid");
        (had_id_token && channel.since_ms <= session.created_at.0).then_some(details.claims_json)
    }

    /// Removes the channel if its client is gone, and no session of that client can still need it.
    pub(crate) fn retire_logout_channel(&mut self, id: &str) {
        let is_gone = self.clients.get(id).is_none() && self.orphan_cursor.is_none();
        if is_gone && self.logout_channels.get(id).is_some_and(|channel| self.backlog(channel).is_none()) {
            self.logout_channels.remove(id);
        }
    }

    pub(crate) fn retire_logout_channels(&mut self) {
        let gone = self.logout_channels.keys().filter(|id| self.clients.get(id).is_none());
        gone.cloned().collect::<Vec<_>>().iter().for_each(|id| self.retire_logout_channel(id));
    }
}
