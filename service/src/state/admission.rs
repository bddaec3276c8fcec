//! What goes first on a node that has more to do than it can: revocations and operators, then refreshes and other
//! changes, then new sessions and tokens. Each tenant is a share of its own. Validations wait in no queue.

use quorate_domain::SessionId;
use quorate_domain::model::change_user::Change;
use quorate_domain::model::{Caller, caller, command};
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

/// For a command whose `caller`, if it has one, has been checked.
pub(super) fn claim_for(reader: &Reader<'_>, caller: Option<&Caller>, command: &command::Kind) -> Claim {
    let priority = priority_of(command);
    let of_session = |id: &[u8]| {
        let tenant = SessionId::from_bytes(id).and_then(|id| Some(reader.view.session(id)?.details().tenant));
        tenant.as_deref().map_or(Party::Strangers, Party::Tenant).claim(priority, reader.settings)
    };
    let party = match (caller.and_then(|caller| caller.kind.as_ref()), command) {
        (Some(caller::Kind::Operator(_)), _)
        | (_, command::Kind::OperatorLogin(_) | command::Kind::RecoverOperator(_)) => {
            return Party::Operators.claim(Priority::Urgent, reader.settings);
        }
        (Some(caller::Kind::Person(session)), _) => return of_session(session),
        (Some(caller::Kind::Client(client)), _) => {
            reader.view.client(&client.id).map_or(Party::Strangers, |client| Party::Tenant(&client.tenant))
        }
        (None, command::Kind::SignOut(out)) => return of_session(out.session_ids.first().map_or(&[], |id| id)),
        (None, command::Kind::ChangeUser(change)) => Party::Tenant(&change.tenant),
        (None, command::Kind::Note(_) | command::Kind::PutTenant(_)) => Party::Strangers,
        (None, _) => Party::Cluster,
    };
    party.claim(priority, reader.settings)
}

/// Whatever ends a credential or takes a right away is urgent.
fn priority_of(command: &command::Kind) -> Priority {
    use command::Kind::*;
    match command {
        EndSession(_) | EndSubject(_) | RevokeToken(_) | SignOut(_) => Priority::Urgent,
        DeleteClient(_) | SuspendTenant(_) | DeleteTenant(_) | DeleteProvider(_) | DeleteLink(_) | DeletePolicy(_) => {
            Priority::Urgent
        }
        // A new secret ends the old one.
        PutClient(put) if put.replaces != 0 => Priority::Urgent,
        ChangeUser(change) => match change.change {
            Some(Change::Locked(true) | Change::Delete(_) | Change::OwnPassword(_) | Change::ResetPassword(_)) => {
                Priority::Urgent
            }
            Some(Change::Edit(ref edit)) if edit.password.is_some() => Priority::Urgent,
            _ => Priority::Normal,
        },
        Bootstrap(_) | Reset(_) | Reseal(_) | DeclareLifetime(_) | PreferRegion(_) => Priority::Urgent,
        OperatorLogin(_) | RenewLogin(_) | Logout(_) | CreateOperator(_) | ChangeOperator(_) | SetPassword(_)
        | RecoverOperator(_) | CreateApiToken(_) | RevokeApiToken(_) => Priority::Urgent,
        RotateKey(_) | InvalidateKey(_) | CleanKeys(_) | ReplaceLeakedKey(_) | ImportKey(_) => Priority::Urgent,

        Refresh(_) | Sweep(_) | Note(_) | PutClient(_) | PutTenant(_) | PutProvider(_) | PutLink(_) => Priority::Normal,
        PutTemplate(_) | AssignPolicy(_) | CreateWebhook(_) | DeleteWebhook(_) | AdvanceWebhook(_) => Priority::Normal,
        EnableWebhook(_) | ReplaceWebhookSecret(_) | OpenDelivery(_) | ReportDelivery(_) => Priority::Normal,

        OpenSession(_) | CreateUsers(_) | Federate(_) | GiveConsent(_) => Priority::Low,
    }
}
