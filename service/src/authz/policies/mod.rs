//! Managing policies and templates.

pub(crate) mod declared;
mod fields;

use std::collections::BTreeSet;

use quorate_domain::model::{AssignPolicy, DeletePolicy, Entitlement, PutPolicy, User, command, outcome};
use quorate_domain::{Grantee, Held, TenantView, plain_group};
use quorate_raft::Consistency;
use serde::Serialize;
use utoipa::ToSchema;

use crate::base::input::{TEXT, is_text, require};
use crate::base::{Call, Error};
use crate::infra::{Page, PageRequest};
use crate::state::{Reader, Store};
use crate::tenancy::user_id::find_user;
use crate::tenancy::{TenantAdmin, UserId};
use crate::tokens::AuthenticatedUser;

pub use self::fields::{BulkAssignment, NewTemplate, PolicyChange, PolicyFields, PolicyInfo};
pub(crate) use self::fields::{attributes, check_action, templates};

const MAX_ASSIGNED: usize = 1000;

#[derive(Debug, Serialize, ToSchema)]
pub struct Assigned {
    pub assigned_count: usize,
    /// In a dry run, the users who have another policy of that id, which they would lose.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub replaces: Option<Vec<UserId>>,
}

/// Manages policies and templates.
#[derive(Clone)]
pub struct Policies {
    store: Store,
}

impl Policies {
    pub(crate) fn new(store: &Store) -> Self {
        Self { store: store.clone() }
    }

    /// Creates or replaces.
    pub async fn put(
        &self,
        call: &Call,
        admin: &TenantAdmin,
        grantee: Grantee<'_>,
        id: &str,
        fields: &PolicyFields,
    ) -> Result<PolicyInfo, Error> {
        let entitlement = fields.entitlement(id)?;
        let outcome = match grantee {
            Grantee::User(user) => self.assign(call, admin, &[user.to_owned()], id, Some(entitlement)).await?,
            _ => self.put_for(call, admin, grantee, id, entitlement, false).await?,
        };
        self.stored(outcome)
    }

    /// Refuses to replace one.
    pub async fn create(
        &self,
        call: &Call,
        admin: &TenantAdmin,
        user: &str,
        new: &NewTemplate,
    ) -> Result<PolicyInfo, Error> {
        let make = |old: Option<Held<'_>>| {
            old.map_or_else(|| new.entitlement(), |_| Err(Error::Exists(new.policy_id.clone())))
        };
        self.revise(call, admin, user, &new.policy_id, make).await
    }

    /// A user who followed a template has their own copy from then on.
    pub async fn change(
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
        self.stored(self.put_for(call, admin, Grantee::Template, &new.policy_id, new.entitlement()?, true).await?)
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
        let (id, entitlement) = (&bulk.policy_id, bulk.entitlement()?);
        if !bulk.dry_run {
            self.assign(call, admin, &ids, id, entitlement).await?;
            return Ok(Assigned { assigned_count: ids.len(), replaces: None });
        }
        let losers = self.store.read(Consistency::Default, |reader| {
            let tenant = reader.tenant(admin.tenant())?;
            let loses_one = |user: &&User| {
                tenant.policy(Grantee::User(&user.id), id).is_some_and(|old| old.policy.entitlement != entitlement)
            };
            let users = assignees(tenant, &ids, id, entitlement.is_none())?.into_iter().filter(loses_one);
            Ok(users.map(|user| UserId::new(&user.id, user.numeric_id)).collect())
        });
        Ok(Assigned { assigned_count: ids.len(), replaces: Some(losers.await?) })
    }

    pub async fn delete(&self, call: &Call, admin: &TenantAdmin, grantee: Grantee<'_>, id: &str) -> Result<(), Error> {
        let outcome = self.store.act(call, admin, "policy", |reader| {
            let policy = find(reader, reader.tenant(admin.tenant())?, grantee, id)?.policy.clone();
            Ok(command::Kind::DeletePolicy(DeletePolicy {
                tenant: policy.tenant,
                grantee: policy.grantee,
                id: policy.id,
            }))
        });
        outcome.await.map(drop)
    }

    pub async fn show(&self, admin: &TenantAdmin, grantee: Grantee<'_>, id: &str) -> Result<PolicyInfo, Error> {
        self.store
            .read(Consistency::Default, |reader| {
                let tenant = reader.tenant(admin.tenant())?;
                find(reader, tenant, grantee, id).map(|held| PolicyInfo::new(tenant, held))
            })
            .await
    }

    pub async fn list(
        &self,
        admin: &TenantAdmin,
        grantee: Grantee<'_>,
        page: &PageRequest,
    ) -> Result<Page<PolicyInfo>, Error> {
        self.page_of(admin.tenant(), grantee, page).await
    }

    pub async fn list_own(&self, bearer: &AuthenticatedUser, page: &PageRequest) -> Result<Page<PolicyInfo>, Error> {
        let user =
            bearer.person()?.user.as_ref().ok_or(Error::Forbidden("this needs a local user whom Quorate signed in"))?;
        self.page_of(&user.tenant, Grantee::User(&user.id), page).await
    }

    /// Those of every user, role, group or client, as `kind` makes one, in order of name and then of id.
    pub async fn list_of_all(
        &self,
        admin: &TenantAdmin,
        kind: fn(&str) -> Grantee<'_>,
        page: &PageRequest,
    ) -> Result<Page<PolicyInfo>, Error> {
        self.store
            .read(Consistency::Default, |reader| {
                let (tenant, after) = (reader.tenant(admin.tenant())?, page.after::<String>()?);
                let (key, id) = after.rsplit_once('/').unwrap_or_default();
                let first = Some(Grantee::parse(key)).filter(|last| last.is_like(kind(""))).unwrap_or(kind(""));
                let position = |held: Held<'_>| format!("{}/{}", held.policy.grantee, held.policy.id);
                page.take(reader.settings.page_sizes(), tenant.policies_after(first, id), position, |held| {
                    PolicyInfo::new(tenant, held)
                })
            })
            .await
    }

    /// Those of every user by position, with how many there are in all. It passes over them all, so cursors are quicker.
    pub async fn list_of_users_from(
        &self,
        admin: &TenantAdmin,
        skip: usize,
        page: &PageRequest,
    ) -> Result<(Vec<PolicyInfo>, usize), Error> {
        self.store
            .read(Consistency::Default, |reader| {
                let tenant = reader.tenant(admin.tenant())?;
                let policies = tenant.policies_after(Grantee::User(""), "");
                page.take_from(reader.settings.page_sizes(), policies, skip, |held| PolicyInfo::new(tenant, held))
            })
            .await
    }

    async fn page_of(&self, tenant: &str, grantee: Grantee<'_>, page: &PageRequest) -> Result<Page<PolicyInfo>, Error> {
        self.store
            .read(Consistency::Default, |reader| {
                let tenant = reader.tenant(tenant)?;
                let policies = tenant.policies(known(reader, tenant, grantee)?, &page.after::<String>()?);
                page.take(
                    reader.settings.page_sizes(),
                    policies,
                    |held| held.policy.id.clone(),
                    |held| PolicyInfo::new(tenant, held),
                )
            })
            .await
    }

    /// For any grantee but a user.
    async fn put_for(
        &self,
        call: &Call,
        admin: &TenantAdmin,
        grantee: Grantee<'_>,
        id: &str,
        entitlement: Entitlement,
        create: bool,
    ) -> Result<outcome::Kind, Error> {
        let command = PutPolicy {
            tenant: admin.tenant().to_owned(),
            id: id.to_owned(),
            entitlement: Some(entitlement),
            create,
            grantee: grantee.key(),
        };
        self.store
            .act(call, admin, "tenant", |reader| {
                known(reader, reader.tenant(admin.tenant())?, grantee)
                    .map(|_| command::Kind::PutPolicy(command.clone()))
            })
            .await
    }

    async fn assign(
        &self,
        call: &Call,
        admin: &TenantAdmin,
        user_ids: &[String],
        id: &str,
        entitlement: Option<Entitlement>,
    ) -> Result<outcome::Kind, Error> {
        self.store
            .act(call, admin, "tenant", |reader| {
                let tenant = reader.tenant(admin.tenant())?;
                assignees(tenant, user_ids, id, entitlement.is_none())?;
                let (tenant, user_ids, id, entitlement) =
                    (tenant.id.clone(), user_ids.to_vec(), id.to_owned(), entitlement.clone());
                Ok(command::Kind::AssignPolicy(AssignPolicy { tenant, user_ids, id, entitlement, user_version: 0 }))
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
        let outcome = self.store.act(call, admin, "tenant", |reader| {
            let tenant = reader.tenant(admin.tenant())?;
            let user = find_user(tenant, user)?;
            Ok(command::Kind::AssignPolicy(AssignPolicy {
                tenant: tenant.id.clone(),
                user_ids: vec![user.id.clone()],
                id: id.to_owned(),
                entitlement: Some(make(tenant.policy(Grantee::User(&user.id), id))?),
                user_version: user.fence,
            }))
        });
        self.stored(outcome.await?)
    }

    fn stored(&self, outcome: outcome::Kind) -> Result<PolicyInfo, Error> {
        let outcome::Kind::Policy(policy) = outcome else { return Err(Error::WRONG_OUTCOME) };
        let held = Held { policy: &policy, entitlement: policy.entitlement.as_ref().ok_or(Error::WRONG_OUTCOME)? };
        self.store.peek(|reader| {
            Ok(PolicyInfo::of(held, reader.view.tenant(&policy.tenant).and_then(|tenant| tenant.user(&policy.grantee))))
        })
    }
}

/// The users, if all of them exist, and so does the template that they are to follow.
fn assignees<'a>(
    tenant: TenantView<'_, 'a>,
    user_ids: &[String],
    id: &str,
    follow: bool,
) -> Result<Vec<&'a User>, Error> {
    let users = user_ids.iter().map(|id| tenant.user(id).ok_or_else(|| Error::NoSuchUser(id.clone())));
    let users = users.collect::<Result<_, _>>()?;
    if follow {
        tenant.policy(Grantee::Template, id).ok_or(Error::NotFound("template"))?;
    }
    Ok(users)
}

/// Roles and groups need no registration: whatever a user could have is one.
fn known<'g>(reader: &Reader<'_>, tenant: TenantView<'_, '_>, grantee: Grantee<'g>) -> Result<Grantee<'g>, Error> {
    let is_name = |name: &str| is_text(name) && name == name.trim();
    let rule = format!("{TEXT}, and no space at either end");
    match grantee {
        Grantee::Template => {}
        Grantee::User(id) => drop(find_user(tenant, id)?),
        Grantee::Role(name) => require("role", is_name(name), &rule)?,
        Grantee::Group(name) => require("group", is_name(plain_group(name)) && !name.starts_with("//"), &rule)?,
        Grantee::Client(id) => {
            reader.view.client(id).filter(|it| reader.view.serves(it, &tenant.id)).ok_or(Error::NotFound("client"))?;
        }
    }
    Ok(grantee)
}

fn find<'a>(
    reader: &Reader<'_>,
    tenant: TenantView<'_, 'a>,
    grantee: Grantee<'_>,
    id: &str,
) -> Result<Held<'a>, Error> {
    tenant.policy(known(reader, tenant, grantee)?, id).ok_or(Error::NotFound("policy"))
}
