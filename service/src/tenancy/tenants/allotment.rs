//! What only an operator can give a tenant: its domains and its quotas.

use quorate_domain::MAX_CLIENTS_PER_TENANT;
use quorate_domain::model::Allotment;
use serde::{Deserialize, Serialize};
use url::Host;
use utoipa::ToSchema;

use crate::base::Error;
use crate::base::input::{each, present, require};
use crate::settings::Quotas;

/// Quotas that are absent stay as they are. Null goes back to the node's setting.
#[derive(Debug, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct QuotasChange {
    #[serde(default, deserialize_with = "present")]
    sessions: Option<Option<u32>>,
    #[serde(default, deserialize_with = "present")]
    clients: Option<Option<u32>>,
    #[serde(default, deserialize_with = "present")]
    writes_per_second: Option<Option<u32>>,
    #[serde(default, deserialize_with = "present")]
    audit_events_per_second: Option<Option<u32>>,
}

#[derive(Debug, Serialize, ToSchema)]
pub struct TenantUsage {
    pub sessions: u64,
    pub clients: usize,
    /// Those in force on this node: the tenant's own, or else the node's.
    pub quotas: Quotas,
}

/// `None` if neither is given.
pub(super) fn allotment(
    old: &Allotment,
    domains: Option<&[String]>,
    quotas: Option<&QuotasChange>,
) -> Result<Option<Allotment>, Error> {
    let mut new = old.clone();
    if let Some(domains) = domains {
        each("domains", domains, |text| plain_domain(text).is_some(), "be a domain, such as example.com")?;
        new.domains = domains.iter().filter_map(|text| plain_domain(text)).collect();
        new.domains.sort();
        new.domains.dedup();
    }
    if let Some(quotas) = quotas {
        new.sessions = quotas.sessions.unwrap_or(old.sessions);
        new.clients = quotas.clients.unwrap_or(old.clients);
        new.writes_per_second = quotas.writes_per_second.unwrap_or(old.writes_per_second);
        new.audit_events_per_second = quotas.audit_events_per_second.unwrap_or(old.audit_events_per_second);
        let possible = new.clients.is_none_or(|most| most as usize <= MAX_CLIENTS_PER_TENANT);
        require("quotas.clients", possible, &format!("be at most {MAX_CLIENTS_PER_TENANT}, or null"))?;
        require("quotas.writes_per_second", new.writes_per_second != Some(0), "be at least 1, or null")?;
        require("quotas.audit_events_per_second", new.audit_events_per_second != Some(0), "be at least 1, or null")?;
    }
    Ok((domains.is_some() || quotas.is_some()).then_some(new))
}

/// The domain of an address, in the form in which tenants have theirs.
pub(crate) fn domain_of(address: &str) -> Option<String> {
    plain_domain(address.rsplit_once('@').filter(|(local, _)| !local.trim().is_empty())?.1)
}

/// In ASCII and lower case, however it was spelled.
fn plain_domain(text: &str) -> Option<String> {
    let text = text.trim();
    let Ok(Host::Domain(domain)) = Host::parse(text.strip_suffix('.').unwrap_or(text)) else { return None };
    let label = |label: &str| {
        (1..=63).contains(&label.len()) && label.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'-')
    };
    // A host may be percent-encoded, and an address may not.
    (!text.contains('%') && domain.len() <= 253 && domain.split('.').all(label)).then_some(domain)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_domain_is_the_same_however_it_is_spelled() {
        for address in
            ["ada@bücher.example", " Ada@BÜCHER.Example. ", "ada@bu\u{308}cher.example", "a@xn--bcher-kva.example"]
        {
            assert_eq!(domain_of(address).as_deref(), Some("xn--bcher-kva.example"), "{address}");
        }
        for address in
            ["ada", "@a.example", "ada@", "ada@*.example", "ada@a..example", "ada@10.0.0.1", "ada@%61.example"]
        {
            assert_eq!(domain_of(address), None, "{address}");
        }
    }
}
