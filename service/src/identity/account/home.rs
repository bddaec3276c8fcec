//! Where a person lands when they have asked for nowhere.

use std::sync::Arc;
use std::time::Duration;

use quorate_raft::Consistency;
use reqwest::{Method, RequestBuilder};
use serde::Serialize;
use serde_json::Value;
use utoipa::ToSchema;

use crate::base::input::given;
use crate::base::urls::with_query;
use crate::base::{Call, Error, Secret, is_service_name};
use crate::infra::Outbound;
use crate::state::Store;
use crate::tokens::AuthenticatedUser;

/// A person is waiting, and a fallback will do.
const LOOKUP_PATIENCE: Duration = Duration::from_secs(2);

#[derive(Debug, Serialize, ToSchema)]
pub struct HomePage {
    /// Null if neither the person's choice nor any fallback is a client of the tenant.
    pub service: Option<String>,
    pub url: String,
}

/// Finds a person's home page.
#[derive(Clone)]
pub struct HomePages {
    store: Store,
    outbound: Arc<Outbound>,
}

impl HomePages {
    pub(crate) fn new(store: &Store, outbound: &Arc<Outbound>) -> Self {
        Self { store: store.clone(), outbound: outbound.clone() }
    }

    /// `token` is the bearer's, which the lookup is given.
    pub async fn find(&self, call: &Call, bearer: &AuthenticatedUser, token: &Secret) -> Result<HomePage, Error> {
        let (client_id, tenant) = (bearer.token().client_id(), bearer.token().tenant());
        let home = self.store.read(Consistency::Default, |reader| {
            let client = reader.view.client(client_id).filter(|client| reader.view.serves(client, tenant));
            client.and_then(|client| client.home.clone()).ok_or(Error::NotFound("home page"))
        });
        let home = home.await?;
        let chosen = self.look_up_home(call, bearer, &home.lookup_url, token).await;
        let service = self.store.read(Consistency::Default, |reader| {
            let is_served = |name: &&String| {
                is_service_name(name)
                    && reader.view.client(name).is_some_and(|client| reader.view.serves(client, tenant))
            };
            Ok(chosen.iter().chain(&home.fallbacks).find(is_served).cloned())
        });
        let service = service.await?;
        let folder = service.as_ref().map(|service| format!("{service}/")).unwrap_or_default();
        Ok(HomePage { url: format!("{}/{folder}", home.base_url.trim_end_matches('/')), service })
    }

    async fn look_up_home(&self, call: &Call, bearer: &AuthenticatedUser, url: &str, token: &Secret) -> Option<String> {
        let url = with_query(&given(url)?, &[("email", given(&bearer.token().claim("email")).as_deref())]);
        let dress = |request: RequestBuilder| request.bearer_auth(token.expose());
        let asked = self.outbound.call_out(call, bearer.token().tenant(), Method::GET, url.expose(), dress);
        let reply = tokio::time::timeout(LOOKUP_PATIENCE, asked).await.ok()?.ok()?;
        let answer: Value = serde_json::from_slice(&reply.body).ok().filter(|_| reply.status.is_success())?;
        answer["home_page"].as_str().map(str::to_owned)
    }
}
