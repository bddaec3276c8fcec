//! What can be asked under a lease, and the answers that can be kept.

use std::sync::Arc;

use tokio::sync::oneshot;

use crate::bodies::{read_allowed, read_valid};
use crate::nodes::Reply;
use crate::{Caller, Check, Claims, Error, Thumbprint};

/// Whether a token is valid, or with a `check`, whether its holder may do that.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) struct Question<'a> {
    pub(super) token: &'a str,
    certificate: Option<&'a str>,
    pub(super) check: Option<&'a Check>,
}

#[derive(PartialEq, Eq, Hash)]
pub(super) struct OwnedQuestion {
    token: String,
    certificate: Option<String>,
    check: Option<Check>,
}

#[derive(Clone)]
pub(crate) enum Yes {
    Valid(Arc<Claims>),
    Allowed { policy_id: Option<String> },
}

pub(super) enum Request {
    Ask(Arc<OwnedQuestion>, Asking),
    Release(oneshot::Sender<()>),
}

/// A request that waits for an answer. Dropping it sends the request to HTTP.
pub(super) struct Asking {
    /// Those of its message, but for the id.
    pub members: String,
    /// With a yes, whether it came from memory.
    pub reply: oneshot::Sender<Result<(Yes, bool), Error>>,
}

impl<'a> Question<'a> {
    pub fn new(caller: &'a Caller, check: Option<&'a Check>) -> Self {
        Self { token: caller.token.expose(), certificate: caller.certificate.as_ref().map(Thumbprint::as_str), check }
    }

    pub(super) fn owned(self) -> Arc<OwnedQuestion> {
        let Self { token, certificate, check } = self;
        Arc::new(OwnedQuestion { token: token.into(), certificate: certificate.map(Into::into), check: check.cloned() })
    }
}

impl OwnedQuestion {
    pub fn borrowed(&self) -> Question<'_> {
        Question { token: &self.token, certificate: self.certificate.as_deref(), check: self.check.as_ref() }
    }

    pub fn read_answer(&self, reply: Reply) -> Result<Yes, Error> {
        let reply = reply.accepted()?;
        Ok(match self.check {
            None => Yes::Valid(Arc::new(read_valid(&reply)?)),
            Some(_) => Yes::Allowed { policy_id: read_allowed(&reply)?.policy_id },
        })
    }
}
