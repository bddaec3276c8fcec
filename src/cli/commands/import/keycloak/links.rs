//! Federated identities, as links between users and the providers that were carried.

use std::collections::HashSet;

use reqwest::{Method, StatusCode};
use serde_json::{Value, json};

use super::values::{items, text};
use super::{Run, is_about_the_record, users};
use crate::cli::admin;
use crate::cli::commands::import::batches::{Directory, Standing};

/// A user who is here, as the API took them, and as Keycloak has them.
pub(super) type Carried<'e> = (Identity, Value, &'e Value);

pub(super) enum Identity {
    Id(String),
    /// They came without an id, and have just been given one.
    Generated,
    /// They came without an id, and someone of their name was here before.
    Doubtful,
}

impl Run<'_> {
    /// `providers` has the alias and the id of each that was carried, and `before` the users who were here already.
    pub(super) async fn link(
        &mut self,
        carried: &[Carried<'_>],
        providers: &[(&str, String)],
        before: &Directory,
    ) -> Result<(), admin::Error> {
        let mut stored = HashSet::new();
        for (_, id) in providers {
            let links = match self.admin.list(&["tenants", self.tenant, "providers", id, "links"]).await {
                Err(error) if self.dry_run && error.is(StatusCode::NOT_FOUND) => Vec::new(),
                links => links?,
            };
            stored.extend(links.iter().map(|link| (id.as_str(), text(&link["subject"]).to_owned())));
        }
        let lacks_ids = !self.dry_run && carried.iter().any(|(id, ..)| matches!(id, Identity::Generated));
        let directory =
            if lacks_ids { Directory::of_tenant(self.admin, self.tenant).await? } else { Directory::default() };
        for (id, user, source) in carried {
            let found = || if let Standing::Known(id) = directory.standing(user) { Some(id) } else { None };
            let may_be_reclaimed = user["email_unproven"] == true && !matches!(before.standing(user), Standing::New);
            for identity in items(&source["federatedIdentities"]) {
                let (alias, subject) = (text(&identity["identityProvider"]), text(&identity["userId"]));
                let Some((_, provider)) = providers.iter().find(|(own, _)| *own == alias) else {
                    self.notes.add(users::label(source), format!("the link to provider {alias} is left out"));
                    continue;
                };
                if !stored.insert((provider, subject.to_owned())) {
                    self.links.existing += 1;
                    continue;
                }
                let user_id = match id {
                    Identity::Id(id) => Some(id.clone()),
                    Identity::Generated => found(),
                    Identity::Doubtful => {
                        let why = "no link is made: without an id, the user here may be someone else";
                        self.notes.add(users::label(source), why);
                        continue;
                    }
                };
                // The address's owner may have taken the account since, with a reset that removed this very link.
                if let Some(id) = user_id.as_deref().filter(|_| may_be_reclaimed)
                    && self.admin.find(&["tenants", self.tenant, "users", id]).await?["email_verified"] == true
                {
                    let why = "no link is made: the address has been verified since, perhaps by someone else";
                    self.notes.add(users::label(source), why);
                    continue;
                }
                let link = json!({ "subject": subject, "user_id": user_id });
                let path = ["tenants", self.tenant, "providers", provider, "links"];
                match if self.dry_run { Ok(link) } else { self.admin.send(Method::POST, &path, &link).await } {
                    Ok(_) => self.links.created += 1,
                    Err(error) if is_about_the_record(&error) => {
                        self.notes
                            .add(users::label(source), format!("the link to provider {alias} is left out: {error}"));
                    }
                    Err(error) => return Err(error),
                }
            }
        }
        Ok(())
    }
}
