//! What release 1 would lose or misread of providers and their sign-ins.

use crate::model::{Federate, Provider};

pub(super) fn is_newer_provider(provider: &Provider) -> bool {
    provider.keeps_usernames || provider.admits_recreated_users || provider.options.is_some()
}

pub(super) fn is_newer_federation(command: &Federate) -> bool {
    !command.username.is_empty() || command.follows || command.groups_omitted
}
