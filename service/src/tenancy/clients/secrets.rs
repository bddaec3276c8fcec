//! A client's secret, and replacing it while the old one goes on working for a time.

use quorate_domain::BUILT_IN_PREFIX;
use quorate_domain::model::Client;
use quorate_domain::model::client::PreviousSecret;
use serde::Deserialize;
use utoipa::ToSchema;

use crate::base::input::{overlap_ms, require};
use crate::base::{Error, Secret, random};
use crate::state::Reader;
use crate::tenancy::client_auth::client_secret_mac;

const PREFIX: &str = "qcs_";
/// Each costs a wrong secret one more MAC.
const MAX_PREVIOUS: usize = 4;

#[derive(Debug, Default, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct NewClientSecret {
    /// For how many seconds the earlier secrets go on working, up to 30 days. They end at once if absent.
    pub keep_previous_for: Option<u64>,
    /// 16 characters at least. Generated if absent.
    pub client_secret: Option<Secret>,
}

pub(in crate::tenancy) fn new_secret() -> Result<Secret, Error> {
    random::secret(PREFIX)
}

pub(super) fn check_length(secret: Option<&Secret>) -> Result<(), Error> {
    let fits = secret.is_none_or(|secret| (16..=512).contains(&secret.expose().chars().count()));
    require("client_secret", fits, "have 16 to 512 characters")
}

/// The client with this secret, and no other.
pub(in crate::tenancy) fn with_secret(reader: &Reader<'_>, client: Client, secret: &Secret) -> Result<Client, Error> {
    if client.public || client.id.starts_with(BUILT_IN_PREFIX) || Client::is_document_id(&client.id) {
        return Err(Error::conflict(
            "wrong_state",
            "a public or built-in client has no secret, nor has a metadata document",
        ));
    }
    let secret_mac = client_secret_mac(reader.data_key()?, &client, secret).bytes().to_vec();
    Ok(Client { secret_mac, certificate_name: None, previous_secrets: Vec::new(), ..client })
}

/// As [`with_secret`], where the secrets that it has now go on working for `keep_s` at most. Several are kept, so that a
/// caller who lost the reply and asks again does not end the one in use.
pub(super) fn with_overlap(reader: &Reader<'_>, old: Client, secret: &Secret, keep_s: u64) -> Result<Client, Error> {
    let expires_at_ms = reader.now.plus_ms(overlap_ms(keep_s)?).0;
    if keep_s > 0 && old.certificate_name.is_some() {
        return Err(Error::conflict("wrong_state", "the client has a certificate, which cannot work beside a secret"));
    }
    let replaced = PreviousSecret { mac: old.secret_mac.clone(), expires_at_ms };
    let mut previous_secrets = [vec![replaced], old.previous_secrets.clone()].concat();
    let client = with_secret(reader, old, secret)?;
    previous_secrets.iter_mut().for_each(|old| old.expires_at_ms = old.expires_at_ms.min(expires_at_ms));
    previous_secrets
        .retain(|old| reader.now.0 < old.expires_at_ms && !old.mac.is_empty() && old.mac != client.secret_mac);
    if previous_secrets.len() > MAX_PREVIOUS {
        let detail = format!("{MAX_PREVIOUS} previous secrets still work; end them, or wait until one has expired");
        return Err(Error::conflict("too_many", detail));
    }
    Ok(Client { previous_secrets, ..client })
}
