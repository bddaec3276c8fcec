//! `quorate import keycloak`: carries a realm's users, clients and providers into a tenant.
//!
//! It only creates, so a second run changes nothing. Whatever does not fit is listed, and the rest goes on.

mod clients;
mod credentials;
mod export;
mod links;
mod mappers;
mod providers;
mod realm;
mod users;
mod values;

use std::error::Error;
use std::path::PathBuf;

use reqwest::{Method, StatusCode};
use serde_json::{Value, json};

pub(super) use self::credentials::totp_uri;
use self::export::Export;
use self::links::{Carried, Identity};
pub(super) use self::realm::{AdminRoles, Realm};
pub(super) use self::users::{SERVICE_ACCOUNT, is_user};
use self::values::{items, names, text};
use super::batches::{self, Directory, Record, Standing};
use super::notes::Notes;
use crate::cli::admin::{self, Admin};
use crate::cli::report::Report;
use crate::cli::{console, table};
use crate::escape::escaped;

#[derive(clap::Args)]
pub struct Arguments {
    /// What `kc.sh export` wrote. Files such as REALM-users-0.json beside it are read too
    file: PathBuf,
    /// Say what would be created and what cannot be carried, and store nothing
    #[arg(long)]
    dry_run: bool,
    /// Which realm, if the file has several beside master
    #[arg(long, value_name = "NAME")]
    realm: Option<String>,
    /// Let the realm role `admin` keep its name, so that its holders manage the tenant [default: it is keycloak:admin]
    #[arg(long)]
    keep_admin_role: bool,
}

struct Run<'a> {
    admin: &'a Admin,
    tenant: &'a str,
    dry_run: bool,
    /// The tenant, and each client and provider.
    done: Vec<Value>,
    users: Count,
    links: Count,
    notes: Notes,
}

#[derive(Default, serde::Serialize)]
struct Count {
    created: usize,
    existing: usize,
}

impl Arguments {
    pub(super) async fn run(self, admin: &Admin, tenant: &str, report: &Report) -> Result<(), Box<dyn Error>> {
        let (done, users, links, notes) = Default::default();
        let mut run = Run { admin, tenant, dry_run: self.dry_run, done, users, links, notes };
        let export = Export::read(&self.file, self.realm.as_deref(), &mut run.notes)?;
        let outcome = run.carry(&export, self.keep_admin_role).await;
        // Even after a failure, since a secret cannot be shown again.
        if outcome.is_ok() || run.done.iter().any(|done| done["client_secret"].is_string()) {
            run.show(report)?;
        }
        outcome
    }
}

impl Run<'_> {
    async fn carry(&mut self, export: &Export, keep_admin_role: bool) -> Result<(), Box<dyn Error>> {
        let tenant = self.admin.find(&["tenants", self.tenant]).await?;
        let admins = AdminRoles::of(&tenant);
        let realm = Realm::new(&export.realm, &admins, keep_admin_role).with_users(export.users.iter().map(|it| &it.1));
        realm.note_settings(&mut self.notes);
        let stored =
            if tenant.is_null() { Directory::default() } else { Directory::of_tenant(self.admin, self.tenant).await? };
        let (new, carried) = self.sort_users(&realm, export, &stored);

        if tenant.is_null() {
            if !self.dry_run {
                self.admin.send(Method::POST, &["tenants"], &json!({ "id": self.tenant })).await?;
            }
            self.done.push(json!({ "kind": "tenant", "id": self.tenant, "result": self.created() }));
        }
        for client in items(&export.realm["clients"]) {
            if let Some(fields) = clients::convert(&realm, client, &mut self.notes) {
                self.create("client", text(&fields["client_id"]), &fields).await?;
            }
        }
        let (mut linkable, mut made) = (Vec::new(), Vec::new());
        for provider in items(&export.realm["identityProviders"]) {
            let Some(fields) = providers::convert(provider, &mut self.notes) else { continue };
            let (alias, id) = (text(&provider["alias"]), text(&fields["id"]).to_owned());
            // Another's subjects are other people, so its links would let them in as this realm's users.
            let stored = self.admin.find(&["tenants", self.tenant, "providers", &id]).await?;
            if !providers::may_be(&stored, &fields) || linkable.iter().any(|(_, taken)| *taken == id) {
                self.notes
                    .add(format!("provider {alias}"), format!("it is left out: another provider has the id {id}"));
            } else if made.iter().any(|other| providers::issuer(other) == providers::issuer(&fields)) {
                self.notes.add(format!("provider {alias}"), "it is left out: an earlier provider has its issuer");
            } else if self.create("provider", &id, &fields).await? {
                linkable.push((alias, id));
                made.push(fields);
            }
        }
        if made.iter().filter(|fields| fields["enabled"] == true).count() == 1 {
            let why = "browsers go straight to a tenant's only provider, unless the application sends local_login=1";
            self.notes.add("the password form", why);
        }
        if !self.dry_run {
            let sent = batches::send(self.admin, self.tenant, &new, export.users.len()).await;
            sent.map_err(|stopped| format!("{}; run the import again to go on", stopped.message))?;
        }
        self.users.created = new.len();
        Ok(self.link(&carried, &linkable, &stored).await?)
    }

    /// The users to create, and all who will then be here and have links.
    fn sort_users<'e>(
        &mut self,
        realm: &Realm<'_>,
        export: &'e Export,
        stored: &Directory,
    ) -> (Vec<Record>, Vec<Carried<'e>>) {
        let (mut new, mut carried, mut earlier) = (Vec::new(), Vec::new(), Directory::default());
        for (number, (place, source)) in (1..).zip(&export.users) {
            if source.get(SERVICE_ACCOUNT).is_some_and(Value::is_string) {
                realm.note_service_account(source, &mut self.notes);
                continue;
            }
            let name = [&source["email"], &source["username"]].map(text).into_iter().find(|name| !name.is_empty());
            let label = format!("{place} ({})", name.unwrap_or("no name"));
            let mut user = realm.user(source, &mut self.notes);
            if let Err(problem) = users::fit_among(&mut user, &earlier, &mut self.notes) {
                self.notes.add(label, format!("the user is left out: {problem}"));
                continue;
            }
            earlier.add(&user);
            let identity = match stored.standing(&user) {
                Standing::Taken(_) => {
                    self.notes.add(label, "the user is left out: another user here has their address or username");
                    continue;
                }
                Standing::Known(id) | Standing::Renamed(id) => {
                    self.users.existing += 1;
                    batches::id_of(&user).map_or(Identity::Doubtful, |_| Identity::Id(id))
                }
                Standing::New => {
                    new.push(Record { number, label, user: user.clone() });
                    batches::id_of(&user).map_or(Identity::Generated, Identity::Id)
                }
            };
            if items(&source["federatedIdentities"]).next().is_some() {
                carried.push((identity, user, source));
            }
        }
        (new, carried)
    }

    /// Creates a client or a provider unless it exists, and says whether it is there now.
    async fn create(&mut self, kind: &str, id: &str, fields: &Value) -> Result<bool, admin::Error> {
        let path = ["tenants", self.tenant, &format!("{kind}s"), id];
        let mut row = json!({ "kind": kind, "id": id, "result": self.created() });
        if !self.admin.find(&path).await?.is_null() {
            row["result"] = "exists".into();
        } else if !self.dry_run {
            match self.post(&path[..3], &format!("{kind} {id}"), fields.clone()).await {
                Ok(made) => {
                    names(&made["warnings"])
                        .for_each(|it| console::complain("warning", format_args!("{kind} {id}: {it}")));
                    if fields["client_secret"].is_null() && made["client_secret"].is_string() {
                        row["client_secret"] = made["client_secret"].clone();
                    }
                }
                Err(error) if is_about_the_record(&error) => {
                    self.notes.add(format!("{kind} {id}"), format!("it is left out: {error}"));
                    return Ok(false);
                }
                Err(error) => return Err(error),
            }
        }
        self.done.push(row);
        Ok(true)
    }

    /// Only a node can refuse an audience or a URL to call, and neither costs the whole client.
    async fn post(&mut self, path: &[&str], label: &str, mut fields: Value) -> Result<Value, admin::Error> {
        loop {
            let outcome = self.admin.send(Method::POST, path, &fields).await;
            let Err(admin::Error::Refused { code, detail, .. }) = &outcome else { return outcome };
            const LOGOUT: &str = "backchannel_logout_uri";
            if detail.starts_with(LOGOUT) && fields.as_object_mut().and_then(|it| it.remove(LOGOUT)).is_some() {
                self.notes.add(label, format!("its {LOGOUT} is left out: {detail}"));
                continue;
            }
            let taken =
                items(&fields["audiences"]).position(|name| code == "name_taken" && detail.contains(&name.to_string()));
            let Some((at, audiences)) = taken.zip(fields["audiences"].as_array_mut()) else { return outcome };
            self.notes
                .add(label, format!("the audience {} is left out, since another tenant has it", audiences.remove(at)));
        }
    }

    fn created(&self) -> &'static str {
        if self.dry_run { "to create" } else { "created" }
    }

    fn show(&self, report: &Report) -> Result<(), console::Error> {
        let has_secret = self.done.iter().any(|done| done["client_secret"].is_string());
        if has_secret {
            console::complain("note", "a new secret is shown only this once");
        }
        let columns = &["kind", "id", "result", "client_secret"][..if has_secret { 4 } else { 3 }];
        let mut lines = Vec::from_iter((!self.done.is_empty()).then(|| table::rows(&self.done, columns) + "\n"));
        for (things, Count { created, existing }) in [("Users", &self.users), ("Links", &self.links)] {
            lines.push(format!("{things} {}: {created}. Already there: {existing}.", self.created()));
        }
        lines.extend(self.notes.lines().next().map(|_| "\nNot carried as it was:".to_owned()));
        lines.extend(self.notes.lines().map(|line| format!("- {}", escaped(line))));
        let result = json!({
            "dry_run": self.dry_run,
            "items": self.done,
            "users": self.users,
            "links": self.links,
            "not_carried": self.notes.to_json(),
        });
        report.either(&lines.join("\n"), &result)
    }
}

fn is_about_the_record(error: &admin::Error) -> bool {
    error.is(StatusCode::BAD_REQUEST) || error.is(StatusCode::CONFLICT)
}
