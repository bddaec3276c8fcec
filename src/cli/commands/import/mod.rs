//! `quorate import`: carries a Keycloak realm over, or registers what another service's routes need.
//! It can be run again, and deletes nothing.

mod batches;
mod hivematrix;
mod keycloak;
mod matih;
mod notes;
mod tenjin;
pub(super) mod users;

use std::process::ExitCode;

use reqwest::Method;
use serde_json::{Value, json};

use super::Outcome;
use crate::cli::admin::{self, Admin, Connection};
use crate::cli::console;
use crate::cli::report::Report;

/// Carry a Keycloak realm into a tenant, or set one up for the routes of --compat. HEX IAM's need nothing
#[derive(clap::Args)]
pub struct Arguments {
    #[command(subcommand)]
    service: Service,
    /// The tenant to import into. For the routes of --compat, the nodes' --compat-tenant
    #[arg(long, global = true, default_value = "default")]
    tenant: String,
    #[command(flatten)]
    report: Report,
    #[command(flatten)]
    connection: Connection,
}

#[derive(clap::Subcommand)]
enum Service {
    /// Create the users, clients and providers of a realm's export, and list what cannot be carried
    Keycloak(keycloak::Arguments),
    /// Register each service of a services.json as a client, the client `hivematrix`, and Keycloak
    Hivematrix(hivematrix::Arguments),
    /// Have the resource server check people, and register it as the client `tenjin`
    Tenjin(tenjin::Arguments),
    /// Share MATIH's secret, issuer and audience between its tenants, and give their tokens its claims
    Matih(matih::Arguments),
}

/// One tenant's routes, and what has been done to its clients.
struct Tenant<'a> {
    admin: &'a Admin,
    id: &'a str,
    done: Vec<Value>,
}

impl Arguments {
    pub async fn run(self) -> Outcome {
        let admin = self.connection.admin()?;
        let mut tenant = Tenant { admin: &admin, id: &self.tenant, done: Vec::new() };
        let outcome = match self.service {
            Service::Keycloak(arguments) => arguments.run(&admin, &self.tenant, &self.report).await,
            Service::Hivematrix(arguments) => arguments.import(&mut tenant).await,
            Service::Tenjin(arguments) => Ok(arguments.import(&mut tenant).await?),
            Service::Matih(arguments) => arguments.import(&mut tenant).await,
        };
        // Even after a failure, since a secret cannot be shown again.
        let has_secret = tenant.done.iter().any(|done| done["client_secret"].is_string());
        if has_secret {
            console::complain("note", "a secret is shown only this once, and is not needed in a --trusted-network");
        }
        if !tenant.done.is_empty() {
            let columns: &[&str] = if has_secret { &["id", "result", "client_secret"] } else { &["id", "result"] };
            self.report.list(tenant.done, columns)?;
        }
        outcome.map(|()| ExitCode::SUCCESS)
    }
}

impl Tenant<'_> {
    /// Creates a client or a provider with `first` and `always`, or else sets `always` in the one that there is.
    /// `always` is given that one, or null.
    async fn put(
        &mut self,
        kind: &str,
        id: &str,
        mut first: Value,
        always: impl Fn(&Value) -> Value,
    ) -> Result<(), admin::Error> {
        let path = ["tenants", self.id, kind, id];
        let (result, record) = match self.admin.find(&path).await? {
            Value::Null => {
                let always = always(&Value::Null);
                always.as_object().into_iter().flatten().for_each(|(name, value)| first[name] = value.clone());
                ("created", self.admin.send(Method::POST, &path[..3], &first).await?)
            }
            _ => ("updated", self.admin.edit(Method::PATCH, &path, |old| Ok::<_, admin::Error>(always(old))).await?),
        };
        self.done.push(json!({ "id": id, "result": result, "client_secret": record["client_secret"] }));
        Ok(())
    }

    async fn put_client(&mut self, id: &str, always: impl Fn(&Value) -> Value) -> Result<(), admin::Error> {
        self.put("clients", id, json!({ "client_id": id, "name": id, "grant_types": [] }), always).await
    }
}
