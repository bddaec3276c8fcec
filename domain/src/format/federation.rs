//! What release 1 would lose or misread of providers and their sign-ins.

use crate::model::{Federate, Provider};

/// The most that it takes from a provider. It puts all of a user's in each token, so more could fail their refreshes.
pub const GROUPS_IN_RELEASE_1: usize = 200;

pub(super) fn is_newer_provider(provider: &Provider) -> bool {
    provider.keeps_usernames || provider.admits_recreated_users || provider.options.is_some()
}

pub(super) fn is_newer_federation(command: &Federate) -> bool {
    let has_many_groups = command.profile.as_ref().is_some_and(|profile| profile.groups.len() > GROUPS_IN_RELEASE_1);
    has_many_groups || !command.username.is_empty() || command.follows || command.groups_omitted
}
