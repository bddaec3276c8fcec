//! Managing policies and templates. Where a use case takes a `user`, none means the tenant's templates.

mod claims;
mod fields;

use std::collections::BTreeSet;

use quorate_domain::model::{AssignPolicy, DeletePolicy, Entitlement, PutTemplate, User, command, outcome};
use quorate_domain::{Held, TenantView};
use quorate_raft::Consistency;
use serde::Serialize;
use utoipa::ToSchema;

use crate::input::require;
use crate::{AuthenticatedUser, Call, Error, Page, PageRequest, Service, TenantAdmin, users};

pub(crate) use claims::{claims, omitted};
pub use fields::{BulkAssignment, NewTemplate, PolicyChange, PolicyFields, PolicyInfo};
pub(crate) use fields::{attributes, bit_of, templates};

const MAX_ASSIGNED: usize = 1000;

#[derive(Debug, Serialize, ToSchema)]
pub struct Assigned {
    pub assigned_count: usize,
}

impl Service {
    /// Creates or replaces.
    pub async fn put_policy(
        &self,
        call: &Call,
        admin: &TenantAdmin,
        user: Option<&str>,
        id: &str,
        fields: &PolicyFields,
    ) -> Result<PolicyInfo, Error> {
        let grant = fields.grant(id)?;
        let outcome = match user {
            Some(user) => self.assign(call, admin, &[user.to_owned()], id, Some(grant)).await?,
            None => self.put_template(call, admin, id, grant, false).await?,
        };
        self.stored(outcome)
    }

    /// Refuses to replace one.
    pub async fn create_policy(
        &self,
        call: &Call,
        admin: &TenantAdmin,
        user: &str,
        new: &NewTemplate,
    ) -> Result<PolicyInfo, Error> {
        let make =
            |old: Option<Held<'_>>| old.map_or_else(|| new.grant(), |_| Err(Error::Exists(new.policy_id.clone())));
        self.revise(call, admin, user, &new.policy_id, make).await
    }

    /// A user who followed a template has their own copy from then on.
    pub async fn change_policy(
        &self,
        call: &Call,
        admin: &TenantAdmin,
        user: &str,
        id: &str,
        change: &PolicyChange,
    ) -> Result<PolicyInfo, Error> {
        self.revise(call, admin, user, id, |old| change.apply(old.ok_or(Error::NotFound("policy"))?)).await
    }

    pub async fn create_template(
        &self,
        call: &Call,
        admin: &TenantAdmin,
        new: &NewTemplate,
    ) -> Result<PolicyInfo, Error> {
        self.stored(self.put_template(call, admin, &new.policy_id, new.grant()?, true).await?)
    }

    /// To all of the users or to none.
    pub async fn bulk_assign(
        &self,
        call: &Call,
        admin: &TenantAdmin,
        bulk: &BulkAssignment,
    ) -> Result<Assigned, Error> {
        require(
            "user_ids",
            (1..=MAX_ASSIGNED).contains(&bulk.user_ids.len()),
            &format!("have 1 to {MAX_ASSIGNED} items"),
        )?;
        let ids: Vec<_> = bulk.user_ids.iter().map(ToString::to_string).collect::<BTreeSet<_>>().into_iter().collect();
        self.assign(call, admin, &ids, &bulk.policy_id, bulk.grant()?)
            .await
            .map(|_| Assigned { assigned_count: ids.len() })
    }

    pub async fn delete_policy(
        &self,
        call: &Call,
        admin: &TenantAdmin,
        user: Option<&str>,
        id: &str,
    ) -> Result<(), Error> {
        let outcome = self.act(call, admin, "policy", |reader| {
            let policy = find(reader.tenant(admin.tenant())?, user, id)?.policy.clone();
            Ok(command::Kind::DeletePolicy(DeletePolicy {
                tenant: policy.tenant,
                user_id: policy.user_id,
                id: policy.id,
            }))
        });
        outcome.await.map(drop)
    }

    pub async fn policy(&self, admin: &TenantAdmin, user: Option<&str>, id: &str) -> Result<PolicyInfo, Error> {
        self.read(Consistency::Default, |reader| {
            let tenant = reader.tenant(admin.tenant())?;
            find(tenant, user, id).map(|held| PolicyInfo::new(tenant, held))
        })
        .await
    }

    pub async fn policies(
        &self,
        admin: &TenantAdmin,
        user: Option<&str>,
        page: &PageRequest,
    ) -> Result<Page<PolicyInfo>, Error> {
        self.list_policies(admin.tenant(), user, page).await
    }

    pub async fn own_policies(
        &self,
        holder: &AuthenticatedUser,
        page: &PageRequest,
    ) -> Result<Page<PolicyInfo>, Error> {
        let user =
            holder.person()?.user.as_ref().ok_or(Error::Forbidden("this needs a local user whom Quorate signed in"))?;
        self.list_policies(&user.tenant, Some(&user.id), page).await
    }

    /// Those of every user, in order of user and then of id.
    pub async fn user_policies(&self, admin: &TenantAdmin, page: &PageRequest) -> Result<Page<PolicyInfo>, Error> {
        self.read(Consistency::Default, |reader| {
            let (tenant, after) = (reader.tenant(admin.tenant())?, page.after::<String>()?);
            let (user_id, id) = after.split_once('/').unwrap_or_default();
            let position = |held: Held<'_>| format!("{}/{}", held.policy.user_id, held.policy.id);
            page.take(reader.settings, tenant.user_policies(user_id, id), position, |held| {
                PolicyInfo::new(tenant, held)
            })
        })
        .await
    }

    /// The same by position, with how many there are in all. It passes over them all, so cursors are quicker.
    pub async fn user_policies_from(
        &self,
        admin: &TenantAdmin,
        skip: usize,
        page: &PageRequest,
    ) -> Result<(Vec<PolicyInfo>, usize), Error> {
        self.read(Consistency::Default, |reader| {
            let tenant = reader.tenant(admin.tenant())?;
            let shown = tenant.user_policies("", "").skip(skip).take(page.size(reader.settings)?);
            Ok((shown.map(|held| PolicyInfo::new(tenant, held)).collect(), tenant.user_policies("", "").count()))
        })
        .await
    }

    async fn list_policies(
        &self,
        tenant: &str,
        user: Option<&str>,
        page: &PageRequest,
    ) -> Result<Page<PolicyInfo>, Error> {
        self.read(Consistency::Default, |reader| {
            let tenant = reader.tenant(tenant)?;
            let policies = tenant.policies(owner(tenant, user)?, &page.after::<String>()?);
            page.take(reader.settings, policies, |held| held.policy.id.clone(), |held| PolicyInfo::new(tenant, held))
        })
        .await
    }

    async fn put_template(
        &self,
        call: &Call,
        admin: &TenantAdmin,
        id: &str,
        grant: Entitlement,
        create: bool,
    ) -> Result<outcome::Kind, Error> {
        let command =
            PutTemplate { tenant: admin.tenant().to_owned(), id: id.to_owned(), entitlement: Some(grant), create };
        self.act(call, admin, "tenant", |_| Ok(command::Kind::PutTemplate(command.clone()))).await
    }

    async fn assign(
        &self,
        call: &Call,
        admin: &TenantAdmin,
        user_ids: &[String],
        id: &str,
        grant: Option<Entitlement>,
    ) -> Result<outcome::Kind, Error> {
        self.act(call, admin, "tenant", |reader| {
            let tenant = reader.tenant(admin.tenant())?;
            user_ids
                .iter()
                .try_for_each(|id| tenant.user(id).map(drop).ok_or_else(|| Error::NoSuchUser(id.clone())))?;
            if grant.is_none() {
                tenant.policy(None, id).ok_or(Error::NotFound("template"))?;
            }
            let (tenant, user_ids, id, grant) = (tenant.id.clone(), user_ids.to_vec(), id.to_owned(), grant.clone());
            Ok(command::Kind::AssignPolicy(AssignPolicy { tenant, user_ids, id, entitlement: grant, user_version: 0 }))
        })
        .await
    }

    /// Stores what `make` makes of a user's policy, in place of the version that it was shown.
    async fn revise(
        &self,
        call: &Call,
        admin: &TenantAdmin,
        user: &str,
        id: &str,
        make: impl Fn(Option<Held<'_>>) -> Result<Entitlement, Error> + Sync,
    ) -> Result<PolicyInfo, Error> {
        let outcome = self.act(call, admin, "tenant", |reader| {
            let tenant = reader.tenant(admin.tenant())?;
            let user = users::find(tenant, user)?;
            Ok(command::Kind::AssignPolicy(AssignPolicy {
                tenant: tenant.id.clone(),
                user_ids: vec![user.id.clone()],
                id: id.to_owned(),
                entitlement: Some(make(tenant.policy(Some(user), id))?),
                user_version: user.fence,
            }))
        });
        self.stored(outcome.await?)
    }

    fn stored(&self, outcome: outcome::Kind) -> Result<PolicyInfo, Error> {
        let outcome::Kind::Policy(policy) = outcome else { return Err(Error::WRONG_OUTCOME) };
        let held = Held { policy: &policy, entitlement: policy.entitlement.as_ref().ok_or(Error::WRONG_OUTCOME)? };
        self.peek(|reader| {
            Ok(PolicyInfo::of(held, reader.view.tenant(&policy.tenant).and_then(|tenant| tenant.user(&policy.user_id))))
        })
    }
}

fn owner<'a>(tenant: TenantView<'_, 'a>, user: Option<&str>) -> Result<Option<&'a User>, Error> {
    user.map(|id| users::find(tenant, id)).transpose()
}

fn find<'a>(tenant: TenantView<'_, 'a>, user: Option<&str>, id: &str) -> Result<Held<'a>, Error> {
    tenant.policy(owner(tenant, user)?, id).ok_or(Error::NotFound("policy"))
}
