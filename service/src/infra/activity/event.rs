//! One event, of a node's activity or of the replicated trail.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

#[derive(Debug, Default, Serialize, Deserialize, ToSchema)]
pub struct AuditEvent {
    /// Greater for each later event of the trail, or of one node.
    pub id: u64,
    pub at: String,
    /// `operator:NAME`, `client:ID`, `user:ID`, `system` or `anonymous`.
    pub actor: String,
    pub kind: String,
    /// Null for an act on the cluster as a whole.
    pub tenant_id: Option<String>,
    pub target: Option<String>,
    /// `ok`, or why the act was refused.
    pub outcome: String,
    pub suspicious: bool,
    pub address: Option<String>,
    pub correlation_id: Option<String>,
    /// The node that recorded it. Only activity has one, since that is not replicated.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub node: Option<String>,
    /// Whom it is about, if that is one subject and is known.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub subject: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub resource: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub action: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub category: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub role: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub group: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub allowed: Option<bool>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub reason: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub source: Option<String>,
    /// The clients that a delegated token has passed through, the latest first.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub delegated_to: Vec<String>,
    /// The API key that was used, or that a delegated token came from.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub api_key_id: Option<String>,
    /// The impersonation that it starts or ends, or under which it was done.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub impersonation_id: Option<String>,
    /// The admin who acted as the subject.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub impersonator_id: Option<String>,
    /// The service that asked.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub service: Option<String>,
    /// When the service that reported it says that it happened.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub reported_at: Option<String>,
}
