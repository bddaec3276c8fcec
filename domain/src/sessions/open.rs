//! The command that opens a session, for a subject that a client vouches for or a person whom Quorate has checked.

use std::sync::Arc;

use prost::Message;

use super::{Session, SessionStatus, SubjectKey};
use crate::apply::{Ruling, Step};
use crate::ids::{Salt, SessionId, Timestamp};
use crate::model::{
    self, Basis, Client, EndReason, GrantType, OpenSession, Refusal, Refused, Rotation, SessionDetails, SessionKind,
    ShareKind, outcome,
};
use crate::users::SignInEffect;
use crate::{PERMISSION_SESSIONS, State, built_in_client_id};

/// Of one tenant, until they expire. Ending those of an admin looks through them all.
const MAX_IMPERSONATIONS: usize = 1000;

impl State {
    /// The outcome counts the older sessions that were ended to make room, unless it says that a code was replayed.
    pub(crate) fn open_session(&mut self, mut command: OpenSession, step: &mut Step) -> Ruling {
        let id = SessionId::from_bytes(&command.id).ok_or(Refusal::Malformed)?;
        let code_expires_at = command.code_expires_at_ms.map(Timestamp);
        if let Some(session) = self.sessions.get(id) {
            // A gateway's code is good in one browser only, so coming back with it twice is no theft.
            let replayed = code_expires_at.is_some() && session.kind != SessionKind::Gateway;
            return if replayed { self.replay_code(id, step) } else { Err(Refusal::Stale.into()) };
        }
        if code_expires_at.is_some_and(|at| at <= step.now) {
            return Err(Refusal::SessionExpired.into());
        }
        let Some(details) = command.details.take().filter(|_| command.salt.len() == size_of::<Salt>()) else {
            return Err(Refusal::Malformed.into());
        };
        let client = self.opener(&details, step)?;
        if details.kind() == SessionKind::Device {
            self.check_approval(&command, &details, step.now)?;
        }
        if command.needs_consent
            && self.tenants.realm(&details.tenant)?.consents.get(&details.subject, &client).is_none()
        {
            return Err(Refusal::Stale.into());
        }
        let (rests_on, effect) = self.admit_subject(&mut command, &details, step.now)?;
        let token_expires_at = match details.kind().has_tokens() {
            false => step.now,
            true => self.admit(command.token.as_ref(), client.algorithm(), &details.tenant)?,
        };
        if command.id_token.is_some() {
            self.admit(command.id_token.as_ref(), client.id_algorithm(), &details.tenant)?;
        }
        let subject = SubjectKey::new(&details.tenant, &details.subject);
        let excess = (self.sessions.count(subject) + 1).saturating_sub(command.max_sessions) as usize;
        let quota = self.tenants.realm(&details.tenant)?.tenant.allotment().sessions.or(command.session_quota);
        if let Some(quota) = quota {
            // A session that takes the place of another adds nothing.
            if excess == 0 {
                self.check_session_quota(&details.tenant, quota)?;
            }
            self.drop_surplus_endings(&details.tenant, quota, step);
        }

        if details.kind() == SessionKind::Impersonation {
            self.cover_lifetime(&details.tenant, command.session_ttl_ms / 1000);
        }
        if let Some(effect) = effect {
            self.tenants.realm_mut(&details.tenant)?.take_effect(effect, step);
        }
        let displaced =
            self.end_sessions(&self.most_dispensable(subject, excess, step.now), EndReason::SessionLimit, step);

        let ends_at = step.now.plus_ms(command.session_ttl_ms);
        let refresh_expires_at = step.now.plus_ms(command.refresh_ttl_ms).min(ends_at);
        self.devices.remove(&command.device_grant);
        self.note_sign_in_to(&client, ends_at);
        self.sessions.opened += 1;
        let session = model::Session {
            id: command.id,
            number: self.sessions.opened,
            client_incarnation: client.incarnation,
            salt: command.salt,
            created_at_ms: step.now.0,
            refreshed_at_ms: step.now.0,
            refresh_expires_at_ms: refresh_expires_at.0,
            ends_at_ms: ends_at.0,
            // The record is also what says that the code has been spent.
            expires_at_ms: refresh_expires_at.max(token_expires_at).max(code_expires_at.unwrap_or_default()).0,
            access_expires_at_ms: Some(token_expires_at.0),
            token_digest: command.token.map(|token| token.digest).unwrap_or_default(),
            details: details.encode_to_vec(),
            ..model::Session::default()
        };
        self.sessions.insert(session, &details).map_err(|_| Refusal::Malformed)?;
        step.reveals_only(client.fence.max(self.key_ring.fence).max(rests_on));
        Ok(outcome::Kind::Count(displaced))
    }

    /// RFC 6749 §4.1.2: a code used twice also ends the session that its first use opened.
    fn replay_code(&mut self, id: SessionId, step: &mut Step) -> Ruling {
        step.caller.client()?;
        step.tenant = self.sessions.get(id).map(|session| session.details().tenant).unwrap_or_default();
        if self.end_sessions(&[id], EndReason::Replay, step) > 0 {
            step.audit_as("session.replay", id.to_string(), "session_ended");
        }
        Ok(outcome::Kind::Rotation(Rotation::Replayed.into()))
    }

    /// The client that will own the session, if the caller may open one of this kind.
    fn opener(&self, details: &SessionDetails, step: &mut Step) -> Result<Arc<Client>, Refused> {
        let client = match &details.impersonation {
            Some(impersonation) => {
                step.require_admin(&details.tenant)?;
                step.audit("impersonation.start", format!("{}: {}", details.subject, impersonation.reason));
                let target = self.tenants.realm(&details.tenant)?.users.get(&details.subject);
                if step.caller.person()?.subject != impersonation.impersonator_id
                    || target.is_some_and(|user| self.is_admin(user))
                {
                    return Err(Refusal::Forbidden.into());
                }
                if self.sessions.impersonations(&details.tenant, 0).count() >= MAX_IMPERSONATIONS {
                    return Err(Refusal::TenantFull.about("impersonations"));
                }
                self.clients.get(&built_in_client_id(&details.tenant)).cloned().ok_or(Refusal::Stale)?
            }
            None => step.caller.client()?,
        };
        let permitted = match details.kind() {
            SessionKind::Client => client.has_permission(PERMISSION_SESSIONS),
            SessionKind::Login | SessionKind::Browser => client.id == built_in_client_id(&client.tenant),
            SessionKind::Code | SessionKind::Gateway => client.has_grant(GrantType::AuthorizationCode),
            SessionKind::Device => client.has_grant(GrantType::DeviceCode),
            SessionKind::Exchange => client.has_grant(GrantType::TokenExchange),
            SessionKind::Impersonation => details.impersonation.is_some(),
        };
        if !self.all_stand(&details.shares, &details.tenant) {
            return Err(Refusal::Stale.into());
        }
        let share = self.shares.get(ShareKind::Client, &client.id);
        let as_guest = share.and_then(|share| self.share_id(share, &details.tenant));
        let served =
            details.tenant == client.tenant || as_guest.is_some_and(|id| details.shares.contains(&id.0.into()));
        if permitted && served && details.client_id == client.id { Ok(client) } else { Err(Refusal::Forbidden.into()) }
    }

    /// Checks that the subject may have a session. Returns the last fenced write that this rests on, and what signing
    /// in changes.
    fn admit_subject(
        &self,
        command: &mut OpenSession,
        details: &SessionDetails,
        now: Timestamp,
    ) -> Result<(u64, Option<SignInEffect>), Refused> {
        let realm = self.tenants.realm(&details.tenant)?;
        // A stranger who merely claimed an address, and was locked for it, must not keep its owner out.
        let addressed = || realm.users.named(&details.subject).filter(|user| !user.email_unproven);
        let user = realm.users.get(&details.subject).or_else(|| command.by_address.then(addressed)?);
        let mut rests_on = user.map_or(0, |user| user.fence);
        if details.kind() != SessionKind::Client {
            rests_on = rests_on.max(self.check_basis(command.basis, details)?);
        }
        if user.is_some_and(|user| user.locked) {
            return Err(Refusal::Locked.into());
        }
        if details.kind().is_from_browser() {
            let parent = SessionId::from_bytes(&details.parent).and_then(|id| self.sessions.get(id));
            if parent.is_none_or(|parent| self.session_status(&parent, now) != SessionStatus::Active) {
                return Err(Refusal::SessionEnded.into());
            }
        }
        let signs_in = matches!(details.kind(), SessionKind::Login | SessionKind::Browser) && details.of_user;
        let effect =
            user.filter(|_| signs_in).map(|it| realm.check_sign_in(it, command, details.provider.is_empty(), now));
        Ok((rests_on, effect.transpose()?))
    }

    /// Refuses a command that was made from an older tenant or user, and otherwise returns the later of their versions.
    pub(super) fn check_basis(&self, basis: Option<Basis>, details: &SessionDetails) -> Result<u64, Refused> {
        let (basis, realm) = (basis.ok_or(Refusal::Stale)?, self.tenants.realm(&details.tenant)?);
        let user = realm.users.get(&details.subject).map(|user| user.fence);
        let current = realm.tenant.fence == basis.tenant && (!details.of_user || user == Some(basis.user));
        if current { Ok(basis.tenant.max(basis.user)) } else { Err(Refusal::Stale.into()) }
    }

    /// The subject's oldest sessions, after any that are dead already and only await a sweep.
    fn most_dispensable(&self, subject: SubjectKey, count: usize, now: Timestamp) -> Vec<SessionId> {
        if count == 0 {
            return Vec::new();
        }
        let any_dead = self.orphan_cursor.is_some() || self.sessions.first_to_expire().is_some_and(|(at, _)| at <= now);
        let active = |session: &Session| !any_dead || self.session_status(session, now) == SessionStatus::Active;
        let sessions = || self.sessions.of_subject(subject, 0);
        let dead = sessions().take_while(|_| any_dead).filter(|session| !active(session));
        dead.chain(sessions().filter(active)).take(count).map(|session| session.id).collect()
    }
}
