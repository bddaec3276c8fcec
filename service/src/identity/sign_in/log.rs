//! Recording sign-ins, and refusals of them, in the tenant's audit.

use crate::base::{Call, Error};
use crate::infra::{Activity, AuditEvent};
use crate::state::Store;

/// Records sign-ins.
#[derive(Clone)]
pub(crate) struct SignInLog {
    store: Store,
    activity: Activity,
}

impl SignInLog {
    pub fn new(store: &Store, activity: &Activity) -> Self {
        Self { store: store.clone(), activity: activity.clone() }
    }

    /// `source` says how the person was checked. A try at a tenant that does not exist is nobody's to see.
    pub fn record(&self, call: &Call, tenant: &str, source: &str, subject: Option<&str>, refusal: Option<&Error>) {
        if self.store.peek(|reader| reader.view.tenant(tenant).is_none()) {
            return;
        }
        let event = AuditEvent {
            actor: subject
                .filter(|_| refusal.is_none())
                .map_or("anonymous".to_owned(), |subject| format!("user:{subject}")),
            outcome: refusal.map_or("ok", Error::code).to_owned(),
            subject: subject.map(str::to_owned),
            source: Some(source.to_owned()),
            ..AuditEvent::default()
        };
        self.activity.record(call, tenant, "sign_in", event);
    }
}
