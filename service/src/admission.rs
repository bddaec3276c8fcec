//! What goes first on a node that has more to do than it can: revocations and operators, then refreshes and other
//! changes, then new sessions and tokens. Each tenant is a share of its own. Validations wait in no queue.

use std::time::Duration;

use quorate_domain::SessionId;
use quorate_domain::model::change_user::Change;
use quorate_domain::model::{Caller, caller, command};
use quorate_raft::{Admission, Claim, Priority, Share};
use tokio::runtime::Handle;

use crate::consensus::Reader;
use crate::{ClientCredentials, Error, Service, Settings};

/// How many tokens without a session may wait for a core, and how many more for one of those places.
const SIGNING_PLACES: usize = 64;
const SIGNING_WAITERS: usize = 4096;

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

/// The places for signing tokens that need no write.
pub(crate) fn for_signing() -> Admission {
    Admission::new(SIGNING_PLACES, SIGNING_WAITERS)
}

impl Service {
    /// For a client that wants a new session or token.
    pub(crate) fn claim_to_issue(&self, credentials: &ClientCredentials) -> Claim {
        self.peek(|reader| {
            let party = reader.identify(credentials).map_or(Party::Strangers, |client| Party::Tenant(&client.tenant));
            party.claim(Priority::Low, reader.settings)
        })
    }

    /// Comes before signing a token that needs no write. All that such work waits for is a core, and the runtime's
    /// queue has neither a bound nor an order. So while that is backed up, only those who hold a place stand in it.
    pub(crate) async fn await_turn_to_sign(&self, credentials: &ClientCredentials) -> Result<(), Error> {
        if Handle::current().metrics().global_queue_depth() > 0 || self.signing.is_full() {
            let place = self.signing.enter(self.claim_to_issue(credentials)).await?;
            tokio::task::yield_now().await;
            place.finish(Duration::ZERO);
        }
        Ok(())
    }
}

impl Reader<'_> {
    /// For a command whose `caller`, if it has one, has been checked.
    pub fn claim(&self, caller: Option<&Caller>, command: &command::Kind) -> Claim {
        let priority = priority_of(command);
        let of_session = |id: &[u8]| {
            let tenant = SessionId::from_bytes(id).and_then(|id| Some(self.view.session(id)?.details().tenant));
            tenant.as_deref().map_or(Party::Strangers, Party::Tenant).claim(priority, self.settings)
        };
        let party = match (caller.and_then(|caller| caller.kind.as_ref()), command) {
            (Some(caller::Kind::Operator(_)), _)
            | (_, command::Kind::OperatorLogin(_) | command::Kind::RecoverOperator(_)) => {
                return Party::Operators.claim(Priority::Urgent, self.settings);
            }
            (Some(caller::Kind::Person(session)), _) => return of_session(session),
            (Some(caller::Kind::Client(client)), _) => {
                self.view.client(&client.id).map_or(Party::Strangers, |client| Party::Tenant(&client.tenant))
            }
            (None, command::Kind::SignOut(out)) => return of_session(out.session_ids.first().map_or(&[], |id| id)),
            (None, command::Kind::ChangeUser(change)) => Party::Tenant(&change.tenant),
            (None, command::Kind::Note(_) | command::Kind::PutTenant(_)) => Party::Strangers,
            (None, _) => Party::Cluster,
        };
        party.claim(priority, self.settings)
    }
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
