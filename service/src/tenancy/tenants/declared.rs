//! A tenant in a configuration.

use quorate_domain::model::{Allotment, PutTenant, Tenant, command};

use super::allotment::allotment;
use super::{NewTenant, TenantInfo, Tenants, creation};
use crate::base::{Declared, Error, Fields, random};
use crate::state::{Purpose, Reader};

pub(crate) fn declared(reader: &Reader<'_>, tenant: &Tenant) -> Result<Declared, Error> {
    let usual = TenantInfo::new(&Tenant { id: tenant.id.clone(), ..Tenant::default() });
    let sealed = tenant.settings().backend.as_ref().map(|it| &it.sealed_secret).filter(|sealed| !sealed.is_empty());
    let secret =
        sealed.map(|sealed| reader.data_key()?.open(Purpose::BACKEND_SECRET, &tenant.id, sealed)).transpose()?;
    Ok(Declared::new(TenantInfo::new(tenant), usual, &["state"]).with_secret("settings.backend.secret", secret))
}

impl Tenants {
    /// The command that makes the tenant what `fields` say.
    pub(crate) fn declare(&self, reader: &Reader<'_>, id: &str, fields: Fields) -> Result<command::Kind, Error> {
        let new: NewTenant = fields.named("id", id)?.parse()?;
        let (put, blank) =
            (creation(Some(id), new.name.as_deref())?, Tenant { id: id.to_owned(), ..Tenant::default() });
        let old = reader.view.tenant(id).map_or(&blank, |old| old.record());
        if old.pending_until_ms.is_some() {
            return Err(Error::Invalid("someone is onboarding a tenant of this id; delete that one first".into()));
        }
        let mut settings = new.settings.apply(&blank, reader, &self.outbound)?;
        if let (Some(backend), Some(old)) = (&mut settings.backend, &old.settings().backend)
            && backend.sealed_secret.is_empty()
        {
            backend.sealed_secret.clone_from(&old.sealed_secret);
        }
        let allotted = allotment(&Allotment::default(), new.domains.as_deref(), new.quotas.as_ref())?;
        Ok(command::Kind::PutTenant(PutTenant {
            settings: Some(settings),
            allotment: Some(allotted.unwrap_or_default()).filter(|allotment| allotment != old.allotment()),
            replaces: old.fence,
            incarnation: random::number()?,
            ..put
        }))
    }
}
