//! A person's sessions as they think of them: by device, each with its applications.

use std::collections::BTreeMap;

use quorate_domain::model::{SessionDetails, SessionKind};
use quorate_domain::{Person, Session, SessionId, SessionStatus, Timestamp};
use serde_json::Value;

use super::user_agent::name_of_agent;
use crate::base::jwk::base64_sha256;
use crate::state::Reader;

#[derive(Debug, Default)]
pub struct Device {
    pub id: String,
    /// Such as "Chrome on Android", if it has said.
    pub name: Option<String>,
    /// The network address from which it last signed in.
    pub address: Option<String>,
    /// The admin who is acting as the person, if that is what this is.
    pub impersonator: Option<String>,
    /// By name.
    pub apps: Vec<String>,
    /// Since it last signed in or refreshed.
    pub idle_s: u64,
    pub is_this: bool,
    /// Expired ones too, since leeway may still admit their tokens.
    pub(crate) sessions: Vec<SessionId>,
    last_active: Option<Timestamp>,
}

/// How to know the sessions of the browser that is asking.
pub(crate) struct ThisBrowser {
    pub id: Vec<u8>,
    /// The browser sessions in its cookie. One that release 1 opened has no other sign.
    pub sessions: Vec<SessionId>,
}

/// This one first, and then the most recently active.
pub(crate) fn devices_of(reader: &Reader<'_>, person: &Person, this: &ThisBrowser) -> Vec<Device> {
    let mut devices = BTreeMap::<_, Device>::new();
    for session in reader.view.own_sessions(&person.tenant, &person.subject) {
        let details = session.details();
        let key = key_of(&session, &details, this);
        let is_this = key == this.id;
        let device = devices.entry(key).or_default();
        device.is_this = is_this;
        device.add(reader, &session, details);
    }
    let active = devices.into_iter().filter_map(|(key, device)| {
        let idle_s = reader.now.seconds().saturating_sub(device.last_active?.seconds());
        Some(Device { id: base64_sha256(&hex::encode(key)), idle_s, ..device })
    });
    let mut active: Vec<_> = active.collect();
    active.sort_by_key(|device| (!device.is_this, device.idle_s));
    active
}

/// The same for the sessions of one device.
fn key_of(session: &Session, details: &SessionDetails, this: &ThisBrowser) -> Vec<u8> {
    let sign_in = match session.kind {
        SessionKind::Browser => &session.id.0[..],
        SessionKind::Code | SessionKind::Gateway => &details.parent,
        SessionKind::Device | SessionKind::Impersonation => return session.id.0.to_vec(),
        // Nothing but what they say of their device ties these together.
        SessionKind::Login | SessionKind::Client | SessionKind::Exchange => {
            return format!("described as {}", details.device_json).into_bytes();
        }
    };
    if this.sessions.iter().any(|own| own.0 == sign_in) {
        this.id.clone()
    } else if details.browser.is_empty() {
        sign_in.to_vec()
    } else {
        details.browser.clone()
    }
}

impl Device {
    /// Later sessions must come later.
    fn add(&mut self, reader: &Reader<'_>, session: &Session, details: SessionDetails) {
        self.sessions.push(session.id);
        if reader.view.session_status(session, reader.now) != SessionStatus::Active {
            return;
        }
        self.last_active = self.last_active.max(Some(session.refreshed_at));
        if let Some(by) = details.impersonation {
            self.impersonator = Some(by.impersonator_email);
            return;
        }
        let said: Value = serde_json::from_str(&details.device_json).unwrap_or_default();
        self.name = [&said["name"], &said["user_agent"], &said].into_iter().find_map(|it| name_of_agent(it.as_str()?));
        self.address = said["address"].as_str().filter(|it| it.parse::<std::net::IpAddr>().is_ok()).map(str::to_owned);
        let app = reader.view.client_of(session.client).filter(|_| session.kind != SessionKind::Browser);
        self.apps.extend(app.map(|client| client.name.clone()).filter(|name| !self.apps.contains(name)));
    }
}
