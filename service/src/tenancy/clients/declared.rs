//! A client in a configuration.

use quorate_domain::model::{Client, GrantType, ShareKind, command};
use quorate_domain::{BUILT_IN_PREFIX, built_in_client_id};
use zeroize::Zeroizing;

use super::secrets::{with_overlap, with_secret};
use super::{ClientInfo, Clients, NewClient, USUAL_SCOPES, checked};
use crate::base::input::require;
use crate::base::{Declared, Error, Fields, Secret, random};
use crate::state::Reader;
use crate::tenancy::client_auth::{client_secret_mac, takes_assertions};
use crate::tenancy::{ClientAuthMethod, SharedWith, TenantAdmin};

const DERIVED: &[&str] = &["client_id", "tenant_id", "warnings", "token_endpoint_auth_method"];
const BUILT_IN_NAME: &str = "Quorate";

/// The built-in client has no fields until it has been changed.
pub(crate) fn declared(reader: &Reader<'_>, client: &Client) -> Declared {
    let is_built_in = client.id.starts_with(BUILT_IN_PREFIX);
    let scopes = USUAL_SCOPES.iter().filter(|_| client.signs_people_in()).map(|scope| (*scope).to_owned()).collect();
    let usual = match is_built_in {
        true => Client { name: BUILT_IN_NAME.into(), grant_types: client.grant_types.clone(), ..Client::default() },
        false => Client { scopes, ..Client::default() },
    };
    let tenants = reader.view.share(ShareKind::Client, &client.id).map(SharedWith::of);
    let declared = Declared::new(ClientInfo { tenants, ..ClientInfo::new(client) }, ClientInfo::new(&usual), DERIVED);
    if is_built_in {
        return declared;
    }
    let has_secret = !client.secret_mac.is_empty();
    let declared = declared.with("enabled", !client.disabled).with("grant_types", client.grant_types.clone());
    let declared = declared.with_secret("client_secret", has_secret.then(|| Zeroizing::new(client.secret_mac.clone())));
    // Its keys do not say whether it has a secret beside them.
    match takes_assertions(client) {
        true => declared.with("token_endpoint_auth_method", ClientAuthMethod::of(client).name()),
        false => declared,
    }
}

impl Clients {
    /// The command that makes the client what `fields` say. A secret that it replaces works for `keep_s` more.
    pub(crate) fn declare(
        &self,
        reader: &Reader<'_>,
        admin: &TenantAdmin,
        id: &str,
        fields: Fields,
        keep_s: u64,
    ) -> Result<command::Kind, Error> {
        let tenant = reader.tenant(admin.tenant())?;
        let old = reader.view.client_in(&tenant.id, id).filter(|old| old.tenant == tenant.id);
        if old.is_some_and(|old| old.registration.is_some()) {
            return Err(Error::Invalid("a client of this id has registered itself, and cannot be declared".into()));
        }
        let new: NewClient = match id == built_in_client_id(&tenant.id) {
            // No request may give that id.
            true => {
                let grants = vec![GrantType::RefreshToken.name()];
                fields.named("client_id", "built-in")?.or("name", BUILT_IN_NAME).or("grant_types", grants).parse()?
            }
            false => fields.named("client_id", id)?.or("name", id).parse()?,
        };
        let (given, enabled, listed) = (new.client_secret.clone(), new.enabled, new.tenants.clone());
        let asserts = new.token_endpoint_auth_method.as_deref() == Some(ClientAuthMethod::Assertion.name());
        let (mut client, secret) = new.into_record(&tenant.id)?;
        let Some(old) = old else {
            client.incarnation = random::number()?;
            let client = secret.iter().try_fold(client, |client, secret| with_secret(reader, client, secret))?;
            return self.putting(reader, admin, client, listed.as_ref());
        };

        require("public", client.public == old.public, "stay as it is; delete the client to change it")?;
        if !asserts && client.certificate_name.is_none() {
            (client.secret_mac, client.previous_secrets) = (old.secret_mac.clone(), old.previous_secrets.clone());
        }
        let mut client = checked(Client {
            id: old.id.clone(),
            incarnation: old.incarnation,
            first_incarnation: old.first_incarnation,
            revoked_at_ms: old.revoked_at_ms,
            fence: old.fence,
            disabled: enabled.map_or(old.disabled, |enabled| !enabled),
            ..client
        })?;
        let data_key = reader.data_key()?;
        let is_new = |given: &Secret| !client_secret_mac(data_key, old, given).matches(&old.secret_mac);
        // One that gives up its certificate or its keys needs a secret, as a new one does.
        let needed = secret.filter(|_| ClientAuthMethod::of(old) != ClientAuthMethod::Secret);
        if let Some(secret) = given.filter(is_new).or(needed) {
            client = with_overlap(reader, client, &secret, keep_s)?;
        }
        let unshared = reader.view.share(ShareKind::Client, id).map(|_| SharedWith::Listed(Vec::new()));
        self.putting(reader, admin, client, listed.or(unshared).as_ref())
    }
}
