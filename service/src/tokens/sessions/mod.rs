//! Sessions: opening, showing and ending them.

mod end;
mod mint;
mod open;
mod show;

use quorate_domain::Incarnation;
use quorate_domain::model::Caller;

use super::service_tokens::SERVICE_PREFIX;
use super::signer::Signer;
use crate::base::Error;
use crate::state::{Actor, Reader, Store};
use crate::tenancy::{ClientAuth, ClientCredentials, TenantAdmin};

pub(crate) use self::mint::{Generation, device_of};
pub use self::open::NewSession;
pub use self::show::SessionInfo;
pub(crate) use self::show::describe_session;

/// Who is looking at sessions, and so which ones.
#[derive(Debug, Clone, Copy)]
pub enum SessionScope<'a> {
    /// A client reaches the sessions that it opened.
    Client(&'a ClientCredentials),
    /// An admin reaches every session of the tenant.
    Tenant(&'a TenantAdmin),
}

/// A scope whose credential has been checked.
struct Reach {
    caller: Option<Caller>,
    tenant: String,
    only: Option<Incarnation>,
}

/// Opens, shows and ends sessions, for clients and admins.
#[derive(Clone)]
pub struct Sessions {
    store: Store,
    client_auth: ClientAuth,
    signer: Signer,
}

impl Sessions {
    pub(crate) fn new(store: &Store, client_auth: &ClientAuth, signer: &Signer) -> Self {
        Self { store: store.clone(), client_auth: client_auth.clone(), signer: signer.clone() }
    }

    fn reach(&self, reader: &Reader<'_>, scope: SessionScope<'_>) -> Result<Reach, Error> {
        match scope {
            SessionScope::Client(credentials) => {
                let client = self.client_auth.authenticate(reader, credentials)?.with_sessions()?;
                Ok(Reach {
                    caller: client.caller(),
                    tenant: client.tenant.to_owned(),
                    only: Some(client.incarnation()),
                })
            }
            SessionScope::Tenant(admin) => Ok(Reach {
                caller: admin.caller(reader)?,
                tenant: reader.tenant(admin.tenant())?.id.clone(),
                only: None,
            }),
        }
    }
}

impl SessionScope<'_> {
    /// How a log line names the caller.
    fn label(self) -> String {
        match self {
            Self::Client(credentials) => format!("client:{}", credentials.id),
            Self::Tenant(admin) => admin.label(),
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

pub(crate) fn check_new_subject(subject: &str) -> Result<(), Error> {
    check_subject(subject)?;
    if subject.trim_start().to_ascii_lowercase().starts_with(SERVICE_PREFIX) {
        return Err(Error::Invalid(format!("subject: {SERVICE_PREFIX:?} starts the subjects of service tokens only")));
    }
    Ok(())
}
