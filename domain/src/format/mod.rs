//! Which format a command or a state needs, so that releases can run side by side.
//!
//! | Format | Adds |
//! |---|---|
//! | 1 | All of release 1 |
//! | 2 | The preferred region. A webhook's open deliveries, disabling, wait, previous secrets and missed events. Shares, domains and quotas. Custom actions, the policies of roles, groups and clients, attributes and claim mappings. Logout channels, and gateways' sessions. The digest of a session's token. API keys, devices, what is spent, clients that register themselves, and sessions that are bound to a key. Entity tags, cutoffs, operators' several sessions, API tokens for backups, and the log of backups. Passkeys, how and in which browser a person signed in, the account page's changes, sessions under a user's other names, and the subject of an audit event. Keys on secp256k1, and the options of tenants, clients, users and providers that are marked so |
//!
//! A release drops the fields that it does not know without a word. So each thing is given the oldest format that
//! loses nothing of it, and never a newer one. A rule must do to a state of an older format exactly what that
//! format's release does.

mod federation;
mod users;

pub use self::federation::GROUPS_IN_RELEASE_1;
use self::federation::{is_newer_federation, is_newer_provider};
use self::users::{is_newer_change, is_newer_settings, is_newer_sign_in, is_newer_user};
use crate::model::command::Kind;
use crate::model::{
    Algorithm, ApiToken, ChangeUser, Client, CreateWebhook, EndSubject, Entitlement, EventKind, GrantType, Key,
    OpenSession, Operator, OperatorRole, Refresh, SessionDetails, SessionKind, SignedToken, Webhook,
};
use crate::{Grantee, PERMISSION_DELEGATE, PERMISSION_REGISTER, State};

/// The newest format of commands and records that this release reads.
pub const FORMAT: u32 = 2;

/// The oldest format that can apply `command`. No node proposes it until every member reads that format.
///
/// A new kind of command needs the next number, and so does a command in which a new field is set.
pub fn format_of(command: &Kind) -> u32 {
    match command {
        Kind::Bootstrap(_)
        | Kind::Note(_)
        | Kind::Reseal(_)
        | Kind::DeclareLifetime(_)
        | Kind::DeleteClient(_)
        | Kind::RenewLogin(_)
        | Kind::Logout(_)
        | Kind::CreateOperator(_)
        | Kind::ChangeOperator(_)
        | Kind::SetPassword(_)
        | Kind::RecoverOperator(_)
        | Kind::RevokeApiToken(_)
        | Kind::InvalidateKey(_)
        | Kind::CleanKeys(_)
        | Kind::SignOut(_)
        | Kind::SuspendTenant(_)
        | Kind::DeleteTenant(_)
        | Kind::GiveConsent(_)
        | Kind::DeleteProvider(_)
        | Kind::PutLink(_)
        | Kind::DeleteLink(_)
        | Kind::DeleteWebhook(_)
        | Kind::AdvanceWebhook(_) => 1,
        Kind::OperatorLogin(login) => second_if(login.label.is_some() || login.keeps_others),
        Kind::CreateApiToken(create) => second_if(create.token.iter().any(is_newer_token)),
        Kind::EndSession(end) => second_if(end.names_subject),
        Kind::EndSubject(end) => second_if(end.by_names),
        Kind::Sweep(sweep) => second_if(sweep.spares_quiet_tenants),
        Kind::OpenSession(open) => second_if(
            has_digest(&open.token)
                || open.session_quota.is_some()
                || is_newer_sign_in(open)
                || open.details.iter().any(is_newer_session),
        ),
        Kind::Refresh(refresh) => second_if(has_digest(&refresh.token)),
        Kind::RevokeToken(revoke) => second_if(!revoke.tenant.is_empty()),
        Kind::PutClient(put) => {
            second_if(put.sharing.is_some() || put.client_quota.is_some() || put.client.iter().any(is_newer_client))
        }
        Kind::Reset(reset) => second_if(reset.keys.iter().any(is_newer_key)),
        Kind::RotateKey(rotate) => second_if(rotate.next.iter().any(is_newer_key)),
        Kind::ReplaceLeakedKey(replace) => second_if(replace.next.iter().any(is_newer_key)),
        Kind::ImportKey(import) => second_if(import.sharing.is_some() || import.key.iter().any(is_newer_key)),
        Kind::PutProvider(put) => second_if(put.provider.iter().any(is_newer_provider)),
        Kind::Federate(federate) => second_if(is_newer_federation(federate)),
        Kind::PutTenant(put) => second_if(
            put.allotment.is_some()
                || put.settings.iter().any(is_newer_settings)
                || put.admin.iter().any(is_newer_user)
                || put.templates.iter().chain(&put.admin_policies).any(|it| is_newer_entitlement(&it.entitlement)),
        ),
        Kind::CreateUsers(create) => second_if(create.users.iter().any(is_newer_user)),
        Kind::ChangeUser(change) => second_if(change.by_names || is_newer_change(change)),
        Kind::PutPolicy(put) => second_if(!put.grantee.is_empty() || is_newer_entitlement(&put.entitlement)),
        Kind::AssignPolicy(assign) => second_if(is_newer_entitlement(&assign.entitlement)),
        Kind::DeletePolicy(delete) => {
            second_if(!matches!(Grantee::parse(&delete.grantee), Grantee::Template | Grantee::User(_)))
        }
        Kind::CreateWebhook(CreateWebhook { webhook }) => webhook.as_ref().map_or(1, format_of_webhook),
        Kind::PutShare(_)
        | Kind::ExtendSession(_)
        | Kind::PreferRegion(_)
        | Kind::EnableWebhook(_)
        | Kind::ReplaceWebhookSecret(_)
        | Kind::OpenDelivery(_)
        | Kind::ReportDelivery(_)
        | Kind::RegisterClient(_)
        | Kind::Spend(_)
        | Kind::StartDevice(_)
        | Kind::DecideDevice(_)
        | Kind::CreateApiKey(_)
        | Kind::RevokeApiKey(_)
        | Kind::NoteUses(_)
        | Kind::EndTenantSessions(_)
        | Kind::RevokeClient(_)
        | Kind::EndOperatorSession(_)
        | Kind::ClaimBackup(_)
        | Kind::ReportBackup(_)
        | Kind::RequestBackup(_)
        | Kind::WithdrawConsent(_)
        | Kind::ChangeWebhook(_) => 2,
    }
}

/// The oldest format that checks these entity tags, and what a command spends.
pub fn format_of_condition(if_match: &[String], spends: bool) -> u32 {
    second_if(!if_match.is_empty() || spends)
}

/// Takes from `command` what it can do without, so that it need not wait for a member of an older format.
pub fn shed_optional(command: &mut Kind) {
    match command {
        Kind::OpenSession(OpenSession { token, details, by_address, needs_consent, .. }) => {
            token.iter_mut().for_each(|token| token.digest.clear());
            details.iter_mut().for_each(|details| (details.factors, details.browser) = (Vec::new(), Vec::new()));
            (*by_address, *needs_consent) = (false, false);
        }
        Kind::Refresh(Refresh { token: Some(token), .. }) => token.digest.clear(),
        Kind::EndSubject(EndSubject { by_names, .. }) | Kind::ChangeUser(ChangeUser { by_names, .. }) => {
            *by_names = false
        }
        Kind::EndSession(end) => end.names_subject = false,
        Kind::OperatorLogin(login) => (login.label, login.keeps_others) = (None, false),
        _ => {}
    }
}

/// The format that the state needs for good once this command has been applied, or zero for no newer one than before.
pub(crate) fn lasting_format_of(command: &Kind, spends: bool) -> u32 {
    match command {
        _ if spends => 2,
        // Which sessions have ended is nothing new.
        Kind::EndSubject(_) => 0,
        Kind::ChangeUser(change) if !is_newer_change(change) => 0,
        // What these leave is looked for instead.
        Kind::Sweep(_)
        | Kind::PreferRegion(_)
        | Kind::OperatorLogin(_)
        | Kind::EndOperatorSession(_)
        | Kind::CreateApiToken(_)
        | Kind::CreateWebhook(_)
        | Kind::ChangeWebhook(_)
        | Kind::EnableWebhook(_)
        | Kind::ReplaceWebhookSecret(_)
        | Kind::OpenDelivery(_)
        | Kind::ReportDelivery(_) => 0,
        _ => Some(format_of(command)).filter(|format| *format > 1).unwrap_or(0),
    }
}

fn second_if(needed: bool) -> u32 {
    if needed { 2 } else { 1 }
}

fn is_newer_client(client: &Client) -> bool {
    let profile = client.profile();
    !client.borrowed_names.is_empty()
        || !client.claim_mappings.is_empty()
        || !client.backchannel_logout_uri.is_empty()
        || client.forgets_consent
        || client.introspects_own_only
        || client.claims_follow_scope
        || client.keys.is_some()
        || !client.workloads.is_empty()
        || client.registration.is_some()
        || client.requires_dpop
        || client.requires_pushed_requests
        || !client.own_audiences.is_empty()
        || client.disabled
        || !client.previous_secrets.is_empty()
        || client.revoked_at_ms.is_some()
        || client.has_grant(GrantType::DeviceCode)
        || client.has_permission(PERMISSION_DELEGATE)
        || client.has_permission(PERMISSION_REGISTER)
        || profile.numeric_tenant
        || profile.qualified_subject
        || profile.sid_of_backend
        || client.algorithm() == Algorithm::Es256Secp256k1
}

fn is_newer_operator(operator: &Operator) -> bool {
    operator.sessions.len() > 1
        || operator.sessions.iter().any(|session| session.label.is_some())
        || operator.api_tokens.iter().any(is_newer_token)
}

fn is_newer_token(token: &ApiToken) -> bool {
    token.role() == OperatorRole::Backup
}

fn has_digest(token: &Option<SignedToken>) -> bool {
    token.iter().any(|token| !token.digest.is_empty())
}

fn is_newer_session(details: &SessionDetails) -> bool {
    !details.shares.is_empty()
        || !details.dpop_key.is_empty()
        || !details.factors.is_empty()
        || !details.browser.is_empty()
        || matches!(details.kind(), SessionKind::Gateway | SessionKind::Device)
}

fn is_newer_key(key: &Key) -> bool {
    key.algorithm() == Algorithm::Es256Secp256k1
}

fn is_newer_entitlement(entitlement: &Option<Entitlement>) -> bool {
    entitlement.iter().any(|entitlement| !entitlement.custom_actions.is_empty())
}

pub(crate) fn format_of_webhook(webhook: &Webhook) -> u32 {
    // Every field is named, so that a new one does not compile until it has been given a format.
    let Webhook {
        tenant: _,
        id: _,
        url: _,
        sealed_secret: _,
        kinds,
        delivered: _,
        created_at_ms: _,
        deliveries,
        disabled,
        retry_at_ms,
        previous_secrets,
        missed,
        logout,
    } = webhook;
    let unset = deliveries.is_empty() && disabled.is_none() && retry_at_ms.is_none() && previous_secrets.is_empty();
    second_if(!unset || *missed != 0 || logout.is_some() || kinds.contains(&EventKind::ShareRevoked.into()))
}

impl State {
    /// The oldest format that holds all of this state. Snapshots and backups say this one, so that an older member can
    /// install them, and would have written the same bytes.
    ///
    /// Users, sessions and policies are too many to look through, so a newer format that has once been among them stays.
    pub(crate) fn format(&self) -> u32 {
        let is_newer = self.preferred_region.is_some() || self.operators.iter().any(|it| is_newer_operator(it));
        let own = second_if(is_newer).max(self.lasting_format);
        let webhooks = self.tenants.with_webhooks().flat_map(|realm| realm.webhooks.values());
        webhooks.map(format_of_webhook).fold(own, u32::max)
    }
}
