//! Ending every session of a tenant in one step.
//!
//! They could be too many to visit, so a **cutoff** says up to which number they are revoked. It makes them orphans, and
//! goes once sweeps have marked each as ended. Clients' own tokens and API keys have no session, and stand.

use super::Session;
use crate::State;
use crate::apply::{DONE, Ruling, Step};
use crate::model::EndTenantSessions;

/// How many of the cluster's sessions the command itself looks at, so that their events need not wait for a sweep.
const EXAMINED_AT_ONCE: usize = 5000;

impl State {
    pub(crate) fn end_tenant_sessions(&mut self, command: EndTenantSessions, step: &mut Step) -> Ruling {
        step.require_admin(&command.tenant)?;
        step.audit("session.revoke_tenant", &command.tenant);
        self.tenants.realm(&command.tenant)?;
        self.cutoffs.insert(command.tenant, self.sessions.opened);
        self.orphan_sessions(step);
        self.end_orphans(EXAMINED_AT_ONCE, step);
        DONE
    }

    /// Whether readers of the journal have yet to be told of some session that is cut off.
    pub fn has_cutoffs(&self) -> bool {
        !self.cutoffs.is_empty()
    }

    pub(crate) fn is_cut_off(&self, session: &Session) -> bool {
        self.has_cutoffs() && self.cutoffs.get(&session.details().tenant).is_some_and(|it| session.number <= *it)
    }
}
