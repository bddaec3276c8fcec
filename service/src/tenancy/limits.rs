//! Whose rate limit a request counts against: its address's, or its account's.

use std::sync::Arc;

use quorate_domain::model::User;
use quorate_domain::spelling;

use crate::base::{Call, Error};
use crate::infra::rate_limits::subscriber;
use crate::infra::{Limit, RateCounter};
use crate::state::{Purpose, Reader, Store};

/// Counts requests against the rate limits.
#[derive(Clone)]
pub struct Limits {
    store: Store,
    rate_counter: Arc<RateCounter>,
}

impl Limits {
    pub(crate) fn new(store: &Store, rate_counter: &Arc<RateCounter>) -> Self {
        Self { store: store.clone(), rate_counter: rate_counter.clone() }
    }

    /// Counts the start of a sign-in that a provider will check, as if a password had been tried here.
    pub async fn count_sign_in(&self, call: &Call) -> Result<(), Error> {
        self.limit_address(call, Limit::SignInFromAddress).await
    }

    pub(crate) async fn limit_address(&self, call: &Call, limit: Limit) -> Result<(), Error> {
        let address = call.address.map(|address| subscriber(address).to_string()).unwrap_or_default();
        self.count(call, limit, ["", &address]).await
    }

    pub(crate) async fn limit_account(&self, call: &Call, limit: Limit, tenant: &str, name: &str) -> Result<(), Error> {
        self.count(call, limit, ["account of ", &format!("{tenant}\0{name}")]).await
    }

    /// Counts a try at an account's credentials, whether or not there is such an account.
    pub(crate) async fn limit_sign_in(&self, call: &Call, tenant: &str, identity: &str) -> Result<(), Error> {
        self.limit_address(call, Limit::SignInFromAddress).await?;
        let own =
            |reader: &Reader<'_>| Some(sign_in_name(reader.view.tenant(tenant)?.user_named(identity)?).to_owned());
        let name = spelling(self.store.peek(own).as_deref().unwrap_or(identity));
        self.limit_account(call, Limit::SignInToAccount, tenant, &name).await
    }

    /// The same for a user who is known.
    pub(crate) async fn limit_user(&self, call: &Call, user: &User) -> Result<(), Error> {
        self.limit_sign_in(call, &user.tenant, sign_in_name(user)).await
    }

    async fn count(&self, call: &Call, limit: Limit, whose: [&str; 2]) -> Result<(), Error> {
        // A MAC, so that Redis learns no address or name, and two clusters can share it.
        let key = |setting: &str| {
            let parts = [setting, whose[0], whose[1]].map(str::as_bytes);
            let mac = self.store.peek(|reader| reader.data_key().map(|key| key.mac(Purpose::RATE_LIMIT, &parts)))?;
            Ok(mac.bytes().first_chunk().copied().unwrap_or_default())
        };
        self.rate_counter.count(call, limit, key).await
    }
}

/// People who have no address must not share one limit.
fn sign_in_name(user: &User) -> &str {
    let profile = user.profile();
    [&profile.email, &profile.username].into_iter().find(|name| !name.is_empty()).unwrap_or(&user.id)
}
