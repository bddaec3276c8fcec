//! Listing operators' sessions, and ending them one by one.

use quorate_domain::model::{EndOperatorSession, Operator, OperatorSession, command};
use quorate_raft::Consistency;
use serde::Serialize;
use utoipa::ToSchema;

use super::Operators;
use crate::base::input::given;
use crate::base::time::rfc3339_ms;
use crate::base::{Call, Error};
use crate::infra::{Page, PageRequest};
use crate::state::Reader;
use crate::tenancy::AuthenticatedOperator;

#[derive(Debug, Serialize, ToSchema)]
pub struct OperatorSessionInfo {
    pub id: String,
    pub operator: String,
    /// Whether it is the one that asked.
    pub current: bool,
    /// Where it was opened from.
    pub address: Option<String>,
    pub user_agent: Option<String>,
    pub created_at: Option<String>,
    pub expires_at: String,
    pub renewals_left: u32,
}

type Owned<'a> = (&'a Operator, &'a OperatorSession);

impl Operators {
    /// The live sessions that `by` may see, or those of one `operator` among them, oldest first.
    pub async fn list_sessions(
        &self,
        by: &AuthenticatedOperator,
        operator: Option<&str>,
        page: &PageRequest,
    ) -> Result<Page<OperatorSessionInfo>, Error> {
        let position = |own: Owned<'_>| format!("{:020}{}", created_at_ms(own).unwrap_or(0), own.1.id());
        let after: String = page.after()?;
        self.store
            .read(Consistency::Default, |reader| {
                let chosen =
                    |own: &Owned<'_>| operator.is_none_or(|name| own.0.username == name) && position(*own) > after;
                let mut sessions: Vec<_> = within_reach(reader, by).filter(chosen).collect();
                sessions.sort_by_cached_key(|own| position(*own));
                page.take(reader.settings.page_sizes(), sessions.into_iter(), position, |own| describe(own, by))
            })
            .await
    }

    pub async fn end_session(&self, call: &Call, by: &AuthenticatedOperator, id: &str) -> Result<(), Error> {
        let outcome = self.store.act(call, by, "session", |reader| {
            // An id that is unknown must not reach the log: it may be a token in the wrong place.
            within_reach(reader, by).find(|(_, session)| session.id() == id).ok_or(Error::NotFound("session"))?;
            Ok(command::Kind::EndOperatorSession(EndOperatorSession { id: id.to_owned() }))
        });
        outcome.await.map(drop)
    }
}

/// The operator's own, or for a `super` everyone's.
fn within_reach<'a>(reader: &Reader<'a>, by: &AuthenticatedOperator) -> impl Iterator<Item = Owned<'a>> {
    let (owners, now) =
        (reader.view.operators("").filter(|it| by.is_super() || it.username == by.username()), reader.now);
    let sessions = owners.flat_map(|owner| owner.sessions.iter().map(move |session| (owner, session)));
    sessions.filter(move |(_, session)| now.0 < session.expires_at_ms)
}

/// One that was opened beside a member of release 1 has no label.
fn created_at_ms((_, session): Owned<'_>) -> Option<u64> {
    session.label.as_ref().map(|label| label.created_at_ms)
}

fn describe(own @ (operator, session): Owned<'_>, by: &AuthenticatedOperator) -> OperatorSessionInfo {
    let label = session.label.clone().unwrap_or_default();
    OperatorSessionInfo {
        id: session.id(),
        operator: operator.username.clone(),
        current: by.holds(session),
        address: given(&label.address),
        user_agent: given(&label.user_agent),
        created_at: created_at_ms(own).map(rfc3339_ms),
        expires_at: rfc3339_ms(session.expires_at_ms),
        renewals_left: session.renewals_left,
    }
}
