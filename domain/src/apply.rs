//! Applying a command: decode it, check that its caller is still who the proposing node saw, and run its rule.
//!
//! A rule checks everything before it changes anything, so a refusal leaves no trace but in the audit trail,
//! unless the act was suspicious.

use prost::Message;

use crate::audit::Act;
pub(crate) use crate::callers::Caller;
use crate::format::lasting_format_of;
use crate::ids::Timestamp;
use crate::model::command::Kind;
use crate::model::{self, Command, Context, Outcome, Refused, outcome};
use crate::premises::{Outdated, names_what_it_outdates};
use crate::{FORMAT, State};

#[derive(Debug, Clone, PartialEq)]
pub struct Applied {
    pub outcome: Outcome,
    /// The latest fenced write that the outcome reveals.
    pub fence: u64,
    pub outdated: Outdated,
}

/// A command or record that this release cannot read. The replica must stop: skipping it would fork the state.
#[derive(Debug, thiserror::Error)]
pub enum Undecodable {
    #[error("it is not a valid message: {0}")]
    Damaged(#[from] prost::DecodeError),
    #[error("it was written by a newer release of Quorate; upgrade this node")]
    Newer,
    #[error("its {0} is not valid")]
    Field(&'static str),
}

impl State {
    /// Applies the encoded command that was logged at `index`, at the leader's time `now`.
    pub fn apply(&mut self, command: &[u8], index: u64, now: Timestamp) -> Result<Applied, Undecodable> {
        let command = Command::decode(command)?;
        let kind = command.kind.filter(|_| command.format <= FORMAT).ok_or(Undecodable::Newer)?;
        let context = command.context.unwrap_or_default();
        let mut step = Step {
            index,
            now,
            caller: Caller::System,
            context,
            act: None,
            tenant: String::new(),
            outdated: Outdated::NONE,
            fenced: false,
            reveals_only: None,
        };
        let (named, leaves) = (names_what_it_outdates(&kind), lasting_format_of(&kind, command.once.is_some()));
        let result = self.identify(command.caller, now).and_then(|caller| {
            step.caller = caller;
            self.check_entity_tag(&kind, &command.if_match)?;
            command.once.iter().try_for_each(|once| self.check_unspent(once, now))?;
            self.dispatch(kind, &mut step)
        });
        self.record_act(&result, &mut step);
        if result.is_ok() {
            self.lasting_format = self.lasting_format.max(leaves);
            command.once.into_iter().for_each(|once| self.spent.put(once));
        }

        if step.fenced {
            self.last_fence = index;
        }
        let fence = step.reveals_only.filter(|_| !step.fenced).unwrap_or(self.last_fence);
        let outdated = if step.fenced && !named { Outdated::All } else { step.outdated };
        Ok(Applied { outcome: Outcome { kind: Some(result.unwrap_or_else(outcome::Kind::Refused)) }, fence, outdated })
    }

    fn dispatch(&mut self, kind: Kind, step: &mut Step) -> Ruling {
        match kind {
            Kind::Bootstrap(command) => self.bootstrap(command, step),
            Kind::Sweep(command) => self.sweep(command, step),
            Kind::Note(command) => self.note(command, step),
            Kind::Reset(command) => self.reset(command, step),
            Kind::Reseal(command) => self.reseal(command, step),
            Kind::DeclareLifetime(command) => self.declare_lifetime(command),
            Kind::PreferRegion(command) => self.prefer_region(command, step),
            Kind::OpenSession(command) => self.open_session(command, step),
            Kind::Refresh(command) => self.refresh(command, step),
            Kind::ExtendSession(command) => self.extend_session(command, step),
            Kind::EndSession(command) => self.end_session(command, step),
            Kind::EndSubject(command) => self.end_subject(command, step),
            Kind::EndTenantSessions(command) => self.end_tenant_sessions(command, step),
            Kind::RevokeToken(command) => self.revoke_token(command, step),
            Kind::PutClient(command) => self.put_client(command, step),
            Kind::DeleteClient(command) => self.delete_client(command, step),
            Kind::RevokeClient(command) => self.revoke_client(command, step),
            Kind::PutShare(command) => self.put_share(command, step),
            Kind::OperatorLogin(command) => self.operator_login(command, step),
            Kind::RenewLogin(command) => self.renew_login(command, step),
            Kind::Logout(_) => self.logout(step),
            Kind::EndOperatorSession(command) => self.end_operator_session(command, step),
            Kind::CreateOperator(command) => self.create_operator(command, step),
            Kind::ChangeOperator(command) => self.change_operator(command, step),
            Kind::SetPassword(command) => self.set_password(command, step),
            Kind::RecoverOperator(command) => self.recover_operator(command, step),
            Kind::CreateApiToken(command) => self.create_api_token(command, step),
            Kind::RevokeApiToken(command) => self.revoke_api_token(command, step),
            Kind::RotateKey(command) => self.rotate_key(command, step),
            Kind::InvalidateKey(command) => self.invalidate_key(command, step),
            Kind::CleanKeys(_) => self.clean_keys(step),
            Kind::ReplaceLeakedKey(command) => self.replace_leaked_key(command, step),
            Kind::ImportKey(command) => self.import_key(command, step),
            Kind::SignOut(command) => self.sign_out(command, step),
            Kind::PutTenant(command) => self.put_tenant(command, step),
            Kind::SuspendTenant(command) => self.suspend_tenant(command, step),
            Kind::DeleteTenant(command) => self.delete_tenant(command, step),
            Kind::CreateUsers(command) => self.create_users(command, step),
            Kind::ChangeUser(command) => self.change_user(command, step),
            Kind::GiveConsent(command) => self.give_consent(command, step),
            Kind::WithdrawConsent(command) => self.withdraw_consent(command, step),
            Kind::PutProvider(command) => self.put_provider(command, step),
            Kind::DeleteProvider(command) => self.delete_provider(command, step),
            Kind::Federate(command) => self.federate(command, step),
            Kind::PutLink(command) => self.put_link(command, step),
            Kind::DeleteLink(command) => self.delete_link(command, step),
            Kind::PutPolicy(command) => self.put_policy(command, step),
            Kind::AssignPolicy(command) => self.assign_policy(command, step),
            Kind::DeletePolicy(command) => self.delete_policy(command, step),
            Kind::CreateWebhook(command) => self.create_webhook(command, step),
            Kind::DeleteWebhook(command) => self.delete_webhook(command, step),
            Kind::AdvanceWebhook(command) => self.advance_webhook(command, step),
            Kind::EnableWebhook(command) => self.change_webhook(command.into(), step),
            Kind::ChangeWebhook(command) => self.change_webhook(command, step),
            Kind::ReplaceWebhookSecret(command) => self.replace_webhook_secret(command, step),
            Kind::OpenDelivery(command) => self.open_delivery(command, step),
            Kind::ReportDelivery(command) => self.report_delivery(command, step),
            Kind::RegisterClient(command) => self.register_client(command, step),
            Kind::Spend(command) => self.spend(command, step),
            Kind::StartDevice(command) => self.start_device(command, step),
            Kind::DecideDevice(command) => self.decide_device(command, step),
            Kind::CreateApiKey(command) => self.create_api_key(command, step),
            Kind::RevokeApiKey(command) => self.revoke_api_key(command, step),
            Kind::NoteUses(command) => self.note_uses(command, step),
            Kind::ClaimBackup(command) => self.claim_backup(command, step),
            Kind::ReportBackup(command) => self.report_backup(command, step),
            Kind::RequestBackup(_) => self.request_backup(step),
        }
    }
}

pub(crate) type Ruling = Result<outcome::Kind, Refused>;

pub(crate) const DONE: Ruling = Ok(outcome::Kind::Done(model::Done {}));

/// The circumstances of one command, and what its rule has to say about fencing.
pub(crate) struct Step {
    pub index: u64,
    pub now: Timestamp,
    pub caller: Caller,
    pub context: Context,
    /// What the audit trail will say of this command, if anything.
    pub act: Option<Act>,
    /// The tenant in whose part of the trail that belongs.
    pub tenant: String,
    /// The answers that its rule has made wrong so far.
    pub outdated: Outdated,
    fenced: bool,
    reveals_only: Option<u64>,
}

impl Step {
    /// Marks this write as one that no reader may miss once it is acknowledged, and returns its index.
    pub fn fence(&mut self) -> u64 {
        self.fenced = true;
        self.index
    }

    /// Declares that the outcome rests on no fenced write later than `fence`. Without this, an outcome is taken to
    /// reveal every earlier one.
    pub fn reveals_only(&mut self, fence: u64) {
        self.reveals_only = Some(fence);
    }
}
