//! Which format a command or a state needs, so that releases can run side by side.
//!
//! | Format | Adds |
//! |---|---|
//! | 1 | All of release 1 |
//! | 2 | The preferred region. A webhook's open deliveries, disabling, wait, previous secrets and missed events |
//!
//! A release drops the fields that it does not know without a word. So each thing is given the oldest format that
//! loses nothing of it, and never a newer one. A rule must do to a state of an older format exactly what that
//! format's release does.

use crate::State;
use crate::model::command::Kind;
use crate::model::{CreateWebhook, Webhook};

/// The newest format of commands and records that this release reads.
pub const FORMAT: u32 = 2;

/// The oldest format that can apply `command`. No node proposes it until every member reads that format.
///
/// A new kind of command needs the next number, and so does a command in which a new field is set.
pub fn format_of(command: &Kind) -> u32 {
    match command {
        Kind::Bootstrap(_)
        | Kind::Sweep(_)
        | Kind::Note(_)
        | Kind::Reset(_)
        | Kind::Reseal(_)
        | Kind::DeclareLifetime(_)
        | Kind::OpenSession(_)
        | Kind::Refresh(_)
        | Kind::EndSession(_)
        | Kind::EndSubject(_)
        | Kind::RevokeToken(_)
        | Kind::PutClient(_)
        | Kind::DeleteClient(_)
        | Kind::OperatorLogin(_)
        | Kind::RenewLogin(_)
        | Kind::Logout(_)
        | Kind::CreateOperator(_)
        | Kind::ChangeOperator(_)
        | Kind::SetPassword(_)
        | Kind::RecoverOperator(_)
        | Kind::CreateApiToken(_)
        | Kind::RevokeApiToken(_)
        | Kind::RotateKey(_)
        | Kind::InvalidateKey(_)
        | Kind::CleanKeys(_)
        | Kind::ReplaceLeakedKey(_)
        | Kind::ImportKey(_)
        | Kind::SignOut(_)
        | Kind::PutTenant(_)
        | Kind::SuspendTenant(_)
        | Kind::DeleteTenant(_)
        | Kind::CreateUsers(_)
        | Kind::ChangeUser(_)
        | Kind::GiveConsent(_)
        | Kind::PutProvider(_)
        | Kind::DeleteProvider(_)
        | Kind::Federate(_)
        | Kind::PutLink(_)
        | Kind::DeleteLink(_)
        | Kind::PutTemplate(_)
        | Kind::AssignPolicy(_)
        | Kind::DeletePolicy(_)
        | Kind::DeleteWebhook(_)
        | Kind::AdvanceWebhook(_) => 1,
        Kind::CreateWebhook(CreateWebhook { webhook }) => webhook.as_ref().map_or(1, format_of_webhook),
        Kind::PreferRegion(_)
        | Kind::EnableWebhook(_)
        | Kind::ReplaceWebhookSecret(_)
        | Kind::OpenDelivery(_)
        | Kind::ReportDelivery(_) => 2,
    }
}

pub(crate) fn format_of_webhook(webhook: &Webhook) -> u32 {
    // Every field is named, so that a new one does not compile until it has been given a format.
    let Webhook {
        tenant: _,
        id: _,
        url: _,
        sealed_secret: _,
        kinds: _,
        delivered: _,
        created_at_ms: _,
        deliveries,
        disabled,
        retry_at_ms,
        previous_secrets,
        missed,
    } = webhook;
    let unset = deliveries.is_empty() && disabled.is_none() && retry_at_ms.is_none() && previous_secrets.is_empty();
    if unset && *missed == 0 { 1 } else { 2 }
}

impl State {
    /// The oldest format that holds all of this state. Snapshots and backups say this one, so that an older member can
    /// install them, and would have written the same bytes.
    pub(crate) fn format(&self) -> u32 {
        let own = if self.preferred_region.is_some() { 2 } else { 1 };
        let webhooks = self.tenants.with_webhooks().flat_map(|realm| realm.webhooks.values());
        webhooks.map(format_of_webhook).fold(own, u32::max)
    }
}
