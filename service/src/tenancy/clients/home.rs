//! A client's home: where its people land, and the places that they may be sent to.

use quorate_domain::model::{self, Client};
use serde::{Deserialize, Serialize};
use url::Url;
use utoipa::ToSchema;

use crate::base::input::{each, given, require};
use crate::base::urls::{WEB_URL, is_web_url, origin_of};
use crate::base::{Error, is_service_name};
use crate::infra::Outbound;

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

pub(crate) fn check_home(home: &model::Home, outbound: &Outbound) -> Result<(), Error> {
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
