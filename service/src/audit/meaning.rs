//! Whom and what an event of the trail is about.
//!
//! Most events have one text for that, their target, since members of every release must record the same. So the rest is
//! worked out when one is read: from that text, and from the records that it names, while those are kept.

use std::cell::RefCell;
use std::collections::BTreeMap;

use quorate_domain::model::{self, User};
use quorate_domain::{Grantee, SessionId, may_be_cut, spelling};

use super::impersonations::{END, Impersonations, START};
use crate::base::input::given;
use crate::base::time::precise;
use crate::infra::AuditEvent;
use crate::state::Reader;

/// Reads events against one version of the state.
pub(super) struct Interpreter<'r, 'a> {
    reader: &'r Reader<'a>,
    /// By tenant, for those whose events have needed it.
    impersonations: RefCell<BTreeMap<String, Impersonations<'a>>>,
}

impl<'r, 'a> Interpreter<'r, 'a> {
    pub fn new(reader: &'r Reader<'a>) -> Self {
        Self { reader, impersonations: RefCell::default() }
    }

    pub fn describe(&self, event: &model::AuditEvent) -> AuditEvent {
        AuditEvent {
            id: event.number,
            at: precise(event.at_ms),
            actor: event.actor.clone(),
            kind: event.kind.clone(),
            tenant_id: given(&event.tenant),
            target: given(&event.target),
            outcome: event.outcome.clone(),
            suspicious: event.suspicious,
            address: given(&event.address),
            correlation_id: given(&event.correlation_id),
            ..self.derived(event)
        }
    }

    /// Whether it was done to a subject of one of these names, alone or among others. `user` is who has them.
    pub fn is_about(&self, event: &model::AuditEvent, names: &[String], user: Option<&User>) -> bool {
        let is_address = |name: &str| user.is_some_and(|user| spelling(name) == spelling(&user.profile().email));
        let is_named = |name: &str| names.iter().any(|own| own == name) || (name.contains('@') && is_address(name));
        self.derived(event).subject.as_deref().is_some_and(is_named)
            || policy_users(event).any(is_named)
            || user.is_some_and(|user| self.is_among_unnamed(event, user))
    }

    /// Whether this is its target, one of the things that its target lists, or its impersonation.
    pub fn has_target(&self, event: &model::AuditEvent, target: &str) -> bool {
        event.target == target
            || policy_of(event).is_some_and(|(id, grantees)| id == target || grantees == target)
            || policy_users(event).any(|user| user == target)
            || (event.kind == START && {
                let AuditEvent { subject, impersonation_id, .. } = self.derived(event);
                [subject, impersonation_id].iter().flatten().any(|own| own == target)
            })
    }

    /// The fields that are not always recorded.
    fn derived(&self, event: &model::AuditEvent) -> AuditEvent {
        let subject = match event.kind.split_once('.').unwrap_or_default() {
            _ if event.kind == START => {
                let id = self.with_impersonations(event, |all| all.id_of(event));
                return AuditEvent { impersonation_id: id.map(|id| id.to_string()), ..started_by(event) };
            }
            _ if event.kind == END => {
                let start = self.with_impersonations(event, |all| all.start_of(SessionId::parse(&event.target)?));
                let known = start.map_or_else(|| self.of_session(event), started_by);
                return AuditEvent { impersonation_id: given(&event.target), ..known };
            }
            _ if !event.subject.is_empty() => given(&event.subject),
            ("session", "revoke" | "replay") => return self.of_session(event),
            ("user", "import") => None,
            ("user" | "link", _) | ("session", "revoke_subject") => given(&event.target),
            ("policy", _) => policy_users(event).next().filter(|_| !event.target.contains(',')).map(str::to_owned),
            _ => None,
        };
        AuditEvent { subject, ..AuditEvent::default() }
    }

    /// A refused act can name another tenant's session, of which it must tell nothing.
    fn of_session(&self, event: &model::AuditEvent) -> AuditEvent {
        let session = SessionId::parse(&event.target).and_then(|id| self.reader.view.session(id));
        let own = session.filter(|session| self.reader.view.tenant(&event.tenant).is_some_and(|it| it.owns(session)));
        let details = own.map(|session| session.details()).unwrap_or_default();
        let (impersonator_id, reason) = details.impersonation.map(|by| (by.impersonator_id, by.reason)).unzip();
        AuditEvent { subject: given(&details.subject), impersonator_id, reason, ..AuditEvent::default() }
    }

    /// An import names none of its users, and a long assignment only the first. The others' records have its time.
    fn is_among_unnamed(&self, event: &model::AuditEvent, user: &User) -> bool {
        let assigned_at_ms = || {
            let held = self.reader.view.tenant(&user.tenant)?.policy(Grantee::User(&user.id), policy_of(event)?.0)?;
            Some([held.policy.created_at_ms, held.policy.updated_at_ms])
        };
        event.outcome == "ok"
            && match event.kind.as_str() {
                "user.import" => user.created_at_ms == event.at_ms,
                "policy.assign" => {
                    may_be_cut(event) && assigned_at_ms().is_some_and(|times| times.contains(&event.at_ms))
                }
                _ => false,
            }
    }

    fn with_impersonations<T>(&self, event: &model::AuditEvent, find: impl FnOnce(&Impersonations<'a>) -> T) -> T {
        let mut known = self.impersonations.borrow_mut();
        find(known.entry(event.tenant.clone()).or_insert_with(|| Impersonations::of(self.reader, &event.tenant)))
    }
}

/// From the actor `user:ADMIN` and the target `USER: REASON`.
fn started_by(start: &model::AuditEvent) -> AuditEvent {
    let (subject, reason) = start.target.split_once(": ").unwrap_or_default();
    let impersonator_id = start.actor.strip_prefix("user:").map(str::to_owned);
    AuditEvent { subject: given(subject), reason: given(reason), impersonator_id, ..AuditEvent::default() }
}

/// The policy and its grantees, from the target `ID to GRANTEES` or `ID of GRANTEE`. An id has no space.
fn policy_of(event: &model::AuditEvent) -> Option<(&str, &str)> {
    let (id, rest) = event.target.split_once(' ').filter(|_| event.kind.starts_with("policy."))?;
    Some((id, rest.split_once(' ')?.1))
}

fn policy_users(event: &model::AuditEvent) -> impl Iterator<Item = &str> {
    let listed = policy_of(event).map(|(_, all)| all).filter(|all| matches!(Grantee::parse(all), Grantee::User(_)));
    // The start of one id could be the whole of another.
    let whole = listed.and_then(|all| if may_be_cut(event) { Some(all.rsplit_once(',')?.0) } else { Some(all) });
    whole.into_iter().flat_map(|all| all.split(", "))
}
