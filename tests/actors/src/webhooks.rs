//! A tenant's webhooks, and something for them to tell of.

use quorate_harness::Endpoint;
use serde_json::{Value, json};

use crate::operator::text;
use crate::stand_in::StandIn;
use crate::tenant::{Tenant, merged};

pub async fn subscribe(tenant: Tenant<'_>, receiver: &StandIn, options: Value) -> Value {
    tenant.post("/webhooks", merged(json!({ "url": receiver.url("/hook") }), options)).await.expect(201)
}

/// Opens a session and ends it.
pub async fn revoke(node: &Endpoint, subject: &str) {
    node.revoke_session(&node.open_session(subject).await).await.unwrap();
}

pub fn path_of(hook: &Value) -> String {
    format!("/webhooks/{}", text(&hook["id"]))
}
