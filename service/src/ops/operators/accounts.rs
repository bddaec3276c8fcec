//! Creating, showing and changing operators.

use quorate_domain::Resource;
pub use quorate_domain::model::change_operator::Change as OperatorChange;
use quorate_domain::model::{ChangeOperator, CreateOperator, Operator, SetPassword, command, outcome};
use quorate_raft::Consistency;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::Operators;
use super::login::Login;
use crate::base::time::rfc3339_ms;
use crate::base::{Call, Error, Secret};
use crate::infra::{Page, PageRequest};
use crate::state::{Party, Purpose, Reader};
use crate::tenancy::{AuthenticatedOperator, SuperOperator};

#[derive(Debug, Serialize, ToSchema)]
pub struct OperatorInfo {
    /// Counts from 1, in the order in which operators were made.
    pub id: u64,
    pub username: String,
    /// `super` or `staff`.
    pub role: String,
    /// `active`, `locked` or `deleted`.
    pub state: String,
    pub created_at: String,
    pub last_login_at: Option<String>,
    /// For `If-Match`.
    pub etag: String,
}

#[derive(Debug, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct PasswordChange {
    pub password: Secret,
    /// Needed to change one's own.
    pub current_password: Option<Secret>,
}

impl Operators {
    pub async fn create(&self, call: &Call, by: &SuperOperator, new: Login) -> Result<OperatorInfo, Error> {
        check_username(&new.username)?;
        let sealed_password_hash = self.seal_password(&new.username, new.password).await?;
        let command = CreateOperator { username: new.username, sealed_password_hash };
        let outcome = self.store.act(call, by, "operator", |_| Ok(command::Kind::CreateOperator(command.clone())));
        changed(call, by, outcome.await?)
    }

    pub async fn change(
        &self,
        call: &Call,
        by: &SuperOperator,
        username: &str,
        change: OperatorChange,
    ) -> Result<OperatorInfo, Error> {
        let command = ChangeOperator { username: username.to_owned(), change: change.into() };
        let outcome = self.store.act(call, by, "operator", |reader| {
            existing(reader, username).map(|_| command::Kind::ChangeOperator(command.clone()))
        });
        changed(call, by, outcome.await?)
    }

    /// Sets an operator's password, which ends their sessions.
    pub async fn set_password(
        &self,
        call: &Call,
        by: &AuthenticatedOperator,
        username: &str,
        change: PasswordChange,
    ) -> Result<(), Error> {
        by.in_person()?;
        let checked_version = match (by.username() == username, &change.current_password) {
            (true, Some(current)) => self.check_password(call, "operator.password", username, current).await?,
            (true, None) => return Err(Error::Invalid("current_password: it is needed to change one's own".into())),
            (false, _) => {
                self.operator_auth.require_super(call, by.clone(), "set another's password").await.map(|_| 0)?
            }
        };
        let sealed_password_hash = self.seal_password(username, change.password).await?;
        let command = SetPassword { username: username.to_owned(), sealed_password_hash, checked_version };
        self.store
            .act(call, by, "operator", |reader| {
                existing(reader, username).map(|_| command::Kind::SetPassword(command.clone()))
            })
            .await
            .map(drop)
    }

    pub async fn show(&self, _: &SuperOperator, username: &str) -> Result<OperatorInfo, Error> {
        self.store.read(Consistency::Default, |reader| existing(reader, username).map(describe)).await
    }

    pub async fn show_numbered(&self, _: &SuperOperator, id: u64) -> Result<OperatorInfo, Error> {
        self.store
            .read(Consistency::Default, |reader| {
                let operator = reader.view.operators("").find(|operator| id > 0 && operator.number == id);
                operator.map(describe).ok_or(Error::NotFound("operator"))
            })
            .await
    }

    pub async fn list(&self, _: &SuperOperator, page: &PageRequest) -> Result<Page<OperatorInfo>, Error> {
        self.store
            .read(Consistency::Default, |reader| {
                let operators = reader.view.operators(&page.after::<String>()?);
                page.take(reader.settings.page_sizes(), operators, |operator| operator.username.clone(), describe)
            })
            .await
    }

    pub(super) async fn seal_password(&self, username: &str, password: Secret) -> Result<Vec<u8>, Error> {
        let hash = self.passwords.hash_new(Party::Operators, &password).await?;
        self.store.peek(|reader| reader.data_key()?.seal(Purpose::PASSWORD_HASH, username, hash.expose().as_bytes()))
    }
}

pub(super) fn check_username(username: &str) -> Result<(), Error> {
    let allowed = |byte: u8| byte.is_ascii_lowercase() || byte.is_ascii_digit() || b"._@-".contains(&byte);
    if (1..=64).contains(&username.len()) && username.bytes().all(allowed) && !username.starts_with('.') {
        return Ok(());
    }
    let rule = "have 1 to 64 lower-case letters, digits or any of . _ @ - and not start with a dot";
    Err(Error::Invalid(format!("username: it must {rule}")))
}

/// A name that is unknown must not reach the log or the audit trail: it may be a secret in the wrong place.
fn existing<'a>(reader: &Reader<'a>, username: &str) -> Result<&'a Operator, Error> {
    reader.view.operator(username).ok_or(Error::NotFound("operator"))
}

fn changed(call: &Call, by: &SuperOperator, outcome: outcome::Kind) -> Result<OperatorInfo, Error> {
    let outcome::Kind::Operator(operator) = outcome else { return Err(Error::WRONG_OUTCOME) };
    let info = describe(&operator);
    let OperatorInfo { username, role, state, .. } = &info;
    tracing::info!(
        username,
        role,
        state,
        operator = by.username(),
        correlation_id = call.correlation_id,
        "operator changed"
    );
    Ok(info)
}

fn describe(operator: &Operator) -> OperatorInfo {
    OperatorInfo {
        id: operator.number,
        username: operator.username.clone(),
        role: operator.role().label(),
        state: operator.state().label(),
        created_at: rfc3339_ms(operator.created_at_ms),
        last_login_at: operator.last_login_at_ms.map(rfc3339_ms),
        etag: Resource::Operator(operator).entity_tag(),
    }
}
