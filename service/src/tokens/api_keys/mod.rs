//! API keys: long-lived opaque credentials of a user or a client, which are taken wherever an access token is validated.
//!
//! This file makes, shows and revokes them. `read` is how validation sees one.

mod fields;
mod read;
mod text;

use quorate_domain::model::{ApiKey, Caller, Client, CreateApiKey, RevokeApiKey, SessionKind, command, outcome};
use quorate_domain::{BUILT_IN_PREFIX, Grantee, Person, TokenId, bearer_of};
use quorate_raft::Consistency;

use super::issue::{Audience, choose_audience, choose_scope};
use super::user_auth::AuthenticatedUser;
use crate::base::input::{TEXT, WORD, each, has_word, is_text, is_word, require};
use crate::base::random::Seed;
use crate::base::{Call, Error};
use crate::infra::{Page, PageRequest};
use crate::settings::MAX_LIFETIME;
use crate::state::{Actor, Purpose, Reader, Store};
use crate::tenancy::{AuthenticatedClient, TenantAdmin, check_in_service};

pub use self::fields::{ApiKeyInfo, NewApiKey};
pub(super) use self::read::recognise;
pub(crate) use self::text::is_api_key;

const USUAL_LIFETIME_S: u64 = 90 * 86_400;
const OWN_KEYS_SCOPE: &str = "api_keys";

/// Who is managing keys, and so which ones.
#[derive(Debug, Clone, Copy)]
pub enum ApiKeyScope<'a> {
    Tenant(&'a TenantAdmin),
    /// A person reaches their own.
    Own(&'a AuthenticatedUser),
    /// The same, on their account page.
    InBrowser(&'a Person),
}

/// Whose keys to list. With neither, all that are in reach.
#[derive(Debug, Default)]
pub struct ApiKeyFilter {
    pub user_id: Option<String>,
    pub client_id: Option<String>,
}

/// What a new key is for.
struct Terms<'a> {
    client: &'a Client,
    user_id: String,
    scope: String,
    audience: Vec<String>,
}

/// Manages API keys.
#[derive(Clone)]
pub struct ApiKeys {
    store: Store,
}

impl ApiKeys {
    pub(crate) fn new(store: &Store) -> Self {
        Self { store: store.clone() }
    }

    pub async fn create(&self, call: &Call, by: ApiKeyScope<'_>, request: &NewApiKey) -> Result<ApiKeyInfo, Error> {
        self.create_from(call, by, request, &Seed::new()?).await
    }

    /// The key that was made from this seed, unless it has been revoked.
    pub(crate) fn made_from(reader: &Reader<'_>, seed: &Seed) -> Result<Option<ApiKeyInfo>, Error> {
        let text = text::from_seed(seed);
        let key = reader.view.api_key_with_mac(&reader.data_key()?.fingerprint(Purpose::API_KEY, &text));
        Ok(key.map(|key| ApiKeyInfo { key: Some(text), ..ApiKeyInfo::new(reader, key) }))
    }

    /// A seed must not be used again, or a revoked key would come back.
    pub(crate) async fn create_from(
        &self,
        call: &Call,
        by: ApiKeyScope<'_>,
        request: &NewApiKey,
        seed: &Seed,
    ) -> Result<ApiKeyInfo, Error> {
        let (tenant, text) = (by.reach()?.0, text::from_seed(seed));
        require("name", is_text(&request.name), TEXT)?;
        let lifetime_s = request.expires_in.unwrap_or(USUAL_LIFETIME_S);
        require(
            "expires_in",
            (1..=MAX_LIFETIME.as_secs()).contains(&lifetime_s),
            "be between one second and ten years",
        )?;
        let created = self.store.act(call, &by, "tenant", |reader| {
            let Terms { client, user_id, scope, audience } = by.terms(reader, request)?;
            check_in_service(client)?;
            let titles = audience.iter().map(|name| {
                let unknown =
                    || Error::Invalid(format!("audience: no client of the tenant has {name:?}, nor is it shared"));
                reader.view.title_to_audience(name, tenant).ok_or_else(unknown)
            });
            let mut shares = super::shares::shares_for(reader, client, tenant, &[])?;
            shares.extend(titles.collect::<Result<Vec<_>, _>>()?.into_iter().filter_map(|title| title.share()));
            let key = ApiKey {
                id: TokenId::new(quorate_domain::Incarnation(client.incarnation), seed.bytes("api key id")).0.to_vec(),
                mac: reader.data_key()?.fingerprint(Purpose::API_KEY, &text),
                tenant: tenant.to_owned(),
                user_id,
                client_id: client.id.clone(),
                name: request.name.clone(),
                scope,
                audience,
                shares: shares.iter().map(|id| id.0.to_vec()).collect(),
                ..ApiKey::default()
            };
            Ok(command::Kind::CreateApiKey(CreateApiKey { key: Some(key), ttl_ms: lifetime_s * 1000 }))
        });
        let outcome::Kind::ApiKey(key) = created.await? else { return Err(Error::WRONG_OUTCOME) };
        let info = ApiKeyInfo { key: Some(text), ..ApiKeyInfo::of_new(&key) };
        tracing::info!(
            api_key_id = info.id,
            by = key.created_by,
            correlation_id = call.correlation_id,
            "API key created"
        );
        Ok(info)
    }

    pub async fn show(&self, by: ApiKeyScope<'_>, id: &str) -> Result<ApiKeyInfo, Error> {
        self.store
            .read(Consistency::Default, |reader| {
                // The time of its last use is not fenced.
                reader.view.needs_latest();
                Ok(ApiKeyInfo::new(reader, by.find(reader, id)?))
            })
            .await
    }

    pub async fn list(
        &self,
        by: ApiKeyScope<'_>,
        filter: &ApiKeyFilter,
        page: &PageRequest,
    ) -> Result<Page<ApiKeyInfo>, Error> {
        let (tenant, own) = by.reach()?;
        require("client_id", filter.user_id.is_none() || filter.client_id.is_none(), "be absent beside user_id")?;
        require("user_id", filter.user_id.as_ref().is_none_or(|id| !id.contains(':')), "be a user's id")?;
        let named = filter.user_id.as_deref().map(Grantee::User).or(filter.client_id.as_deref().map(Grantee::Client));
        let after = hex::decode(page.after::<String>()?);
        let after = after.map_err(|_| Error::Invalid("cursor: it is not one that this list gave out".into()))?;
        self.store
            .read(Consistency::Default, |reader| {
                let keys = reader.tenant(tenant)?.api_keys(own.or(named), after.clone());
                let show = |key| ApiKeyInfo::new(reader, key);
                page.take(reader.settings.page_sizes(), keys, |key| hex::encode(&key.id), show)
            })
            .await
    }

    /// When this returns, nothing accepts the key, or any token that was delegated from it.
    pub async fn revoke(&self, call: &Call, by: ApiKeyScope<'_>, id: &str) -> Result<(), Error> {
        let revoked = self.store.act(call, &by, "API key", |reader| {
            let key = by.find(reader, id)?;
            Ok(command::Kind::RevokeApiKey(RevokeApiKey { tenant: key.tenant.clone(), id: key.id.clone() }))
        });
        revoked.await?;
        tracing::info!(api_key_id = id, by = by.label(), correlation_id = call.correlation_id, "API key revoked");
        Ok(())
    }
}

impl<'s> ApiKeyScope<'s> {
    /// The tenant, and the only user whose keys are in reach, if there is one.
    fn reach(self) -> Result<(&'s str, Option<Grantee<'s>>), Error> {
        match self {
            Self::Tenant(admin) => Ok((admin.tenant(), None)),
            Self::InBrowser(person) => reach_of(person),
            Self::Own(bearer) => {
                let person = bearer.genuine()?;
                let reach = reach_of(person)?;
                // Or any API that is sent an application's token could turn it into a key that outlasts it.
                if person.kind != SessionKind::Login && !has_word(&bearer.token().claim("scope"), OWN_KEYS_SCOPE) {
                    return Err(Error::Denied {
                        code: "insufficient_scope",
                        detail: "an application's token needs the scope api_keys for this",
                    });
                }
                Ok(reach)
            }
        }
    }

    fn find<'a>(self, reader: &Reader<'a>, id: &str) -> Result<&'a ApiKey, Error> {
        let (tenant, own) = self.reach()?;
        let key = TokenId::parse(id).and_then(|id| reader.view.api_key(id));
        key.filter(|key| key.tenant == tenant && own.is_none_or(|own| own == bearer_of(key)))
            .ok_or(Error::NotFound("API key"))
    }

    fn terms<'a>(self, reader: &Reader<'a>, request: &NewApiKey) -> Result<Terms<'a>, Error> {
        let tenant = reader.tenant(self.reach()?.0)?;
        let built_in = *AuthenticatedClient::built_in(tenant)?;
        let (scope, audience) = (request.scope.as_deref(), request.audience.as_ref().map_or(&[][..], Audience::names));
        let as_tokens_of = |client: &'a Client, user_id: String| -> Result<Terms<'a>, Error> {
            let (scope, audience) = (choose_scope(&client.scopes, scope)?, choose_audience(reader, client, audience)?);
            Ok(Terms { client, user_id, scope, audience })
        };
        match (self, request.user_id.as_ref().map(ToString::to_string), &request.client_id) {
            (Self::InBrowser(person), None, None) => as_tokens_of(built_in, person.subject.clone()),
            (Self::Own(bearer), None, None) => {
                let person = bearer.genuine()?;
                if person.kind == SessionKind::Login {
                    return as_tokens_of(built_in, person.subject.clone());
                }
                // An application's token is worth no more than it says. A key would shed a binding and show every claim,
                // and a device's code can be phished.
                let token = bearer.token();
                let hides_claims = reader.view.client(token.client_id()).is_none_or(|it| it.claims_follow_scope);
                if person.kind == SessionKind::Device || token.verified().is_bound() || hides_claims {
                    return Err(Error::Forbidden(
                        "a key cannot be made with a device's token, a bound one, or one whose claims follow its scope",
                    ));
                }
                let (held, addressed) = (token.claim("scope"), token.verified().audiences());
                if let Some(other) = audience.iter().find(|name| !addressed.contains(name)) {
                    return Err(Error::InvalidAudience(other.clone()));
                }
                let scope = choose_scope(&words(&held), scope)?;
                let audience = if audience.is_empty() { addressed } else { audience }.to_vec();
                Ok(Terms { client: built_in, user_id: person.subject.clone(), scope, audience })
            }
            (Self::Own(_) | Self::InBrowser(_), ..) => {
                Err(Error::Invalid("one's own key takes neither user_id nor client_id".into()))
            }
            // An admin could give any client these, and sign in to it.
            (Self::Tenant(_), Some(user_id), None) => {
                tenant.user(&user_id).ok_or_else(|| Error::NoSuchUser(user_id.clone()))?;
                let scopes = scope.map_or_else(|| built_in.scopes.clone(), words);
                each("scope", &scopes, is_word, WORD)?;
                each("audience", audience, is_word, WORD)?;
                let audience =
                    if audience.is_empty() { choose_audience(reader, built_in, &[])? } else { audience.to_vec() };
                Ok(Terms { client: built_in, user_id, scope: scopes.join(" "), audience })
            }
            (Self::Tenant(admin), None, Some(id)) => {
                let client = crate::tenancy::clients::find_to_change(reader, admin, id)?;
                let is_own = !client.public && client.registration.is_none() && !id.starts_with(BUILT_IN_PREFIX);
                require("client_id", is_own, "be that of a confidential client which an admin registered")?;
                let binds = client.requires_dpop || client.binds_tokens;
                require("client_id", !binds, "not be that of a client whose tokens must be bound, since a key is not")?;
                as_tokens_of(client, String::new())
            }
            (Self::Tenant(_), ..) => Err(Error::Invalid("give either user_id or client_id".into())),
        }
    }

    fn label(self) -> String {
        match self {
            Self::Tenant(admin) => admin.label(),
            Self::Own(bearer) => bearer.label(),
            Self::InBrowser(person) => format!("user:{}", person.subject),
        }
    }
}

impl Actor for ApiKeyScope<'_> {
    fn caller(&self, reader: &Reader<'_>) -> Result<Option<Caller>, Error> {
        match self {
            Self::Tenant(admin) => admin.caller(reader),
            Self::Own(bearer) => bearer.caller(reader),
            Self::InBrowser(person) => person.caller(reader),
        }
    }
}

fn reach_of(person: &Person) -> Result<(&str, Option<Grantee<'_>>), Error> {
    let user = person.user.as_ref().ok_or(Error::Forbidden("only a local user has API keys"))?;
    Ok((&user.tenant, Some(Grantee::User(&user.id))))
}

fn words(scope: &str) -> Vec<String> {
    scope.split_ascii_whitespace().map(str::to_owned).collect()
}
