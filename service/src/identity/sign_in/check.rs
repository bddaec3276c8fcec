//! Checking a person's password, here or at the tenant's backend.

use std::sync::Arc;

use quorate_domain::is_admin;
use quorate_domain::model::{SignInMethod, Tenant, User};
use quorate_raft::Consistency;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::Credentials;
use super::backend::Backend;
use super::log::SignInLog;
use crate::base::{Call, Error, Secret};
use crate::identity::passkeys::PasskeyProof;
use crate::identity::passwords::Passwords;
use crate::identity::users::password_hash;
use crate::infra::Outbound;
use crate::state::{Party, Store};
use crate::tenancy::AuthenticatedClient;
use crate::tenancy::origins::admit_origin;

/// A person whose first factor was right. Between two pages it travels in a sealed ticket.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Checked {
    pub tenant: String,
    pub subject: String,
    pub proof: Proof,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) enum Proof {
    Password {
        credentials_version: u64,
        /// The same password, in place of an imported hash.
        rehashed: Option<Secret>,
    },
    Backend {
        sid: String,
        tenant_created_at_ms: u64,
        is_multi_factor: bool,
    },
    Upstream {
        provider: String,
        credentials_version: u64,
        authenticated_at_s: Option<u64>,
        is_multi_factor: bool,
        /// In base64url, which keeps a ticket short.
        sealed_tokens: String,
    },
    Passkey(PasskeyProof),
}

impl Proof {
    /// How the audit names it.
    pub fn source(&self) -> &'static str {
        match self {
            Self::Password { .. } => "password",
            Self::Backend { .. } => "backend",
            Self::Upstream { .. } => "upstream",
            Self::Passkey(_) => "passkey",
        }
    }
}

enum Way {
    Local(Option<(Box<User>, Option<Secret>)>),
    Backend(Backend),
}

/// The first step of a sign-in.
#[derive(Clone)]
pub(crate) struct PasswordCheck {
    store: Store,
    sign_in_log: SignInLog,
    outbound: Arc<Outbound>,
    passwords: Passwords,
}

impl PasswordCheck {
    pub fn new(store: &Store, sign_in_log: &SignInLog, outbound: &Arc<Outbound>, passwords: &Passwords) -> Self {
        Self {
            store: store.clone(),
            sign_in_log: sign_in_log.clone(),
            outbound: outbound.clone(),
            passwords: passwords.clone(),
        }
    }

    /// Also returns what the backend had to add.
    pub async fn check(
        &self,
        call: &Call,
        credentials: &Credentials,
        foreign_origin: Option<&str>,
    ) -> Result<(Checked, Option<Value>), Error> {
        let Credentials { tenant, identity, password, otp } = credentials;
        // Always the barrier: under a lease only an unknown name would wait for one, which would give it away.
        let way = self.store.read(Consistency::Quorum, |reader| {
            let Some(tenant) = reader.view.tenant(tenant) else { return Ok(Way::Local(None)) };
            AuthenticatedClient::built_in(tenant)?;
            admit_origin(tenant, foreign_origin)?;
            let user =
                tenant.user_named(identity).filter(|user| user.password.is_some() && may_use_password(&tenant, user));
            match user {
                None if tenant.settings().sign_in() == SignInMethod::Backend => {
                    Backend::of(reader, &tenant).map(Way::Backend)
                }
                _ => Ok(Way::Local(
                    user.map(|user| password_hash(reader, user).map(|hash| (Box::new(user.clone()), hash)))
                        .transpose()?,
                )),
            }
        });
        let (source, subject, checked) = match way.await? {
            Way::Backend(backend) => {
                let mut body = json!({ "identity": identity, "password": password });
                otp.iter().for_each(|otp| body["otp"] = json!(otp));
                ("backend", None, backend.ask(call, &self.outbound, &backend.login_url, &body).await.map(Result::ok))
            }
            Way::Local(found) => {
                let subject = found.as_ref().map(|(user, _)| user.id.clone());
                (
                    "password",
                    subject,
                    self.check_password_of(tenant, found, password).await.map(|checked| Some((checked?, None))),
                )
            }
        };
        checked.and_then(|checked| checked.ok_or(Error::InvalidLogin)).inspect_err(|error| {
            // The name is left out: it is often a password typed into the wrong field.
            let address = call.address.map(tracing::field::display);
            tracing::warn!(address, correlation_id = call.correlation_id, "sign-in refused");
            self.sign_in_log.record(call, tenant, source, subject.as_deref(), Some(error));
        })
    }

    async fn check_password_of(
        &self,
        tenant: &str,
        found: Option<(Box<User>, Option<Secret>)>,
        password: &Secret,
    ) -> Result<Option<Checked>, Error> {
        let (user, hash) = found.unzip();
        // Made-up names must not each get a turn.
        let exists = self.store.peek(|reader| reader.view.tenant(tenant).is_some());
        let party = if exists { Party::Tenant(tenant) } else { Party::Strangers };
        let (Some(password), Some(user)) =
            (self.passwords.as_set(party, password.clone(), hash.flatten()).await?, user)
        else {
            return Ok(None);
        };
        let rehashed = match user.password.as_ref().is_some_and(|stored| stored.imported) {
            true => Some(self.passwords.hash(party, password).await?),
            false => None,
        };
        let proof = Proof::Password { credentials_version: user.credentials_version, rehashed };
        Ok(Some(Checked { tenant: user.tenant, subject: user.id, proof }))
    }
}

/// Admins always may, so that no setting can lock them out.
pub(super) fn may_use_password(tenant: &Tenant, user: &User) -> bool {
    tenant.settings().sign_in() == SignInMethod::Password || is_admin(tenant, user)
}
