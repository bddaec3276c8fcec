//! What a sign-in changes in a user who is linked already: whatever they have on the provider's word alone.

use crate::model::{Federate, Link, Profile, Said, User};
use crate::tenants::Realm;
use crate::{TenantView, fold};

/// A user and their link, as a sign-in leaves them.
#[derive(PartialEq)]
pub(super) struct Renewed {
    pub user: User,
    pub link: Link,
    /// Whether the address was taken anew, so that links which were mailed before must end.
    pub readdressed: bool,
}

impl<'a> TenantView<'_, 'a> {
    /// The user whom the command's subject is, if it would change nothing.
    pub fn settled(self, command: &Federate) -> Option<&'a User> {
        let link = self.link(&command.provider, &command.subject)?;
        let user = self.user(&link.user_id)?;
        let mut renewed = renewed(self.realm, user, link, command, command.follows);
        // To hear again of an address that someone with authority gave is no reason for a write.
        let (own, after) = (user.profile(), renewed.user.profile.get_or_insert_default());
        if !user.email_unproven && fold(&after.email) == fold(&own.email) {
            (after.email, after.email_verified) = (own.email.clone(), own.email_verified);
        }
        (renewed.user == *user && renewed.link == *link).then_some(user)
    }

    /// Whether `follows` makes a difference to the command.
    pub fn needs_following(self, command: &Federate) -> bool {
        let link = self.link(&command.provider, &command.subject);
        match link.and_then(|link| Some((self.user(&link.user_id)?, link))) {
            Some((user, link)) => {
                renewed(self.realm, user, link, command, true) != renewed(self.realm, user, link, command, false)
            }
            None => said(command, None, "").is_some(),
        }
    }
}

pub(super) fn renewed(realm: &Realm, user: &User, old: &Link, command: &Federate, follows: bool) -> Renewed {
    let claimed = command.profile();
    let mut profile = user.profile().clone();
    let free = |name: &str| realm.users.named(name).is_none_or(|other| other.id == user.id);
    let earlier = old.said.clone().unwrap_or_default();

    // The old address may go to someone else.
    let taken_before = fold(&profile.email) == fold(&earlier.kept_email);
    let theirs = user.password.is_none() && (fold(&profile.email) == fold(&old.email) || (follows && taken_before));
    // A proven address is never given up for one that is not.
    let as_good = follows && user.email_unproven && !claimed.email.is_empty() && claimed.email != profile.email;
    let readdressed = theirs && free(&claimed.email) && (claimed.email_verified || as_good);
    if readdressed {
        (profile.email, profile.email_verified) = (claimed.email.clone(), claimed.email_verified);
    }
    let email_unproven = if readdressed { !claimed.email_verified } else { user.email_unproven };

    if follows && user.password.is_none() {
        // A link from format 1 has no record, but what nobody has touched since the provider made it is the provider's.
        let untouched = user.updated_at_ms == old.created_at_ms
            && user.created_at_ms == old.created_at_ms
            && user.fence == user.credentials_version;
        let follow = |own: &mut String, was: &str, is: &str| {
            if !is.is_empty() && (own.is_empty() || own == was || (old.said.is_none() && untouched)) {
                is.clone_into(own);
            }
        };
        follow(&mut profile.name, &earlier.name, &claimed.name);
        if free(&claimed.username) {
            follow(&mut profile.username, &earlier.username, &claimed.username);
        }
    }
    let kept_email = if theirs && fold(&profile.email) != fold(&claimed.email) { &profile.email } else { "" };
    let said = if follows { said(command, Some((&earlier, &profile)), kept_email) } else { old.said.clone() };
    let link = Link {
        email: claimed.email.clone(),
        groups: claimed.groups.clone(),
        username: command.username.clone(),
        said,
        ..old.clone()
    };
    Renewed { user: User { profile: Some(profile), email_unproven, ..user.clone() }, link, readdressed }
}

/// A name that the provider leaves out this time is remembered, and so is one that the user could not yet give up.
pub(super) fn said(command: &Federate, earlier: Option<(&Said, &Profile)>, kept_email: &str) -> Option<Said> {
    let claimed = command.profile();
    let mut said = Said {
        name: claimed.name.clone(),
        username: claimed.username.clone(),
        kept_email: kept_email.to_owned(),
        groups_omitted: command.groups_omitted,
    };
    if let Some((earlier, own)) = earlier {
        for (is, was, own) in
            [(&mut said.name, &earlier.name, &own.name), (&mut said.username, &earlier.username, &own.username)]
        {
            if is.is_empty() || (!was.is_empty() && was == own) {
                is.clone_from(was);
            }
        }
    }
    Some(said).filter(|said| *said != Said::default())
}
