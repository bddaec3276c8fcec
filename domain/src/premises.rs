//! What a "valid" or an "allowed" rests on, and which of that a write makes untrue. Services that keep such answers are
//! told to forget them by this.
//!
//! None of it is state: it is neither stored nor compared between replicas.

use crate::ids::{Incarnation, SessionId, Timestamp, TokenId};
use crate::model::command::Kind;
use crate::{AccessToken, Origin, View};

/// A write that would name more outdates everything.
const MAX_PREMISES: usize = 4096;

/// Something that was so when an answer was given.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub enum Premise {
    /// It has been neither ended nor swept.
    Session(SessionId),
    /// The token or the API key has not been revoked.
    Token(TokenId),
    /// It is as it was.
    Client(Incarnation),
    /// No tenant has claimed or given up an audience, which could put it out of the reach of an imported key or an API key.
    Names,
    /// Their roles, groups and policies are as they were.
    User { tenant: String, id: String },
    /// Its providers, its templates, and the policies of its roles, groups and clients are as they were.
    Tenant(String),
    /// The sweep mark has not reached this second.
    Unswept(u64),
}

/// The answers that a write may have made wrong.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Outdated {
    /// Those that rest on any of these.
    Resting(Vec<Premise>),
    All,
}

impl Outdated {
    pub(crate) const NONE: Self = Self::Resting(Vec::new());

    pub(crate) fn add(&mut self, premise: Premise) {
        match self {
            Self::Resting(premises) if premises.len() < MAX_PREMISES => premises.push(premise),
            _ => *self = Self::All,
        }
    }

    /// The sweep mark has moved from `before` to `after`.
    pub(crate) fn add_swept(&mut self, before: Timestamp, after: Timestamp) {
        let seconds = before.seconds() + 1..=after.seconds();
        seconds.take(MAX_PREMISES + 1).for_each(|second| self.add(Premise::Unswept(second)));
    }
}

/// Whether the rule of `command` names every premise that it makes untrue. If it does not, and its write is fenced,
/// services forget all that they keep. That is always safe, so it is the answer for a new command.
pub(crate) fn names_what_it_outdates(command: &Kind) -> bool {
    match command {
        Kind::Sweep(_)
        | Kind::OpenSession(_)
        | Kind::Refresh(_)
        | Kind::EndSession(_)
        | Kind::EndSubject(_)
        | Kind::SignOut(_)
        | Kind::RevokeToken(_)
        | Kind::PutClient(_)
        | Kind::DeleteClient(_)
        | Kind::RevokeClient(_)
        | Kind::RegisterClient(_)
        | Kind::CreateApiKey(_)
        | Kind::RevokeApiKey(_)
        | Kind::PutTenant(_)
        | Kind::CreateUsers(_)
        | Kind::ChangeUser(_)
        | Kind::WithdrawConsent(_)
        | Kind::PutProvider(_)
        | Kind::DeleteProvider(_)
        | Kind::Federate(_)
        | Kind::PutLink(_)
        | Kind::DeleteLink(_)
        | Kind::PutPolicy(_)
        | Kind::AssignPolicy(_)
        | Kind::DeletePolicy(_) => true,
        // No answer about a token rests on an operator, a webhook or a waiting device.
        Kind::Note(_)
        | Kind::DecideDevice(_)
        | Kind::OperatorLogin(_)
        | Kind::RenewLogin(_)
        | Kind::Logout(_)
        | Kind::EndOperatorSession(_)
        | Kind::CreateOperator(_)
        | Kind::ChangeOperator(_)
        | Kind::SetPassword(_)
        | Kind::RecoverOperator(_)
        | Kind::CreateApiToken(_)
        | Kind::RevokeApiToken(_)
        | Kind::DeleteWebhook(_) => true,
        Kind::Bootstrap(_)
        | Kind::Reset(_)
        | Kind::Reseal(_)
        | Kind::DeclareLifetime(_)
        | Kind::PreferRegion(_)
        | Kind::RotateKey(_)
        | Kind::InvalidateKey(_)
        | Kind::CleanKeys(_)
        | Kind::ReplaceLeakedKey(_)
        | Kind::ImportKey(_)
        | Kind::PutShare(_)
        | Kind::SuspendTenant(_)
        | Kind::DeleteTenant(_)
        | Kind::ExtendSession(_)
        | Kind::GiveConsent(_)
        | Kind::Spend(_)
        | Kind::StartDevice(_)
        | Kind::NoteUses(_)
        | Kind::EndTenantSessions(_)
        | Kind::ChangeWebhook(_)
        | Kind::CreateWebhook(_)
        | Kind::AdvanceWebhook(_)
        | Kind::EnableWebhook(_)
        | Kind::ReplaceWebhookSecret(_)
        | Kind::OpenDelivery(_)
        | Kind::ClaimBackup(_)
        | Kind::ReportBackup(_)
        | Kind::RequestBackup(_)
        | Kind::ReportDelivery(_) => false,
    }
}

impl View<'_> {
    /// What "valid" rests on, for an API key or a token that the key `kid` signed. `None` if its session or key is gone.
    ///
    /// Keys and shares are not among them, because any change to one outdates all answers.
    pub fn premises_of_validity(&self, token: AccessToken, kid: &str) -> Option<Vec<Premise>> {
        let (own, client) = match token.origin {
            Origin::Session(id) => (Premise::Session(id), self.session(id)?.client),
            Origin::Client(id) | Origin::ApiKey(id) => (Premise::Token(id), id.incarnation()),
        };
        let mut premises = vec![own, Premise::Client(client), Premise::Unswept(token.expires_at.0.div_ceil(1000))];
        match token.origin {
            // Its claims and audiences are read afresh from the records.
            Origin::ApiKey(id) => {
                let key = self.api_key(id)?;
                premises.extend(premises_of_permission(&key.tenant, &key.user_id).into_iter().chain([Premise::Names]));
            }
            _ => premises.extend((!self.verifying_key(kid)?.tenant.is_empty()).then_some(Premise::Names)),
        }
        Some(premises)
    }
}

/// What "allowed" rests on, beside its token's validity.
pub fn premises_of_permission(tenant: &str, subject: &str) -> [Premise; 2] {
    [Premise::Tenant(tenant.to_owned()), Premise::User { tenant: tenant.to_owned(), id: subject.to_owned() }]
}
