//! What can be asked under a lease, and the answers that can be kept.

use std::sync::Arc;

use tokio::sync::oneshot;

use crate::bodies::{read_allowed, read_valid};
use crate::expected::Expected;
use crate::nodes::Reply;
use crate::{Caller, Check, Claims, Error};

/// Whether a token is valid, or with a `check`, whether its holder may do that.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) struct Question<'a> {
    pub(super) token: &'a str,
    certificate: Option<&'a str>,
    pub(super) check: Option<&'a Check>,
}

#[derive(Clone, PartialEq, Eq, Hash)]
pub(super) struct OwnedQuestion {
    token: Arc<str>,
    certificate: Option<Arc<str>>,
    check: Option<Arc<Check>>,
}

#[derive(Clone)]
pub(crate) enum Yes {
    Valid(Arc<Claims>),
    Allowed { policy_id: Option<String> },
}

pub(super) enum Request {
    Ask(OwnedQuestion, Asking),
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
        Self { token: caller.token.expose(), certificate: caller.thumbprint(), check }
    }

    pub(super) fn owned(self) -> OwnedQuestion {
        let Self { token, certificate, check } = self;
        OwnedQuestion {
            token: token.into(),
            certificate: certificate.map(Into::into),
            check: check.cloned().map(Arc::new),
        }
    }
}

impl OwnedQuestion {
    pub fn borrowed(&self) -> Question<'_> {
        Question { token: &self.token, certificate: self.certificate.as_deref(), check: self.check.as_deref() }
    }

    pub fn read_answer(&self, reply: Reply, expected: &Expected) -> Result<Yes, Error> {
        let reply = reply.accepted()?;
        Ok(match self.check {
            None => {
                let claims = read_valid(&reply)?;
                expected.admit(&claims, self.certificate.as_deref(), false)?;
                Yes::Valid(Arc::new(claims))
            }
            Some(_) => Yes::Allowed { policy_id: read_allowed(&reply)?.policy_id },
        })
    }
}
