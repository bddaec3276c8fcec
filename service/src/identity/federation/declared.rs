//! A provider in a configuration.

use quorate_domain::model::{Provider, PutProvider, command};
use serde_json::{Map, Value};

use super::fields::sealed;
use super::{ProviderFields, ProviderInfo, Providers, owner};
use crate::base::input::given;
use crate::base::{Declared, Error, Fields};
use crate::state::Reader;

/// In the order of [`sealed`].
const SECRETS: [&str; 3] = ["client_secret", "jwt_validation_secret", "private_key"];
const DERIVED: &[&str] = &["has_client_secret", "has_jwt_validation_secret", "has_private_key"];

/// What its preset fills in counts as usual.
pub(crate) fn declared(reader: &Reader<'_>, provider: &Provider) -> Result<Declared, Error> {
    let preset = given(&provider.options().preset);
    let named =
        Fields::default().or("id", &*provider.id).or("issuer_url", &*provider.issuer).or("preset", preset.clone());
    let usual = named.parse::<ProviderFields>()?.blank(&provider.tenant)?;
    let [shown, usual] = [provider, &usual].map(|it| ProviderInfo::new(it, reader.settings));
    let mut declared =
        Declared::new(shown, usual, DERIVED).with("issuer_url", &*provider.issuer).with("enabled", provider.enabled);
    declared.fields.extend(preset.map(|preset| ("preset".to_owned(), preset.into())));
    for (field, (purpose, sealed)) in SECRETS.into_iter().zip(sealed(&mut provider.clone())) {
        let secret = (!sealed.is_empty()).then(|| reader.data_key()?.open(purpose, &owner(provider), sealed));
        declared = declared.with_secret(field, secret.transpose()?);
    }
    Ok(declared)
}

impl Providers {
    /// The command that makes the provider what `fields` say.
    pub(crate) fn declare(
        &self,
        reader: &Reader<'_>,
        tenant: &str,
        id: &str,
        mut fields: Fields,
    ) -> Result<command::Kind, Error> {
        clear_empty(&mut fields.0);
        let (fields, tenant): (ProviderFields, _) = (fields.named("id", id)?.parse()?, reader.tenant(tenant)?);
        let old = tenant.provider(id);
        let provider = match old {
            Some(old) => fields.replace(old, reader, &self.outbound)?,
            None => fields.apply(fields.blank(&tenant.id)?, reader, &self.outbound)?,
        };
        let (provider, create) = (Some(provider), old.is_none());
        Ok(command::Kind::PutProvider(PutProvider { provider, create, tenant_version: tenant.fence }))
    }
}

/// TOML has no null, so an empty text is what removes a secret, or an endpoint or a claim's name that a preset fills in.
fn clear_empty(fields: &mut Map<String, Value>) {
    let can_go = |name: &str| {
        name.ends_with("_endpoint") || ["jwks_uri", "discovery_url"].contains(&name) || SECRETS.contains(&name)
    };
    let clear = |value: &mut Value| {
        if *value == "" {
            *value = Value::Null;
        }
    };
    fields.iter_mut().filter(|(name, _)| can_go(name)).for_each(|(_, value)| clear(value));
    fields.get_mut("claim_names").and_then(Value::as_object_mut).into_iter().flat_map(Map::values_mut).for_each(clear);
}
