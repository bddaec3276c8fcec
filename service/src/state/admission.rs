//! What goes first on a node that has more to do than it can: revocations and operators, then refreshes and other
//! changes, then new sessions and tokens. Each tenant is a share of its own. Validations wait in no queue.

use std::borrow::Cow;

use quorate_domain::model::account_change::Kind as Own;
use quorate_domain::model::change_user::Change;
use quorate_domain::model::{
    AccountChange, Caller, ChangeUser, Client, Occasion, OpenSession, Profile, PutClient, caller, command,
};
use quorate_domain::{Session, SessionId};
use quorate_raft::{Claim, Priority, Share};

use super::reader::Reader;
use crate::settings::Settings;

/// Whose turn a piece of work uses up.
#[derive(Debug, Clone, Copy, Hash)]
pub(crate) enum Party<'a> {
    Tenant(&'a str),
    Operators,
    /// The cluster's own jobs.
    Cluster,
    /// All who have proved nothing, so that naming a tenant's client does not spend that tenant's turns.
    Strangers,
}

impl Party<'_> {
    pub fn claim(self, priority: Priority, settings: &Settings) -> Claim {
        let patience = (priority != Priority::Urgent).then_some(settings.max_queue_wait);
        Claim { priority, share: Share::of(self), patience }
    }
}

/// Whose a command is. It is a [`Party`] that owns its tenant's id.
pub(super) enum Payer<'a> {
    Tenant(Cow<'a, str>),
    Other(Party<'static>),
}

impl<'a> Payer<'a> {
    /// For a command whose `caller`, if it has one, has been checked. A shared client's work is that of the tenant
    /// that it is for.
    pub fn of(reader: &Reader<'a>, caller: Option<&Caller>, command: &'a command::Kind) -> Self {
        let named = |tenant: &'a str| Self::Tenant(tenant.into());
        let of_session = |id: &[u8]| {
            let tenant = SessionId::from_bytes(id).and_then(|id| Some(reader.view.session(id)?.details().tenant));
            tenant.map_or(Self::Other(Party::Strangers), |tenant| Self::Tenant(tenant.into()))
        };
        match (caller.and_then(|caller| caller.kind.as_ref()), command) {
            (Some(caller::Kind::Operator(_)), _)
            | (_, command::Kind::OperatorLogin(_) | command::Kind::RecoverOperator(_)) => Self::Other(Party::Operators),
            (Some(caller::Kind::Person(session)), _) => of_session(session),
            (Some(caller::Kind::Client(client)), _) => match command {
                command::Kind::StartDevice(_) if reader.view.client(&client.id).is_none_or(|it| it.public) => {
                    Self::Other(Party::Strangers)
                }
                command::Kind::Spend(_) if reader.view.client(&client.id).is_none_or(Client::is_untried) => {
                    Self::Other(Party::Strangers)
                }
                command::Kind::OpenSession(OpenSession { details: Some(details), .. }) => named(&details.tenant),
                command::Kind::OpenSession(open) => of_session(&open.id),
                command::Kind::Refresh(refresh) => of_session(&refresh.session_id),
                command::Kind::ExtendSession(extend) => of_session(&extend.session_id),
                command::Kind::EndSubject(end) => named(&end.tenant),
                _ => {
                    reader.view.client(&client.id).map_or(Self::Other(Party::Strangers), |client| named(&client.tenant))
                }
            },
            (None, command::Kind::SignOut(out)) => of_session(out.session_ids.first().map_or(&[], |id| id)),
            (None, command::Kind::ChangeUser(change)) => named(&change.tenant),
            (None, command::Kind::Note(_) | command::Kind::PutTenant(_) | command::Kind::RegisterClient(_)) => {
                Self::Other(Party::Strangers)
            }
            (None, _) => Self::Other(Party::Cluster),
        }
    }
}

pub(super) fn claim_for(payer: &Payer<'_>, command: &command::Kind, settings: &Settings) -> Claim {
    match payer {
        Payer::Tenant(id) => Party::Tenant(id).claim(priority_of(command), settings),
        Payer::Other(Party::Operators) => Party::Operators.claim(Priority::Urgent, settings),
        Payer::Other(party) => party.claim(priority_of(command), settings),
    }
}

/// Whether it counts against its tenant's quota of writes. Ending a credential, demoting a user and deleting a policy
/// never do.
pub(super) fn is_metered(reader: &Reader<'_>, command: &command::Kind) -> bool {
    match command {
        command::Kind::PutClient(PutClient { client: Some(new), .. }) => {
            reader.view.client(&new.id).is_none_or(|old| {
                let disables = new.disabled && !old.disabled;
                old.secret_mac == new.secret_mac && old.previous_secrets == new.previous_secrets && !disables
            })
        }
        command::Kind::ChangeUser(ChangeUser { tenant, id, change: Some(Change::Edit(edit)), .. }) => {
            let old = reader.view.tenant(tenant).and_then(|tenant| tenant.user(id)).map(|user| user.profile());
            edit.password.is_none() && !old.zip(edit.profile.as_ref()).is_some_and(|(old, new)| only_demotes(old, new))
        }
        command::Kind::Spend(spend) => spend.occasion() == Occasion::Other,
        // Both may be replays, which end their sessions.
        command::Kind::OpenSession(open) => open.details.is_some(),
        command::Kind::Refresh(refresh) => {
            let session = SessionId::from_bytes(&refresh.session_id).and_then(|id| reader.view.session(id));
            let may_be_retry = |session: &Session| {
                let graced = reader.view.client_of(session.client).is_some_and(|client| client.refresh_grace_s > 0);
                refresh.generation + 1 == session.generation
                    && (graced || !refresh.retry_mac.is_empty() || session.details().in_cookies)
            };
            session.is_none_or(|session| refresh.generation >= session.generation || may_be_retry(&session))
        }
        _ => priority_of(command) != Priority::Urgent,
    }
}

/// Whether roles or groups are taken away, and nothing else is changed.
fn only_demotes(old: &Profile, new: &Profile) -> bool {
    let within = |new: &[String], old: &[String]| new.iter().all(|name| old.contains(name));
    let is_fewer = new.roles.len() + new.groups.len() < old.roles.len() + old.groups.len();
    is_fewer
        && within(&new.roles, &old.roles)
        && within(&new.groups, &old.groups)
        && *old == Profile { roles: old.roles.clone(), groups: old.groups.clone(), ..new.clone() }
}

/// Whatever ends a credential or takes a right away is urgent.
fn priority_of(command: &command::Kind) -> Priority {
    use command::Kind::*;
    match command {
        EndSession(_) | EndSubject(_) | RevokeToken(_) | SignOut(_) | RevokeApiKey(_) => Priority::Urgent,
        EndTenantSessions(_) | RevokeClient(_) | EndOperatorSession(_) | WithdrawConsent(_) => Priority::Urgent,
        Spend(spend) if spend.occasion() == Occasion::Revocation => Priority::Urgent,
        DeleteClient(_) | SuspendTenant(_) | DeleteTenant(_) | DeleteProvider(_) | DeleteLink(_) | DeletePolicy(_) => {
            Priority::Urgent
        }
        // A new secret ends the old one.
        PutClient(put) if put.replaces != 0 => Priority::Urgent,
        ChangeUser(change) => match change.change {
            Some(Change::Locked(true) | Change::Delete(_) | Change::OwnPassword(_) | Change::ResetPassword(_)) => {
                Priority::Urgent
            }
            Some(Change::ClearPasskeys(_)) => Priority::Urgent,
            Some(Change::Account(AccountChange { kind: Some(Own::Password(_) | Own::RemovePasskey(_)) })) => {
                Priority::Urgent
            }
            Some(Change::Edit(ref edit)) if edit.password.is_some() => Priority::Urgent,
            _ => Priority::Normal,
        },
        Bootstrap(_) | Reset(_) | Reseal(_) | DeclareLifetime(_) | PreferRegion(_) => Priority::Urgent,
        OperatorLogin(_) | RenewLogin(_) | Logout(_) | CreateOperator(_) | ChangeOperator(_) | SetPassword(_)
        | RecoverOperator(_) | CreateApiToken(_) | RevokeApiToken(_) => Priority::Urgent,
        RotateKey(_) | InvalidateKey(_) | CleanKeys(_) | ReplaceLeakedKey(_) | ImportKey(_) | PutShare(_) => {
            Priority::Urgent
        }

        ExtendSession(_) | Spend(_) | DecideDevice(_) | CreateApiKey(_) | ChangeWebhook(_) => Priority::Normal,
        Refresh(_) | Sweep(_) | Note(_) | PutClient(_) | PutTenant(_) | PutProvider(_) | PutLink(_) => Priority::Normal,
        PutPolicy(_) | AssignPolicy(_) | CreateWebhook(_) | DeleteWebhook(_) | AdvanceWebhook(_) => Priority::Normal,
        EnableWebhook(_) | ReplaceWebhookSecret(_) | OpenDelivery(_) | ReportDelivery(_) => Priority::Normal,
        ClaimBackup(_) | ReportBackup(_) | RequestBackup(_) => Priority::Normal,

        OpenSession(_) | CreateUsers(_) | Federate(_) | GiveConsent(_) => Priority::Low,
        StartDevice(_) | RegisterClient(_) | NoteUses(_) => Priority::Low,
    }
}
