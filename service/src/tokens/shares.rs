//! The shares that a token rests on, which it lists so that it ends with any of them.

use quorate_domain::ShareId;
use quorate_domain::model::Client;

use crate::base::Error;
use crate::state::Reader;

/// Those of the client, its issuer and these audiences. It fails if the tenant has no right to one of them.
pub(crate) fn shares_for(
    reader: &Reader<'_>,
    client: &Client,
    tenant: &str,
    audience: &[String],
) -> Result<Vec<ShareId>, Error> {
    let issuer = Some(&client.profile().issuer).filter(|issuer| !issuer.is_empty());
    let mut shares = Vec::new();
    for name in [&client.id].into_iter().chain(issuer).chain(audience) {
        let title = reader.view.title_to_name(client, name, tenant).ok_or_else(|| Error::NotShared(name.clone()))?;
        shares.extend(title.share());
    }
    shares.sort();
    shares.dedup();
    Ok(shares)
}
