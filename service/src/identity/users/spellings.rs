//! Refusing a name that someone has in another spelling. The state machine sees only those that fold alike.

use std::collections::BTreeSet;

use quorate_domain::model::User;
use quorate_domain::{TenantView, spelling};
use quorate_raft::Consistency;

use crate::base::Error;
use crate::state::Store;

/// Waits for every earlier write if a name has other spellings, since a command is first prepared without a barrier.
pub(crate) async fn catch_up(store: &Store, names: impl IntoIterator<Item = &String>) -> Result<(), Error> {
    if names.into_iter().any(|name| !name.is_ascii() || name.to_ascii_lowercase().contains("xn--")) {
        store.read(Consistency::Quorum, |_| Ok(())).await?;
    }
    Ok(())
}

/// `users` are as they would be stored. One who shares a name already, as release 1 allowed, may keep it.
pub(crate) fn refuse_respelled(tenant: TenantView<'_, '_>, users: &[User]) -> Result<(), Error> {
    let mut earlier = BTreeSet::new();
    // The address comes last, so that a refusal over the username says nothing about it.
    let names = users.iter().flat_map(|user| [(user, &user.profile().username), (user, &user.profile().email)]);
    for (user, name) in names.filter(|(_, name)| !name.is_empty()) {
        let holders = tenant.users_spelled(name);
        let is_theirs = holders.is_empty() || holders.iter().any(|holder| holder.id == user.id);
        if !is_theirs || !earlier.insert(spelling(name)) {
            return Err(Error::Exists(name.clone()));
        }
    }
    Ok(())
}
