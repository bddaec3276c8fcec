//! Deciding what the bearer of a token may do, by the policies and roles as they are now.

use quorate_domain::{Asker, Decision, Grantee, Person, Request, SessionId};
use quorate_raft::Consistency;
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};
use utoipa::ToSchema;

use super::policies::{attributes, check_action};
use crate::audit::impersonation;
use crate::base::input::require;
use crate::base::time::precise;
use crate::base::{Call, Error, Rejection, Secret};
use crate::infra::{Activity, AuditEvent};
use crate::state::{Reader, Store};
use crate::tenancy::{ClientAuth, ClientCredentials};
use crate::tokens::{ActiveToken, ValidateRequest, Validator, is_api_key};

const MAX_CHECKS: usize = 100;
const MAX_CONTEXT: usize = 100;

/// An action on a resource, or else a role, or else a group.
#[derive(Debug, Default, PartialEq, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct Check {
    pub action: Option<String>,
    pub resource: Option<String>,
    pub category: Option<String>,
    /// The attributes that conditions compare.
    #[schema(value_type = Option<Object>)]
    pub context: Option<Map<String, Value>>,
    pub role: Option<String>,
    pub group: Option<String>,
}

#[derive(Debug, Serialize, ToSchema)]
pub struct Decided {
    pub allowed: bool,
    /// `granted`, `condition_not_met`, `no_policy`, `no_role`, `no_group` or `no_user`.
    pub reason: &'static str,
    /// `policy`, `template`, `role`, `group` or `default`.
    pub source: &'static str,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub policy_id: Option<String>,
    /// `role:NAME`, `group:NAME` or `client:ID`, unless the policy is the user's own.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub policy_of: Option<String>,
    /// When the policy that allows it ends.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub expires_at: Option<String>,
    #[serde(skip)]
    ends_at_ms: Option<u64>,
}

#[derive(Debug, Serialize, ToSchema)]
pub struct Decisions {
    pub results: Vec<Decided>,
    /// The id of the last event of the feed that these reflect.
    pub position: String,
    /// Present for a delegated token.
    #[serde(flatten)]
    pub delegation: Option<Delegation>,
}

#[derive(Debug, Serialize, ToSchema)]
pub struct Delegation {
    /// Whose rights were judged.
    pub subject: String,
    /// The client that is acting for them.
    pub actor: String,
}

/// How the service that asks identified itself, beside any certificate. It has not been checked.
#[derive(Debug, Default)]
pub struct CallingService {
    pub name: Option<String>,
    pub token: Option<Secret>,
}

/// Whose permissions are checked.
#[derive(Clone, Copy)]
pub(super) enum Holder<'a> {
    Token(&'a ActiveToken),
    /// By the cookie of one of their sessions.
    Person(&'a Person),
}

/// Answers permission checks, from services and from gateways.
#[derive(Clone)]
pub struct Authorizer {
    pub(super) store: Store,
    client_auth: ClientAuth,
    pub(super) validator: Validator,
    activity: Activity,
}

impl Authorizer {
    pub(crate) fn new(store: &Store, client_auth: &ClientAuth, validator: &Validator, activity: &Activity) -> Self {
        Self {
            store: store.clone(),
            client_auth: client_auth.clone(),
            validator: validator.clone(),
            activity: activity.clone(),
        }
    }

    pub async fn check(
        &self,
        call: &Call,
        token: ValidateRequest<'_>,
        caller: &CallingService,
        checks: &[Check],
    ) -> Result<Decisions, Error> {
        let (requests, audience) = (requests_of(checks)?, token.audience);
        let token = self.validator.validate(call, token).await??;
        let service = self.identify_service(call, caller, token.tenant(), audience).await?;
        self.decide(call, Holder::Token(&token), service, checks, &requests).await
    }

    /// As [`Self::check`], for a client that has been authenticated already.
    pub(crate) async fn check_for_client(
        &self,
        call: &Call,
        token: ValidateRequest<'_>,
        client_id: &str,
        checks: &[Check],
    ) -> Result<(ActiveToken, Decisions), Error> {
        let requests = requests_of(checks)?;
        let token = self.validator.validate(call, token).await??;
        // One tenant's audit does not name another's clients.
        let serves = |reader: &Reader<'_>| {
            reader.view.client(client_id).is_some_and(|it| reader.view.serves(it, token.tenant()))
        };
        let service = self.store.peek(serves).then(|| client_id.to_owned());
        let decisions = self.decide(call, Holder::Token(&token), service, checks, &requests).await?;
        Ok((token, decisions))
    }

    pub(super) async fn decide(
        &self,
        call: &Call,
        holder: Holder<'_>,
        service: Option<String>,
        checks: &[Check],
        requests: &[Request<'_>],
    ) -> Result<Decisions, Error> {
        let (tenant_id, token) = match holder {
            Holder::Token(token) => (token.tenant(), Some(token)),
            Holder::Person(person) => (person.tenant.as_str(), None),
        };
        let decided = self.store.read(Consistency::Default, |reader| {
            let subject = match holder {
                Holder::Token(token) => {
                    token.still_active(reader)?;
                    token.subject(reader)
                }
                Holder::Person(person) => {
                    Some(reader.view.person(person.session, reader.now).ok_or(Rejection::Revoked)?.subject)
                }
            };
            let tenant = reader.tenant(tenant_id)?;
            let client = token.and_then(|token| token.subject_client(reader)).map(|client| Asker::Client(&client.id));
            let asker = subject.as_deref().map(Asker::Subject).or(client).unwrap_or(Asker::Nobody);
            let results = requests.iter().map(|request| describe(tenant.decide(asker, request, reader.now))).collect();
            let session = match holder {
                Holder::Token(token) => token.session_id().and_then(|id| SessionId::parse(&id)),
                Holder::Person(person) => Some(person.session),
            };
            let impersonation = session.and_then(|id| impersonation(reader, tenant_id, id));
            Ok((subject, impersonation, results, self.store.event_id(reader.view.journal_head())))
        });
        let (subject, impersonation, results, position) = decided.await?;
        let (impersonation_id, impersonator_id) = impersonation.unzip();
        let (actor, subject) = match (subject, token) {
            (None, Some(token)) => (format!("client:{}", token.client_id()), token.claim("sub")),
            (subject, _) => (format!("user:{}", subject.as_deref().unwrap_or_default()), subject.unwrap_or_default()),
        };
        let delegated_to = token.filter(|token| token.is_delegated()).map(ActiveToken::delegates).unwrap_or_default();
        let delegation = delegated_to.first().map(|id| Delegation { subject: subject.clone(), actor: id.clone() });
        let actor = delegated_to.first().map_or(actor, |id| format!("client:{id}"));
        let decisions = Decisions { results, position, delegation };
        for (check, decided) in checks.iter().zip(&decisions.results) {
            metrics::counter!("quorate_decisions_total", "reason" => decided.reason).increment(1);
            let event = AuditEvent {
                actor: actor.clone(),
                target: decided.policy_id.clone(),
                outcome: if decided.allowed { "ok" } else { decided.reason }.to_owned(),
                subject: Some(subject.clone()),
                resource: check.resource.clone(),
                action: check.action.clone(),
                category: check.category.clone(),
                role: check.role.clone(),
                group: check.group.clone(),
                allowed: Some(decided.allowed),
                reason: Some(decided.reason.to_owned()),
                source: Some(decided.source.to_owned()),
                service: service.clone(),
                delegated_to: delegated_to.clone(),
                impersonation_id: impersonation_id.clone(),
                impersonator_id: impersonator_id.clone(),
                api_key_id: token.and_then(ActiveToken::api_key_id),
                ..AuditEvent::default()
            };
            self.activity.record(call, tenant_id, "decision", event);
        }
        Ok(decisions)
    }

    /// Its client id, or else the subject of its certificate. A service of the tenant that owns `audience` may ask about
    /// that API's guests too, but is not named in their audit.
    async fn identify_service(
        &self,
        call: &Call,
        caller: &CallingService,
        tenant: &str,
        audience: Option<&str>,
    ) -> Result<Option<String>, Error> {
        let (name, proof) = match (&caller.name, &caller.token) {
            (None, None) => return Ok(certified_service(call)),
            (Some(name), Some(proof)) => (name, proof),
            _ => return Err(Error::InvalidService),
        };
        let credentials = ClientCredentials::new(name.clone(), proof.clone(), None);
        let has_secret = |reader: &Reader<'_>| self.client_auth.authenticate(reader, &credentials).is_ok();
        let token = match (proof.expose().contains('.') || is_api_key(proof.expose())) && !self.store.peek(has_secret) {
            true => {
                let (token, thumbprint) = (proof.expose(), call.thumbprint());
                let request = ValidateRequest { token, any_tenant: true, thumbprint, ..ValidateRequest::default() };
                Some(self.validator.validate(call, request).await?.map_err(|_| Error::InvalidService)?)
            }
            false => None,
        };
        let identified = self.store.read(Consistency::Default, |reader| {
            let client = match &token {
                Some(token) => token.own_client(reader).filter(|client| client.id == *name),
                None => self.client_auth.authenticate(reader, &credentials).ok().map(|client| *client),
            };
            let client = client.ok_or(Error::InvalidService)?;
            if audience.and_then(|name| reader.view.owner_of(name)) == Some(&client.tenant) {
                return Ok(reader.view.serves(client, tenant).then(|| name.clone()));
            }
            reader.view.serves(client, tenant).then(|| Some(name.clone())).ok_or(Error::InvalidService)
        });
        identified.await
    }
}

impl Decisions {
    /// If all are allowed, when the first of the policies that allow them ends.
    pub(crate) fn allowed_until_ms(&self) -> Option<u64> {
        let until_ms = |decided: &Decided| decided.allowed.then_some(decided.ends_at_ms.unwrap_or(u64::MAX));
        self.results.iter().map(until_ms).min().flatten()
    }
}

/// The service that asks, if it has not named itself.
pub(super) fn certified_service(call: &Call) -> Option<String> {
    call.certificate.as_ref().map(|certificate| certificate.subject.clone())
}

fn requests_of(checks: &[Check]) -> Result<Vec<Request<'_>>, Error> {
    require("checks", (1..=MAX_CHECKS).contains(&checks.len()), &format!("have 1 to {MAX_CHECKS} items"))?;
    checks.iter().map(Check::request).collect()
}

impl Check {
    pub(super) fn request(&self) -> Result<Request<'_>, Error> {
        let shapeless =
            || Error::Invalid("a check must have an action and a resource, or else only a role or a group".into());
        match self {
            Self { action: Some(action), resource: Some(resource), category, context, role: None, group: None } => {
                require("resource", !resource.is_empty(), "not be empty")?;
                require(
                    "context",
                    context.iter().all(|context| context.len() <= MAX_CONTEXT),
                    &format!("have at most {MAX_CONTEXT} members"),
                )?;
                let context = context.as_ref().map(attributes).unwrap_or_default();
                Ok(Request::Permission {
                    resource,
                    action: check_action("action", action).map(|()| action)?,
                    category: category.as_deref(),
                    context,
                })
            }
            Self { action: None, resource: None, category: None, context: None, role, group } => match (role, group) {
                (Some(role), None) if !role.is_empty() => Ok(Request::Role(role)),
                (None, Some(group)) if !group.is_empty() => Ok(Request::Group(group)),
                _ => Err(shapeless()),
            },
            _ => Err(shapeless()),
        }
    }
}

fn describe(decision: Decision<'_>) -> Decided {
    let (reason, source, held) = match decision {
        Decision::Granted(held) => ("granted", "policy", Some(held)),
        Decision::ConditionNotMet(held) => ("condition_not_met", "policy", Some(held)),
        Decision::HasRole => ("granted", "role", None),
        Decision::NoPolicy => ("no_policy", "default", None),
        Decision::NoRole => ("no_role", "default", None),
        Decision::InGroup => ("granted", "group", None),
        Decision::NoGroup => ("no_group", "default", None),
        Decision::NoUser => ("no_user", "default", None),
    };
    let allowed = matches!(decision, Decision::Granted(_) | Decision::HasRole | Decision::InGroup);
    let ends_at_ms = held.filter(|_| allowed).and_then(|held| held.entitlement.end_ms);
    Decided {
        allowed,
        reason,
        source: if held.is_some_and(|held| held.policy.entitlement.is_none()) { "template" } else { source },
        policy_id: held.map(|held| held.policy.id.clone()),
        policy_of: held
            .map(|held| held.policy.grantee.clone())
            .filter(|key| !matches!(Grantee::parse(key), Grantee::User(_))),
        expires_at: ends_at_ms.map(precise),
        ends_at_ms,
    }
}
