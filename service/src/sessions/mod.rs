//! Sessions: opening, showing and ending them.

mod end;
mod open;
mod show;

use quorate_domain::Incarnation;
use quorate_domain::model::Caller;

use crate::consensus::Reader;
use crate::{ClientCredentials, Error, SuperOperator};

pub use open::NewSession;
pub use show::SessionInfo;

/// Who is looking at sessions, and so which ones.
#[derive(Debug, Clone, Copy)]
pub enum SessionScope<'a> {
    /// A client reaches the sessions that it opened.
    Client(&'a ClientCredentials),
    /// An operator reaches every session of a tenant.
    Tenant(&'a SuperOperator, &'a str),
}

/// A scope whose credential has been checked.
struct Reach {
    caller: Option<Caller>,
    tenant: String,
    only: Option<Incarnation>,
}

impl SessionScope<'_> {
    fn reach(self, reader: &Reader<'_>) -> Result<Reach, Error> {
        match self {
            Self::Client(credentials) => {
                let client = reader.authenticate(credentials)?.with_sessions()?;
                Ok(Reach { caller: client.caller(), tenant: client.tenant.clone(), only: Some(client.incarnation()) })
            }
            Self::Tenant(operator, tenant) => {
                reader.view.tenant(tenant).ok_or(Error::NotFound("tenant"))?;
                Ok(Reach { caller: operator.caller(reader)?, tenant: tenant.to_owned(), only: None })
            }
        }
    }

    /// How a log line names the caller.
    fn label(self) -> String {
        match self {
            Self::Client(credentials) => format!("client:{}", credentials.id),
            Self::Tenant(operator, _) => format!("operator:{}", operator.username()),
        }
    }
}

const MAX_SUBJECT_BYTES: usize = 255;

fn check_subject(subject: &str) -> Result<(), Error> {
    if subject.trim().is_empty() || subject.len() > MAX_SUBJECT_BYTES || subject.contains(char::is_control) {
        let rule = format!("subject: it must have 1 to {MAX_SUBJECT_BYTES} bytes and no control characters");
        return Err(Error::Invalid(rule));
    }
    Ok(())
}
