//! What services report of the decisions that they made by themselves.

use quorate_domain::model::Client;
use quorate_raft::Consistency;
use serde::Deserialize;
use utoipa::ToSchema;

use super::Audit;
use crate::base::input::require;
use crate::base::time::parse_time;
use crate::base::{Call, Error};
use crate::infra::AuditEvent;
use crate::infra::activity::dropped;
use crate::tenancy::ClientCredentials;
use crate::tokens::chain::MAX_LENGTH;

const MAX_EVENTS: usize = 500;

#[derive(Debug, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct Report {
    events: Vec<Reported>,
}

#[derive(Debug, Deserialize, ToSchema)]
#[serde(tag = "kind", rename_all = "snake_case", deny_unknown_fields)]
#[expect(clippy::large_enum_variant, reason = "nearly all are decisions, so a box would only add an allocation")]
enum Reported {
    Decision {
        subject: String,
        allowed: bool,
        reason: String,
        source: String,
        resource: Option<String>,
        action: Option<String>,
        category: Option<String>,
        role: Option<String>,
        group: Option<String>,
        /// The subject's, if that is not the client's own. It is recorded only if the client serves it.
        tenant: Option<String>,
        /// The clients that a delegated token has passed through, the latest first.
        #[serde(default)]
        delegated_to: Vec<String>,
        api_key_id: Option<String>,
        /// The token's `impersonation_session_id`.
        impersonation_id: Option<String>,
        impersonator_id: Option<String>,
        correlation_id: Option<String>,
        at: Option<String>,
    },
    Breaker {
        target: String,
        outcome: String,
        at: Option<String>,
    },
}

impl Audit {
    pub async fn report(&self, call: &Call, credentials: &ClientCredentials, report: Report) -> Result<(), Error> {
        let client = self.store.read(Consistency::Default, |reader| {
            self.client_auth.authenticate(reader, credentials).map(|client| Client::clone(*client))
        });
        let client = client.await?;
        require("events", report.events.len() <= MAX_EVENTS, &format!("have at most {MAX_EVENTS} items"))?;
        for (place, reported) in report.events.iter().enumerate() {
            let (Reported::Decision { at, .. } | Reported::Breaker { at, .. }) = reported;
            at.iter().try_for_each(|at| parse_time(&format!("events[{place}].at"), at).map(drop))?;
            let known =
                !matches!(reported, Reported::Breaker { outcome, .. } if outcome != "opened" && outcome != "closed");
            require(&format!("events[{place}].outcome"), known, "be opened or closed")?;
            let short = !matches!(reported, Reported::Decision { delegated_to, .. } if delegated_to.len() > MAX_LENGTH);
            require(&format!("events[{place}].delegated_to"), short, &format!("have at most {MAX_LENGTH} items"))?;
        }
        for reported in report.events {
            let named = if let Reported::Decision { tenant, .. } = &reported { tenant.clone() } else { None };
            let tenant = named.unwrap_or_else(|| client.tenant.clone());
            // One tenant's audit names neither another's people nor its clients.
            if !self.store.peek(|reader| reader.view.tenant(&tenant).is_some() && reader.view.serves(&client, &tenant))
            {
                dropped("tenant", 1);
                continue;
            }
            let (kind, event) = match reported {
                Reported::Decision {
                    subject,
                    allowed,
                    reason,
                    source,
                    resource,
                    action,
                    category,
                    role,
                    group,
                    tenant: _,
                    delegated_to,
                    api_key_id,
                    impersonation_id,
                    impersonator_id,
                    correlation_id,
                    at,
                } => {
                    let outcome = if allowed { "ok".to_owned() } else { reason.clone() };
                    let (subject, allowed, reason, source) = (Some(subject), Some(allowed), Some(reason), Some(source));
                    (
                        "decision",
                        AuditEvent {
                            subject,
                            allowed,
                            reason,
                            source,
                            resource,
                            action,
                            category,
                            role,
                            group,
                            delegated_to,
                            api_key_id,
                            impersonation_id,
                            impersonator_id,
                            correlation_id,
                            outcome,
                            reported_at: at,
                            ..AuditEvent::default()
                        },
                    )
                }
                Reported::Breaker { target, outcome, at } => {
                    ("breaker", AuditEvent { target: Some(target), outcome, reported_at: at, ..AuditEvent::default() })
                }
            };
            let (actor, service) = (format!("client:{}", credentials.id), Some(credentials.id.clone()));
            self.activity.record(call, &tenant, kind, AuditEvent { actor, service, ..event });
        }
        Ok(())
    }
}
