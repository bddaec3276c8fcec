//! Learning who a token's bearer is, from its claims and from the provider's endpoints.

use quorate_domain::model::ClaimsSource;
use reqwest::header::{ACCEPT, HeaderMap, HeaderValue};
use reqwest::{Method, RequestBuilder, StatusCode};
use serde_json::Value;

use super::claims::{Claims, MAX_GROUPS, UpstreamIdentity, is_true, subject};
use super::documents::Endpoint;
use super::{Federation, THROTTLED, Upstream};
use crate::base::claims::{json_of, text};
use crate::base::jws::Jws;
use crate::base::urls::origin_of;
use crate::base::{Call, Error, Secret};
use crate::identity::users::is_email;

const MAX_GROUP_PAGES: usize = 25;
const JSON: &str = "application/json";

const REFUSED: Error = Error::InvalidGrant("the provider does not accept the token");

impl Federation {
    /// From a JWT's claims, with what userinfo says if the provider's `claims_source` calls for that. `is_fresh` is
    /// whether the provider has only just given the token to Quorate, and so cannot have revoked it.
    pub async fn identity_of(
        &self,
        call: &Call,
        upstream: &Upstream,
        claims: Value,
        access_token: Option<&Secret>,
        is_fresh: bool,
    ) -> Result<UpstreamIdentity, Error> {
        let (mut claims, source) = (Claims::new(&upstream.provider, claims), upstream.provider.claims_source());
        let Some(token) = access_token else { return claims.identity() };
        let lacks_email = claims.email().is_none() && !claims.all["email"].is_string();
        let url = match source {
            ClaimsSource::Userinfo => Some(self.required_endpoint(call, upstream, Endpoint::Userinfo).await?),
            // One that shares a secret may publish nothing at all.
            ClaimsSource::Auto if lacks_email && upstream.validation_secret.is_none() => {
                self.endpoint(call, upstream, Endpoint::Userinfo).await?
            }
            _ => None,
        };
        if let Some(url) = url {
            match self.userinfo_at(call, upstream, &url, token).await? {
                // OpenID Connect Core §5.3.2
                Some(info) if subject(&info["sub"]) != subject(&claims.all["sub"]) => {
                    return Err(Error::InvalidGrant("the provider's userinfo is about someone else"));
                }
                Some(info) => claims.extend(info),
                // AD FS and Entra name a userinfo endpoint, which refuses most of their own tokens.
                None if source == ClaimsSource::Auto
                    && claims.has_sign_in_name()
                    && (is_fresh || claims.is_microsofts()) => {}
                None => return Err(REFUSED),
            }
        }
        self.completed(call, upstream, claims, token).await
    }

    /// From the provider's endpoints alone.
    pub async fn bearer_of(&self, call: &Call, upstream: &Upstream, token: &Secret) -> Result<UpstreamIdentity, Error> {
        let url = self.required_endpoint(call, upstream, Endpoint::Userinfo).await?;
        let info = self.userinfo_at(call, upstream, &url, token).await?.ok_or(REFUSED)?;
        self.completed(call, upstream, Claims::new(&upstream.provider, info), token).await
    }

    async fn completed(
        &self,
        call: &Call,
        upstream: &Upstream,
        mut claims: Claims<'_>,
        token: &Secret,
    ) -> Result<UpstreamIdentity, Error> {
        let options = upstream.provider.options();
        if claims.lacks_groups() && !options.groups_endpoint.is_empty() {
            claims.groups = self.fetch_groups(call, upstream, token).await?;
        }
        let Some((email, verified)) = self.primary_address(call, upstream, token).await? else {
            return claims.identity();
        };
        // The user endpoint may keep it private, and `required_claims` may name it.
        let both = Value::from_iter(text(&claims.all["email"]).into_iter().chain([email.clone()]));
        if verified && let Some(all) = claims.all.as_object_mut() {
            all.insert("email".into(), both);
        }
        let mut identity = claims.identity()?;
        (identity.profile.email, identity.profile.email_verified) = (email, verified);
        Ok(identity)
    }

    /// From a list as GitHub gives it, with whether it is verified.
    async fn primary_address(
        &self,
        call: &Call,
        upstream: &Upstream,
        token: &Secret,
    ) -> Result<Option<(String, bool)>, Error> {
        let url = &upstream.provider.options().emails_endpoint;
        if url.is_empty() {
            return Ok(None);
        }
        let listed = self.ask(call, upstream, url, token, JSON).await?;
        let listed = listed.as_deref().and_then(json_of).unwrap_or_default();
        let primary = listed.as_array().into_iter().flatten().find(|entry| is_true(&entry["primary"]));
        Ok(primary.and_then(|it| Some((text(&it["email"]).filter(|email| is_email(email))?, is_true(&it["verified"])))))
    }

    /// The ids of the bearer's groups, from pages as Microsoft Graph gives them. None if they cannot be had.
    async fn fetch_groups(&self, call: &Call, upstream: &Upstream, token: &Secret) -> Result<Option<Value>, Error> {
        let first = &upstream.provider.options().groups_endpoint;
        let (mut url, mut groups) = (first.clone(), Vec::new());
        for _ in 0..MAX_GROUP_PAGES {
            let page = self.ask(call, upstream, &url, token, JSON).await?;
            let page = page.as_deref().and_then(json_of).unwrap_or_default();
            let Some(items) = page["value"].as_array() else { return Ok(None) };
            let is_group = |item: &&Value| item["@odata.type"].as_str().is_none_or(|kind| kind.ends_with(".group"));
            groups.extend(items.iter().filter(is_group).map(|group| group["id"].clone()));
            match page["@odata.nextLink"].as_str().filter(|_| groups.len() <= MAX_GROUPS) {
                None => return Ok(Some(groups.into())),
                // The token goes nowhere but where an admin has said.
                Some(next) if origin_of(next) == origin_of(first) => next.clone_into(&mut url),
                Some(_) => break,
            }
        }
        Ok(None)
    }

    /// None if the provider refuses the token.
    async fn userinfo_at(
        &self,
        call: &Call,
        upstream: &Upstream,
        url: &str,
        token: &Secret,
    ) -> Result<Option<Value>, Error> {
        let accept = if upstream.provider.options().plain_oauth { JSON } else { "application/json, application/jwt" };
        let Some(body) = self.ask(call, upstream, url, token, accept).await? else { return Ok(None) };
        match (json_of(&body), str::from_utf8(&body).map(str::trim)) {
            // Some refuse with status 200.
            (Some(info), _) => Ok(Some(info).filter(|info| text(&info["error"]).is_none() || !info["sub"].is_null())),
            (None, Ok(jwt)) if Jws::parse(jwt).is_some() => self.verify_userinfo(call, upstream, jwt).await.map(Some),
            (None, _) => Err(Error::Upstream("the provider's userinfo is neither JSON nor a signed JWT")),
        }
    }

    /// The body of a GET in the name of the token's bearer. None if it is refused.
    async fn ask(
        &self,
        call: &Call,
        upstream: &Upstream,
        url: &str,
        token: &Secret,
        accept: &'static str,
    ) -> Result<Option<Vec<u8>>, Error> {
        // Otherwise the request could not be made, which would count against the provider.
        if !token.expose().bytes().all(|byte| byte.is_ascii_graphic()) {
            return Ok(None);
        }
        let dress = |request: RequestBuilder| {
            request
                .bearer_auth(token.expose())
                .headers(HeaderMap::from_iter([(ACCEPT, HeaderValue::from_static(accept))]))
        };
        let reply = self.outbound.call_out(call, &upstream.provider.tenant, Method::GET, url, dress).await?;
        match reply.status {
            StatusCode::TOO_MANY_REQUESTS => Err(THROTTLED),
            status => Ok(status.is_success().then_some(reply.body)),
        }
    }
}
