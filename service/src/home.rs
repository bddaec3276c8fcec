//! Where a client's people may be sent, and where they land when they have asked for nowhere.

use std::time::Duration;

use quorate_domain::model::{self, Client};
use quorate_raft::Consistency;
use reqwest::{Method, RequestBuilder};
use serde::{Deserialize, Serialize};
use serde_json::Value;
use url::Url;
use utoipa::ToSchema;

use crate::clients::origin_of;
use crate::grants::is_service_name;
use crate::input::{each, given, require};
use crate::openid::with_query;
use crate::outbound::{Outbound, WEB_URL, is_web_url};
use crate::{AuthenticatedUser, Call, ClientCredentials, Error, Secret, Service};

/// A person is waiting, and a fallback will do.
const LOOKUP_PATIENCE: Duration = Duration::from_secs(2);

#[derive(Debug, Clone, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct Home {
    /// Each service's pages are under this, at its name.
    base_url: String,
    /// Gets the person's token and `?email=`, and answers `{"home_page": SERVICE}`.
    lookup_url: Option<String>,
    /// Services, of which the first that is a client of the tenant is used.
    #[serde(default)]
    fallbacks: Vec<String>,
}

#[derive(Debug, Serialize, ToSchema)]
pub struct HomePage {
    /// Null if neither the person's choice nor any fallback is a client of the tenant.
    pub service: Option<String>,
    pub url: String,
}

/// A URL at one of the origins that a client lists. Only [`Service::destination`] makes one.
#[derive(Debug, Clone)]
pub struct Destination(Url);

impl Service {
    /// `token` is the holder's, which the lookup is given.
    pub async fn home_page(&self, call: &Call, holder: &AuthenticatedUser, token: &Secret) -> Result<HomePage, Error> {
        let (client_id, tenant) = (holder.client_id(), &holder.verified().tenant);
        let home = self.read(Consistency::Default, |reader| {
            let client = reader.view.client(&client_id).filter(|client| client.tenant == *tenant);
            client.and_then(|client| client.home.clone()).ok_or(Error::NotFound("home page"))
        });
        let home = home.await?;
        let chosen = self.look_up_home(call, holder, &home.lookup_url, token).await;
        let service = self.read(Consistency::Default, |reader| {
            let is_served = |name: &&String| {
                is_service_name(name) && reader.view.client(name).is_some_and(|client| client.tenant == *tenant)
            };
            Ok(chosen.iter().chain(&home.fallbacks).find(is_served).cloned())
        });
        let service = service.await?;
        let folder = service.as_ref().map(|service| format!("{service}/")).unwrap_or_default();
        Ok(HomePage { url: format!("{}/{folder}", home.base_url.trim_end_matches('/')), service })
    }

    /// Resolves `place` against the client's home, and refuses it unless the client lists its origin.
    pub async fn destination(
        &self,
        client: &ClientCredentials,
        field: &str,
        place: &str,
    ) -> Result<Destination, Error> {
        let url = self.read(Consistency::Default, |reader| Ok(listed(*reader.authenticate(client)?, place))).await?;
        url.map(Destination).ok_or_else(|| {
            Error::Invalid(format!("{field}: it must lead to the application's home, or one of its allowed_origins"))
        })
    }

    async fn look_up_home(&self, call: &Call, holder: &AuthenticatedUser, url: &str, token: &Secret) -> Option<String> {
        let url = with_query(&given(url)?, &[("email", given(&holder.claim("email")).as_deref())]);
        let dress = |request: RequestBuilder| request.bearer_auth(token.expose());
        let asked = self.call_out(call, &holder.verified().tenant, Method::GET, url.expose(), dress);
        let reply = tokio::time::timeout(LOOKUP_PATIENCE, asked).await.ok()?.ok()?;
        let answer: Value = serde_json::from_slice(&reply.body).ok().filter(|_| reply.status.is_success())?;
        answer["home_page"].as_str().map(str::to_owned)
    }
}

impl Destination {
    pub fn as_str(&self) -> &str {
        self.0.as_str()
    }

    /// The same place with this parameter, in place of any that it had of that name.
    pub fn with(mut self, name: &str, value: &Secret) -> Secret {
        let others: Vec<_> = self.0.query_pairs().into_owned().filter(|(own, _)| own != name).collect();
        self.0.query_pairs_mut().clear().extend_pairs(others).append_pair(name, value.expose());
        Secret::new(self.0.into())
    }
}

impl From<Home> for model::Home {
    fn from(Home { base_url, lookup_url, fallbacks }: Home) -> Self {
        Self { base_url, lookup_url: lookup_url.unwrap_or_default(), fallbacks }
    }
}

impl From<model::Home> for Home {
    fn from(model::Home { base_url, lookup_url, fallbacks }: model::Home) -> Self {
        Self { base_url, lookup_url: given(&lookup_url), fallbacks }
    }
}

pub(crate) fn check(home: &model::Home, outbound: &Outbound) -> Result<(), Error> {
    let bare = is_web_url(&home.base_url) && !home.base_url.contains('?');
    require("home.base_url", bare, &format!("{WEB_URL}, and have no query"))?;
    each("home.fallbacks", &home.fallbacks, is_service_name, "match ^[a-z0-9_-]{1,50}$")?;
    given(&home.lookup_url).map_or(Ok(()), |url| outbound.check("home.lookup_url", &url))
}

/// What is sent on is the parsed form, so a browser cannot read it otherwise than it was checked.
pub(crate) fn listed(client: &Client, place: &str) -> Option<Url> {
    let base = client.home.as_ref().and_then(|home| Url::parse(&home.base_url).ok());
    let url = Url::options().base_url(base.as_ref()).parse(place).ok()?;
    let origin = origin_of(url.as_str()).filter(|_| url.username().is_empty() && url.password().is_none())?;
    let at_home = base.is_some_and(|base| base.origin() == url.origin());
    (url.as_str().len() <= 2000 && (at_home || client.allowed_origins.contains(&origin))).then_some(url)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_home_and_the_listed_origins_can_be_reached_however_a_place_is_spelt() {
        let home = Some(model::Home { base_url: "https://home.test:443".into(), ..Default::default() });
        let client = Client { home, allowed_origins: vec!["https://app.test".into()], ..Client::default() };
        let reach = |place| listed(&client, place).map(String::from);

        assert_eq!(reach("/a?b#c").unwrap(), "https://home.test/a?b#c");
        assert_eq!(reach("https://APP.test/a").unwrap(), "https://app.test/a");
        let others = [
            "//other.test",
            "/\\other.test",
            "/\t/other.test",
            "http://home.test",
            "https://home.test:444",
            "https://home.test@other.test",
            "https://user@home.test",
            "https://app.test.other.test",
            "javascript:alert(1)",
            "blob:https://home.test/a",
        ];
        assert_eq!(others.map(reach), others.map(|_| None));
    }
}
