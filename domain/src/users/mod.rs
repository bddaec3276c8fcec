//! A tenant's users, by id and by the names that they sign in with.

mod account;
mod factors;
mod otp;
mod rules;
mod spelling;

use std::ops::Bound;
use std::sync::Arc;

use imbl::{OrdMap, OrdSet};

pub(crate) use self::factors::SignInEffect;
pub use self::spelling::{is_blank, spelling};
use crate::apply::Step;
use crate::model::{Profile, Tenant, User};
use crate::tenants::Realm;
use crate::{Premise, TenantView};

/// The role that lets a user manage their tenant.
pub const ROLE_ADMIN: &str = "admin";

#[derive(Debug, Clone, Default, PartialEq)]
pub(crate) struct Users {
    by_id: OrdMap<String, Arc<User>>,
    /// Folded addresses and usernames. They cannot be confused, since only an address has an `@`.
    by_name: OrdMap<String, String>,
    /// The spelling and the user of those few names whose spelling is not their fold. No rule may read it.
    by_spelling: OrdSet<(String, String)>,
    /// How many users who are not locked have each role.
    holders: OrdMap<String, usize>,
}

impl Users {
    pub fn len(&self) -> usize {
        self.by_id.len()
    }

    pub fn get(&self, id: &str) -> Option<&Arc<User>> {
        self.by_id.get(id)
    }

    pub fn named(&self, identity: &str) -> Option<&Arc<User>> {
        self.get(self.by_name.get(&fold(identity))?)
    }

    /// Everyone who has this name in any spelling.
    pub fn spelled(&self, identity: &str) -> Vec<&Arc<User>> {
        let wanted = spelling(identity);
        let others = self.by_spelling.range((wanted.clone(), String::new())..).take_while(|(own, _)| *own == wanted);
        let mut ids: Vec<_> = others.map(|(_, id)| id).chain(self.by_name.get(&wanted)).collect();
        ids.dedup();
        ids.into_iter().filter_map(|id| self.get(id)).collect()
    }

    pub fn after(&self, id: &str) -> impl Iterator<Item = &Arc<User>> + use<'_> {
        self.by_id.range((Bound::Excluded(id.to_owned()), Bound::Unbounded)).map(|(_, user)| user)
    }

    /// The first of the profile's names that another user than `id` has.
    pub fn taken<'p>(&self, profile: &'p Profile, id: &str) -> Option<&'p String> {
        names(profile).find(|name| self.named(name).is_some_and(|other| other.id != id))
    }

    pub fn put(&mut self, user: User) {
        self.remove(&user.id);
        self.by_name.extend(names(user.profile()).map(|name| (fold(name), user.id.clone())));
        self.by_spelling.extend(spellings(&user));
        roles_in_use(&user).for_each(|role| *self.holders.entry(role.clone()).or_default() += 1);
        self.by_id.insert(user.id.clone(), Arc::new(user));
    }

    fn remove(&mut self, id: &str) {
        let Some(user) = self.by_id.remove(id) else { return };
        names(user.profile()).for_each(|name| drop(self.by_name.remove(&fold(name))));
        spellings(&user).for_each(|entry| drop(self.by_spelling.remove(&entry)));
        for role in roles_in_use(&user) {
            let others = self.holders.remove(role).filter(|count| *count > 1);
            self.holders.extend(others.map(|count| (role.clone(), count - 1)));
        }
    }
}

impl TenantView<'_, '_> {
    /// Whether anyone but `user` has this role, and is not locked.
    pub fn has_other_with_role(self, role: &str, user: &User) -> bool {
        self.view.needs_latest();
        let own = roles_in_use(user).filter(|own| *own == role).count();
        self.realm.users.holders.get(role).is_some_and(|all| *all > own)
    }
}

impl Realm {
    /// Adds a user whose id and names are free.
    pub fn add_user(&mut self, user: User, step: &mut Step) -> User {
        let (tenant, created_at_ms, credentials_version) = (self.tenant.id.clone(), step.now.0, step.index);
        self.store_user(User { tenant, created_at_ms, credentials_version, ..user }, step)
    }

    /// Stores a fenced change to a user.
    pub fn store_user(&mut self, user: User, step: &mut Step) -> User {
        let user = User { updated_at_ms: step.now.0, fence: step.fence(), ..user };
        step.outdated.add(premise_of(&user));
        self.users.put(user.clone());
        user
    }
}

fn premise_of(user: &User) -> Premise {
    Premise::User { tenant: user.tenant.clone(), id: user.id.clone() }
}

pub fn is_admin(tenant: &Tenant, user: &User) -> bool {
    user.profile().roles.iter().any(|role| role == ROLE_ADMIN || *role == tenant.settings().admin_role)
}

/// The form in which the rules compare addresses and usernames. It must never change; see [`spelling()`].
pub fn fold(name: &str) -> String {
    let mut folded = String::with_capacity(name.len());
    for character in name.trim().chars() {
        // The Kelvin sign lowers to a plain `k`, which would let one mailbox pass for another.
        if !character.is_ascii() && character.to_lowercase().any(|lower| lower.is_ascii()) {
            folded.push(character);
        } else {
            folded.extend(character.to_lowercase());
        }
    }
    folded
}

fn names(profile: &Profile) -> impl Iterator<Item = &String> {
    // The address comes last, so that a refusal over the username says nothing about it.
    [&profile.username, &profile.email].into_iter().filter(|name| !name.is_empty())
}

fn roles_in_use(user: &User) -> impl Iterator<Item = &String> {
    user.profile().roles.iter().filter(|_| !user.locked)
}

fn spellings(user: &User) -> impl Iterator<Item = (String, String)> {
    let unusual = names(user.profile()).filter(|name| !name.is_ascii());
    unusual.filter_map(|name| Some((Some(spelling(name)).filter(|own| *own != fold(name))?, user.id.clone())))
}
